"""Transitions as a fixed list of next states."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..base.arrays import Ints, to_floats
from ..base.errors import GameError
from ..engine.spaces import Spaces


@dataclass(frozen=True, eq=False)
class Successors:
    """Action `u` in state `x` leads to `to[x, u, k]` with probability `chance[x, u, k]`.

    Give it as a game's `transition`. The pattern is checked and stored once, and no matrix is
    built at each step. A state may appear twice in a list.

    Args:
        to: Whole numbers, `(S, A, K)`. Those of illegal actions are ignored.
        chance: `(S, A, K)`, one such for each step, or a function `(t, mu)` that returns one.
    """

    to: Any
    chance: Any


def checked_successors(given: Any, spaces: Spaces) -> Ints:
    to = to_floats("Successors.to", given)
    if to.ndim != 3 or to.shape[:2] != spaces.legal.shape or not to.size:
        n_states, n_actions = spaces.legal.shape
        raise GameError(
            f"Successors.to has shape {to.shape}, not (states, actions, successors) = "
            f"({n_states}, {n_actions}, any)."
        )
    to[~spaces.legal] = 0
    for index in np.flatnonzero(~((to >= 0) & (to < spaces.n_states) & (to == to.round())))[:1]:
        raise GameError(
            f"Successors.to for {spaces.pair(index // to.shape[2])} holds {to.flat[index]:g}, and "
            f"the states are 0 to {spaces.n_states - 1}."
        )
    return to.astype(np.int64)
