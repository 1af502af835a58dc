"""A chain with a crowded centre, by the rules of Bench-MFG's `lasry_lions_chain`."""

import numpy as np

from ..base.errors import check_number
from ..base.limits import check_size
from ..base.memory import require_memory
from ..base.sparse import sparse_rows
from ..model.affine import Affine
from ..model.game import Game
from .registry import catalogued


@catalogued("StationaryChain-v0")
def stationary_chain(
    n_states: int = 7,
    horizon: int | None = None,
    discount: float = 0.9,
    noise: float = 0.05,
    move_cost: float = 2.0,
    attraction: float = 3.0,
    congestion: float = 40.0,
) -> Game:
    """Agents on a line want to be at its centre and to have room. By default it never ends.

    States: places, from a uniform start. Actions: left, stay, right. With probability `noise` a
    step either way is added to the move, and the ends stop the sum. With `c = n_states // 2`, the
    reward is `-move_cost |move| - attraction (x - c)^2 - congestion mu(x)`.
    """
    from scipy.sparse import eye_array, kron

    n = check_size("n_states", n_states, "states")
    require_memory(600 * n, f"Building a game of {n:,} states", "Use a shorter chain.")
    places, moves, slip = np.arange(n), np.array([-1, 0, 1]), check_number("noise", noise, 0, 1) / 2
    reached = (places[:, None, None] + moves[:, None] + moves).clip(0, n - 1)
    distance = check_number("attraction", attraction) * (places[:, None] - n // 2) ** 2
    company = check_number("congestion", congestion) * kron(eye_array(n), np.ones((3, 1)))
    return Game(
        horizon,
        np.full(n, 1 / n),
        3,
        sparse_rows(reached, [slip, 1 - 2 * slip, slip], n),
        Affine(-distance - check_number("move_cost", move_cost) * abs(moves), -company),
        discount=discount,
        action_names=("left", "stay", "right"),
    )
