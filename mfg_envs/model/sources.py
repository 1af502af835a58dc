"""From a game's arguments `transition` and `reward` to the engine's sources of tables."""

from typing import Any

from ..base.arrays import Floats
from ..base.errors import GameError
from ..engine.rewards import AffineRewards, FunctionRewards, RewardSource
from ..engine.spaces import Spaces
from ..engine.transitions import (
    AffineTransitions,
    FixedTransitions,
    FunctionTransitions,
    TransitionSource,
)
from .affine import Affine


def transition_source(given: Any, spaces: Spaces, horizon: int, field: Floats) -> TransitionSource:
    """The source for a game's `transition` argument. `field` is a mean field to try it on."""
    if callable(given):
        return FunctionTransitions(given, spaces, field)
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
    return AffineRewards(terms.base, terms.slope, terms.crowding, spaces, horizon)
