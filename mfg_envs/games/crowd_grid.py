"""A crowd on a text map, by the rules of OpenSpiel's `mfg_crowd_modelling_2d`."""

import os

import numpy as np

from ..base.errors import check_number
from ..base.sparse import sparse_rows
from ..model.affine import Affine
from ..model.game import Game
from .maps import floor_of, read_map
from .moves import GRID_MOVES, neighbours
from .registry import catalogued, discount_for

_HALL = """
S....#......
.....#......
.....#...GG.
.........GG.
.....#......
.....#......
"""


@catalogued("CrowdGrid-v0")
def crowd_grid(
    map: str | os.PathLike[str] = _HALL,
    horizon: int | None = 30,
    aversion: float = 1.0,
    noise: float = 0.2,
    goal_reward: float = 2.0,
    move_cost: float = 0.0,
    discount: float | None = None,
) -> Game:
    """Walkers on any text map, who like goal cells and dislike company.

    `map` is a map's text or a file's path: `#` is a wall, `.` a free cell, `S` a start and `G` a
    goal. Without an `S` the start is uniform. States: the free cells, row by row. Actions: up,
    left, stay, right, down. Moves into a wall or off the map are illegal.

    With probability `noise`, a second, uniformly random legal move follows the chosen one. The
    reward is `goal_reward` on a goal, less `move_cost` for a move, less
    `aversion * log(mu(x) + 1e-25)`.
    """
    rows, noise = read_map(map), check_number("noise", noise, 0, 1)
    floor = floor_of(rows)
    reached = neighbours(floor.layout)
    legal, moving = reached >= 0, np.array([name != "stay" for name in GRID_MOVES])
    reached = reached.clip(0)

    second_move = noise * legal / legal.sum(axis=1, keepdims=True) + (1 - noise) * ~moving
    transition = sparse_rows(reached[reached], second_move[reached] * legal[..., None], len(legal))
    reward = check_number("goal_reward", goal_reward) * floor.goals[:, None]
    reward = reward - check_number("move_cost", move_cost) * moving

    game = Game(
        horizon,
        floor.initial,
        len(GRID_MOVES),
        transition,
        Affine(reward, crowding=check_number("aversion", aversion)),
        legal=legal,
        state_names=floor.names,
        action_names=list(GRID_MOVES),
        layout=floor.layout,
        discount=discount_for(horizon, discount),
    )
    game.params = {"map": "\n".join(rows) + "\n"}
    return game
