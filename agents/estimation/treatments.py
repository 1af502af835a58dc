"""`fit`'s argument `data`, checked: games or what builds them, each with its choices."""

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from mfg_envs import Game, GameError, as_policy, list_games
from mfg_envs.base.errors import check_choice
from mfg_envs.games.registry import FACTORIES, call_factory
from mfg_envs.model.game import check_game

from .choices import Choices, choices_of
from .likelihood import Treatment


def pairs_in(data: Any) -> list[Any]:
    """One (game, choices) for each treatment."""

    def is_pair(thing: Any) -> bool:
        is_two = isinstance(thing, tuple | list) and len(thing) == 2
        return is_two and (isinstance(thing[0], Game | str) or callable(thing[0]))

    pairs = [data] if is_pair(data) else data
    if not (isinstance(pairs, tuple | list) and pairs and all(map(is_pair, pairs))):
        raise TypeError(
            "data must be (game, choices), or a list of such pairs. In place of a game there may "
            "be its name, or a function that builds it from `params`."
        )
    return list(pairs)


def read_treatments(
    data: Any,
    params: Mapping[str, float],
    warm_start: Any,
    first_step: int,
    columns: Mapping[str, str | None] | None,
) -> tuple[list[Treatment], list[Choices]]:
    pairs = pairs_in(data)
    starts = (
        warm_start if isinstance(warm_start, list) and len(pairs) > 1 else [warm_start] * len(pairs)
    )
    if len(starts) != len(pairs):
        raise ValueError(f"warm_start has {len(starts)} policies for {len(pairs)} treatments.")
    treatments, observed = [], []
    sources = [
        FACTORIES[check_choice("game", it, list_games())] if isinstance(it, str) else it
        for it, _ in pairs
    ]
    names = [_parameters_of(source, params) for source in sources]
    taken = {name for each in names for name in each}
    for name in params:
        if name not in taken:
            if all(isinstance(source, Game) for source in sources):
                raise ValueError(f"To fit {name!r}, pass a function that builds the game from it.")
            check_choice("parameter of the game", name, sorted(taken))
    for i, (source, own, (_, given), start) in enumerate(
        zip(sources, names, pairs, starts, strict=True)
    ):
        try:
            build = _builder(source, [name for name in params if name in own], params)
            game = build(dict(params))
            observed.append(
                given
                if isinstance(given, Choices)
                else choices_of(game, given, first_step, columns)
            )
        except GameError as error:
            raise GameError(f"Treatment {i}: {error}" if len(pairs) > 1 else str(error)) from None
        treatments.append(
            Treatment(build, observed[-1].counts, None if start is None else as_policy(game, start))
        )
    return treatments, observed


def _parameters_of(source: Any, params: Mapping[str, float]) -> list[str]:
    if isinstance(source, Game):
        return []
    known = inspect.signature(source).parameters
    takes_any = any(each.kind is each.VAR_KEYWORD for each in known.values())
    return list(params if takes_any else known)


def _builder(
    source: Any, names: list[str], first: Mapping[str, float]
) -> Callable[[dict[str, float]], Game]:
    @functools.lru_cache(4)
    def built(*values: float) -> Game:
        given = dict(zip(names, values, strict=True))
        return source if isinstance(source, Game) else check_game(call_factory(source, given))

    def build(params: dict[str, float]) -> Game:
        game = built(*(params[name] for name in names))
        if game.rules.rows.size != n_rows or not np.array_equal(game.legal, legal):
            raise TypeError(
                f"At {params} the game has other steps, states or legal actions. Only parameters "
                "of its rewards and chances can be fitted."
            )
        return game

    game = built(*(first[name] for name in names))
    n_rows, legal = game.rules.rows.size, game.legal
    return build
