"""The beach bar, which may close for good."""

import numpy as np

from ..base.errors import check_number
from ..model.affine import Affine
from ..model.common_noise import CommonNoise
from ..model.game import Game
from .beach_bar import beach
from .registry import catalogued


@catalogued("ClosingBar-v0")
def closing_bar(
    n_states: int = 20,
    horizon: int = 15,
    bar: int | None = None,
    p_still: float = 0.5,
    p_close: float = 0.1,
    discount: float = 1.0,
) -> Game:
    """The beach bar, which after each step may close for good. That is common noise.

    The noise is "open" at first, and turns "closed" with probability `p_close`. While the bar is
    open the rules are those of `beach_bar`. Once it is closed, the distance to it costs nothing.
    There are `T (T + 1) / 2` histories.
    """
    transition, distance, effort = beach(n_states, bar, p_still, as_mfglib=False)
    closes = check_number("p_close", p_close, 0, 1)
    return Game(
        horizon,
        np.full(len(distance), 1 / len(distance)),
        3,
        transition,
        {"open": Affine(-distance - effort, crowding=1.0), "closed": Affine(-effort, crowding=1.0)},
        discount=discount,
        action_names=("left", "stay", "right"),
        common_noise=CommonNoise([1, 0], [[1 - closes, closes], [0, 1]], ("open", "closed")),
    )
