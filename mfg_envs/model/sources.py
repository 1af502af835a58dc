"""From a game's arguments `transition` and `reward` to the engine's sources of tables."""

import math
from typing import Any

import numpy as np

from ..base.arrays import Floats, Ints, is_sparse, to_floats
from ..base.errors import GameError, check_number
from ..base.sparse import checked_csr, sparse_rows
from ..engine.rewards import AffineRewards, FunctionRewards, RewardSource, TerminalRewards
from ..engine.spaces import Spaces, check_shape
from ..engine.tables import NO_POINTERS
from ..engine.transitions import (
    AffineTransitions,
    FixedTransitions,
    FunctionTransitions,
    TransitionSource,
    by_step,
    step_label,
)
from .affine import Affine
from .successors import Successors, checked_successors


def transition_source(given: Any, spaces: Spaces, horizon: int, field: Floats) -> TransitionSource:
    """The source for a game's `transition` argument. `field` is a mean field to try it on."""
    if callable(given):
        return FunctionTransitions(given, spaces, field)
    if isinstance(given, Successors):
        to = checked_successors(given.to, spaces)
        if callable(given.chance):
            return FunctionTransitions(given.chance, spaces, field, to)
        chances = fixed_chances(given.chance, to, spaces, horizon)
        return FixedTransitions(
            [sparse_rows(to, each, spaces.n_states) for each in chances], spaces, horizon
        )
    if not isinstance(given, Affine):
        return FixedTransitions(given, spaces, horizon)
    if given.crowding:
        raise GameError("crowding is a term of the reward; a transition cannot have it.")
    if given.slope is None:
        return FixedTransitions(given.base, spaces, horizon)
    return AffineTransitions(given.base, given.slope, spaces, horizon)


def reward_source(given: Any, spaces: Spaces, horizon: int) -> RewardSource:
    """The source for a game's `reward` argument."""
    if callable(given):
        return FunctionRewards(given, spaces)
    terms = given if isinstance(given, Affine) else Affine(given)
    slope = None if terms.slope is None else reward_slope(terms.slope, spaces, spaces.field_shape)
    crowding = check_number("crowding", terms.crowding)
    return AffineRewards(reward_tables(terms.base, spaces, horizon), slope, crowding, spaces)


def terminal_source(given: Any, spaces: Spaces) -> TerminalRewards | None:
    return None if given is None else TerminalRewards(given, spaces)


def reward_tables(given: Any, spaces: Spaces, horizon: int) -> Floats:
    tables = by_step("reward", given, spaces.legal.shape, "states, actions", horizon)
    spaces.check_rewards(tables, step_label("reward", len(tables)))
    return tables


def reward_slope(given: Any, spaces: Spaces, field_shape: tuple[int, ...]) -> Any:
    """A matrix, dense or sparse, with a row for each (state, action) and a column for each mass."""
    what, shape = "reward's slope", (spaces.legal.size, math.prod(field_shape))
    if is_sparse(given):
        check_shape(what, given, {shape: "(states * actions, mean field)"})
        slope = checked_csr(what, given).tocoo()
        slope.data[~spaces.legal_pairs[slope.row]] = 0.0
        for entry in np.flatnonzero(~np.isfinite(slope.data))[:1]:
            raise GameError(f"{what} for {spaces.pair(slope.row[entry])} is {slope.data[entry]}.")
        return slope
    slope = to_floats(what, given)
    check_shape(what, slope, {spaces.legal.shape + field_shape: "(states, actions, *mean field)"})
    slope[~spaces.legal] = 0.0
    slope = slope.reshape(shape)
    spaces.check_rewards(slope.T.reshape(-1, *spaces.legal.shape), lambda _: what)
    return slope


def fixed_chances(given: Any, to: Ints, spaces: Spaces, horizon: int) -> Floats:
    """The chances of `Successors`, for each step or for all. Each is checked before repeats add."""
    chances = by_step("Successors.chance", given, to.shape, "states, actions, successors", horizon)
    label = step_label("Successors.chance", len(chances))
    spaces.normalise_transitions(
        chances.reshape(-1), NO_POINTERS, 0, len(chances), label, to.shape[2]
    )
    return chances
