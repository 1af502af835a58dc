"""Left or right, as MFGLib describes it after Cui and Koeppl (AISTATS 2021)."""

import numpy as np

from ..base.errors import check_number
from ..model.affine import Affine
from ..model.game import Game
from .registry import catalogued, discount_for


@catalogued("LeftRight-v0")
def left_right(
    horizon: int | None = 2,
    left_cost: float = 1.0,
    right_cost: float = 2.0,
    discount: float | None = None,
) -> Game:
    """Go left or right, and pay for the company there.

    States: centre, left, right. Actions: left, right. All start in the centre, and a move always
    succeeds. A side costs its mass times `left_cost` or `right_cost`. At the defaults, two thirds
    go left in the Nash equilibrium.
    """
    costs = np.diag(
        [0, check_number("left_cost", left_cost), check_number("right_cost", right_cost)]
    )
    return Game(
        horizon,
        [1, 0, 0],
        2,
        np.tile(np.eye(3)[1:], (3, 1, 1)),
        Affine(np.zeros((3, 2)), np.repeat(-costs[:, None, :], 2, axis=1)),
        state_names=("centre", "left", "right"),
        action_names=("left", "right"),
        discount=discount_for(horizon, discount),
    )
