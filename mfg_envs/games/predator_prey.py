"""Predators and prey, by the rules of OpenSpiel's `python_mfg_predator_prey`."""

import numpy as np

from ..base.errors import check_count, check_number
from ..base.limits import check_spaces
from ..base.sparse import sparse_rows
from ..model.affine import Affine
from ..model.game import Game
from ..model.populations import Population, multi_population_game
from .maps import floor_of
from .moves import GRID_MOVES, neighbours
from .registry import catalogued, discount_for

_NAMES = ("rock", "paper", "scissors")
_PAYOFFS = ((0, -1, 1), (1, 0, -1), (-1, 1, 0))


@catalogued("PredatorPrey-v0")
def predator_prey(
    size: int = 5,
    horizon: int | None = 10,
    aversion: float = 1.0,
    chase: float = 1.0,
    discount: float | None = None,
) -> Game:
    """Three populations on a grid, each of which hunts one of the others and flees the third.

    Rock, paper and scissors have equal shares, and start in the top left, top right and bottom left
    corners of a square of `size` by `size`. Actions: up, left, stay, right, down. A second,
    uniformly random one of the five follows the chosen move, and the edge stops each. In its own
    cell an agent earns `chase` times the mass of the population that it beats, less that of the one
    that beats it, less `aversion * log(mu(x) + 1e-25)` for its own.
    """
    from scipy.sparse import eye_array, kron

    check_spaces(len(_NAMES) * check_count("size", size) ** 2, len(GRID_MOVES))
    floor = floor_of(["." * int(size)] * int(size))
    states, reached = np.arange(floor.layout.size), neighbours(floor.layout)
    reached = np.where(reached >= 0, reached, states[:, None])
    in_own_cell = check_number("chase", chase) * kron(eye_array(states.size), np.ones((5, 1)))
    corners = floor.layout[[0, 0, -1], [0, -1, 0]]
    return multi_population_game(
        horizon,
        {
            name: Population(
                states == corner,
                len(GRID_MOVES),
                sparse_rows(reached[reached], 0.2, states.size),
                Affine(
                    np.zeros(reached.shape),
                    {
                        other: pay * in_own_cell
                        for other, pay in zip(_NAMES, row, strict=True)
                        if pay
                    },
                    check_number("aversion", aversion),
                ),
                state_names=floor.names,
                action_names=list(GRID_MOVES),
                layout=floor.layout,
            )
            for name, corner, row in zip(_NAMES, corners, _PAYOFFS, strict=True)
        },
        discount=discount_for(horizon, discount),
    )
