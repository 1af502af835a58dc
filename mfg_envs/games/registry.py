"""The catalogue: games by name, each with a Gymnasium id."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, ParamSpec

import gymnasium
import numpy as np

from ..base.errors import check_choice
from ..model.game import Game

_Params = ParamSpec("_Params")
FACTORIES: dict[str, Callable[..., Game]] = {}
ENV_IDS: dict[str, str] = {}


def catalogued(env_id: str) -> Callable[[Callable[_Params, Game]], Callable[_Params, Game]]:
    """List a function that builds a game, under the function's name and `mfg_envs/<env_id>`."""

    def register(build: Callable[_Params, Game]) -> Callable[_Params, Game]:
        name = build.__name__

        @functools.wraps(build)
        def factory(*args: _Params.args, **kwargs: _Params.kwargs) -> Game:
            given = inspect.signature(build).bind(*args, **kwargs)
            given.apply_defaults()
            game = build(*args, **kwargs)
            # A builder sets `params` itself for an argument that names a file.
            arguments = {**given.arguments, **(game.params or {})}
            # Checkpoints of format 1 know a game by its parameters, which had no discount.
            if arguments.get("discount", 0) is None:
                del arguments["discount"]
            game.name = name
            game.params = {key: np.asarray(value).tolist() for key, value in arguments.items()}
            return game

        FACTORIES[name], ENV_IDS[name] = factory, f"mfg_envs/{env_id}"
        gymnasium.register(
            ENV_IDS[name],
            entry_point="mfg_envs:MeanFieldEnv",
            vector_entry_point="mfg_envs:MeanFieldVectorEnv",
            kwargs={"game": name},
        )
        return factory

    return register


def discount_for(horizon: int | None, discount: float | None) -> float:
    """`discount`, which unless given is 1, or 0.9 for a stationary game."""
    return discount if discount is not None else 0.9 if horizon is None else 1.0


def list_games() -> list[str]:
    """The names that `make_game` knows."""
    return sorted(FACTORIES)


def make_game(name: str, /, **params: Any) -> Game:
    """The catalogue's game `name`, with any of its parameters changed."""
    return call_factory(FACTORIES[check_choice("game", name, list_games())], params)


def call_factory(factory: Callable[..., Any], params: dict[str, Any]) -> Any:
    """`factory(**params)`, with a clear error for a misspelt or missing parameter."""
    signature, name = inspect.signature(factory), getattr(factory, "__name__", "the game")
    if all(known.kind is not known.VAR_KEYWORD for known in signature.parameters.values()):
        for key in params:
            check_choice(f"{name} parameter", key, signature.parameters)
    try:
        signature.bind(**params)
    except TypeError as error:
        raise ValueError(f"{name}: {error}.") from None
    return factory(**params)


def as_game(game: Game | str, params: dict[str, Any]) -> Game:
    """A game from itself, or from its name and parameters."""
    if isinstance(game, str):
        return make_game(game, **params)
    if not isinstance(game, Game):
        raise TypeError(f"Expected a Game or a game's name, not {type(game).__name__}.")
    if params:
        raise TypeError(f"Unexpected arguments {sorted(params)}: parameters go with a game's name.")
    return game
