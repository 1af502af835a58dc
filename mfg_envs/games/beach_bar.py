"""The beach bar, as MFGLib describes it after Perrin et al. (2020, arXiv:2007.03458)."""

from typing import Any

import numpy as np

from ..base.arrays import Floats
from ..base.errors import check_count, check_flag, check_number
from ..base.limits import check_size
from ..base.memory import require_memory
from ..base.sparse import sparse_rows
from ..model.affine import Affine
from ..model.game import Game
from .registry import catalogued, discount_for


@catalogued("BeachBar-v0")
def beach_bar(
    n_states: int = 20,
    horizon: int | None = 15,
    bar: int | None = None,
    p_still: float = 0.5,
    as_mfglib: bool = False,
    discount: float | None = None,
) -> Game:
    """Bathers want to be near the bar and away from each other.

    States: places on a circular beach, with the bar at `bar` (by default `n_states // 2`).
    Actions: left, stay, right. After its move an agent stays put with probability `p_still`, and
    otherwise drifts one place either way. The start is uniform. The reward is
    `-distance to the bar - |move| / n_states - log(mu(x) + 1e-25)`.

    `as_mfglib` stops agents at the two ends, as MFGLib does. Distances still go round.
    """
    transition, distance, effort = beach(n_states, bar, p_still, as_mfglib)
    return Game(
        horizon,
        np.full(len(distance), 1 / len(distance)),
        3,
        transition,
        Affine(-distance - effort, crowding=1.0),
        action_names=("left", "stay", "right"),
        discount=discount_for(horizon, discount),
    )


def beach(
    n_states: int, bar: int | None, p_still: float, as_mfglib: bool
) -> tuple[Any, Floats, Floats]:
    """The transitions, each place's distance to the bar as a column, and each move's cost."""
    n = check_size("n_states", n_states, "states")
    require_memory(600 * n, f"Building a game of {n:,} states", "Use a shorter beach.")
    bar = n // 2 if bar is None else check_count("bar", bar, 0, n - 1)
    drift = (1 - check_number("p_still", p_still, 0, 1)) / 2
    places, moves = np.arange(n), np.array([-1, 0, 1])
    reached = places[:, None, None] + moves[:, None] + moves
    reached = reached.clip(0, n - 1) if check_flag("as_mfglib", as_mfglib) else reached % n
    distance = np.minimum((places - bar) % n, (bar - places) % n)[:, None].astype(float)
    return (
        sparse_rows(reached, [drift, p_still, drift], n),
        distance,
        np.tile(abs(moves) / n, (n, 1)),
    )
