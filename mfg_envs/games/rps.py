"""Sequential rock-paper-scissors: Eich, Fabian, Cui and Koeppl (AAAI 2025), appendix G."""

from collections.abc import Sequence

import numpy as np

from ..base.arrays import to_floats
from ..base.errors import check_number
from ..engine.spaces import check_shape
from ..model.affine import Affine
from ..model.game import Game
from .registry import catalogued, discount_for

_SIGNS = ("rock", "paper", "scissors")


@catalogued("RPS-v0")
def rps(
    horizon: int | None = 20,
    a: float = 10.0,
    b: float = 1.0,
    c: float = 10.0,
    initial: Sequence[float] = (1.0, 0.0, 0.0, 0.0),
    discount: float | None = None,
) -> Game:
    """Rock-paper-scissors against the crowd, where a popular sign is hard to join.

    States: start, rock, paper, scissors. Actions: rock, paper, scissors.

    The jump to a sign fails with probability `mu(sign)`, and the agent stays where it is. The
    jump out of start always succeeds. For each unit of the losing sign's mass, paper wins `a`
    from rock, rock wins `b` from scissors, and scissors win `c` from paper. Start pays 0.
    """
    check_shape("initial", to_floats("initial", initial), {(4,): "(states,)"})
    base, slope = np.zeros((4, 3, 4)), np.zeros((4, 3, 4, 4))
    for action in range(3):
        sign = action + 1
        base[:, action, sign] = 1
        for state in range(1, 4):
            slope[state, action, sign, sign] -= 1
            slope[state, action, state, sign] += 1

    wins = np.zeros((4, 4))
    wins[2, 1], wins[1, 3], wins[3, 2] = map(check_number, "abc", (a, b, c))
    payoff = np.repeat((wins - wins.T)[:, None, :], 3, axis=1)

    return Game(
        horizon,
        initial,
        3,
        Affine(base, slope),
        Affine(np.zeros((4, 3)), payoff),
        state_names=("start", *_SIGNS),
        action_names=_SIGNS,
        discount=discount_for(horizon, discount),
    )
