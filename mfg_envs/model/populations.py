"""Games of several populations. Their states stand side by side in one ordinary game."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np

from ..base.arrays import Floats, Ints
from ..base.errors import GameError, check_count, check_number, check_positive
from ..engine.rules import Part, Rules
from ..engine.spaces import Spaces
from .arguments import checked_appearance, checked_initial, checked_rows, first_field, is_joint
from .common_noise import CommonNoise, noisy_sources
from .game import Game
from .sources import transition_source
from .stacking import blamed_on, stacked_rewards, stacked_terminal, stacked_transition


@dataclass(frozen=True, eq=False)
class Population:
    """One population of a `multi_population_game`, with its own states, actions and tables.

    The arguments are those of `Game`. A function gets `mu` as a dictionary with each population's
    own law, which sums to 1.

    Args:
        share: Its size, relative to the others'.
    """

    initial: Any
    n_actions: int
    transition: Any
    reward: Any
    share: float = 1.0
    _: KW_ONLY
    legal: Any = None
    terminal_reward: Any = None
    state_names: Sequence[str] | None = None
    action_names: Sequence[str] | None = None
    layout: Any = None
    features: Any = None


def multi_population_game(
    horizon: int | None,
    populations: Mapping[str, Population],
    *,
    discount: float = 1.0,
    coupling: str = "state",
    name: str = "custom",
    common_noise: CommonNoise | None = None,
) -> Game:
    """A game in which each population's tables may depend on the laws of all.

    The result is a `Game` with all the populations' states, in order, and as many actions as the
    population with the most. In its flows each population holds its share of the mass.
    `game.split` and `game.join` go to each population's own arrays and back. The other arguments
    are those of `Game`.
    """
    if not isinstance(populations, Mapping) or not populations:
        raise GameError(
            f"populations must be a dictionary of names and Populations, not {populations!r}."
        )
    joint = is_joint(coupling)
    parts: list[Part] = []
    starts, grids = [], []
    for key, given in populations.items():
        if not (isinstance(key, str) and key and isinstance(given, Population)):
            raise GameError(
                f"Each population needs a name and a Population, not {key!r}: {given!r}."
            )
        with blamed_on(key):
            starts.append(checked_initial(given.initial))
            sizes = (len(starts[-1]), check_count("n_actions", given.n_actions))
            own = Spaces(*sizes, given.legal, joint, given.state_names, given.action_names, key)
            grid, features = checked_appearance(given.layout, given.features, own)
            share, first = (
                check_positive("share", given.share),
                parts[-1].states.stop if parts else 0,
            )
        parts.append(Part(key, share, slice(first, first + own.n_states), own, features))
        grids.append(grid)
    total = sum(part.share for part in parts)
    parts = [replace(part, share=part.share / total) for part in parts]

    spaces, each = _all_spaces(parts), list(populations.values())
    initial = np.concatenate([part.share * law for part, law in zip(parts, starts, strict=True)])
    layout, features = checked_appearance(_all_grids(parts, grids), _all_features(parts), spaces)
    terminals = [it.terminal_reward for it in each]
    rows = checked_rows(horizon, discount, common_noise, any(it is not None for it in terminals))
    discount, field = check_number("discount", discount, 0, 1), first_field(initial, spaces)

    def moves_of(given: list[Any]) -> Any:
        whole = stacked_transition(parts, given, rows.horizon, field)
        return transition_source(whole, spaces, rows.horizon, field)

    moves, pay, terminal = noisy_sources(
        rows,
        spaces,
        field,
        ([it.transition for it in each], moves_of),
        ([it.reward for it in each], lambda it: stacked_rewards(parts, it, spaces, rows.horizon)),
        (terminals, lambda it: stacked_terminal(parts, it, spaces)),
    )
    rules = Rules(rows, initial, discount, spaces, moves, pay, 0, features, terminal, tuple(parts))
    return Game.from_rules(rules, name, layout)


def _all_spaces(parts: list[Part]) -> Spaces:
    own, n_actions = [part.spaces for part in parts], max(part.spaces.n_actions for part in parts)
    legal = np.vstack([np.pad(it.legal, ((0, 0), (0, n_actions - it.n_actions))) for it in own])
    states = [f"{it.population}: {state}" for it in own for state in it.state_names]
    actions = [
        " / ".join(dict.fromkeys(it.action_names[u] for it in own if u < it.n_actions))
        for u in range(n_actions)
    ]
    spaces = Spaces(len(legal), n_actions, legal, own[0].joint, states, actions)
    spaces.parts = tuple(own)
    return spaces


def _all_grids(parts: list[Part], grids: list[Any]) -> Ints | None:
    """The populations' grids from left to right, with a wall between."""
    if any(grid is None for grid in grids):
        return None
    height = max(map(len, grids))
    shifted = [
        np.where(grid < 0, -1, grid + part.states.start)
        for part, grid in zip(parts, grids, strict=True)
    ]
    padded = [
        np.pad(grid, ((0, height - len(grid)), (0, 1)), constant_values=-1) for grid in shifted
    ]
    return np.hstack(padded)[:, :-1]


def _all_features(parts: list[Part]) -> Floats | None:
    """Each population's features in columns of its own; None if the grids' will do."""
    own = [part.features for part in parts if part.features]
    if len(own) < len(parts) or all(features.table is None for features in own):
        return None
    from scipy.linalg import block_diag

    return block_diag(*(features.of(np.arange(features.n_states)) for features in own))
