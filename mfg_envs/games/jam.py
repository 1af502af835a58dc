"""A traffic jam on a text map: the fuller a cell, the harder it is to enter."""

import os
from dataclasses import dataclass

import numpy as np

from ..base.arrays import Floats, Ints
from ..base.errors import check_count, check_number
from ..base.limits import check_spaces
from ..model.game import Game
from ..model.successors import Successors
from .maps import floor_of, read_map
from .moves import GRID_MOVES, neighbours
from .registry import catalogued, discount_for


@catalogued("Jam-v0")
def jam(
    map: str | os.PathLike[str] | None = None,
    size: int = 10,
    horizon: int | None = 40,
    congestion: float = 0.25,
    move_cost: float = 0.1,
    discount: float | None = None,
) -> Game:
    """Everyone heads for a goal, and crowded cells are hard to enter.

    `map` is as in `crowd_grid`; the default is an open square of `size` by `size`. Without an `S`
    the start is uniform, and without a `G` the goal is the last free cell. States: the `S` free
    cells, row by row. Actions: up, left, stay, right, down; a wall or the edge leaves an agent in
    place. A move to cell `y` succeeds with probability `1 / (1 + congestion * S * mu(y))`, and
    otherwise the agent stays. Each step outside a goal costs 1, and each move `move_cost`.
    """
    check_spaces(check_count("size", size) ** 2, len(GRID_MOVES))
    rows = ["." * int(size)] * int(size) if map is None else read_map(map)
    floor = floor_of(rows)
    states, reached = np.arange(len(floor.goals))[:, None], neighbours(floor.layout)
    reached = np.where(reached >= 0, reached, states)
    goals = floor.goals if floor.goals.any() else states[:, 0] == states.size - 1
    moving = np.array([name != "stay" for name in GRID_MOVES])
    game = Game(
        horizon,
        floor.initial,
        len(GRID_MOVES),
        Successors(
            np.stack(np.broadcast_arrays(reached, states), axis=2),
            _Entry(reached, check_number("congestion", congestion, 0) * states.size),
        ),
        goals[:, None] - 1.0 - check_number("move_cost", move_cost) * moving,
        state_names=floor.names,
        action_names=list(GRID_MOVES),
        layout=floor.layout,
        discount=discount_for(horizon, discount),
    )
    game.params = {"map": map and "\n".join(rows) + "\n"}
    return game


@dataclass
class _Entry:
    reached: Ints
    congestion: float

    def __call__(self, t: int, mu: Floats) -> Floats:
        chances = np.empty((mu.size, 2))
        chances[:, 0] = enters = 1 / (1 + self.congestion * mu)
        chances[:, 1] = 1 - enters
        return chances.take(self.reached, axis=0)
