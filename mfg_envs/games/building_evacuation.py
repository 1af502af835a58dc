"""Evacuation, as MFGLib describes it after Perolat et al. (2021, arXiv:2103.00623)."""

import numpy as np

from ..base.errors import check_count, check_flag, check_number
from ..base.limits import check_spaces
from ..base.memory import require_memory
from ..base.sparse import sparse_rows
from ..model.affine import Affine
from ..model.game import Game
from .moves import GRID_MOVES, neighbours
from .registry import catalogued, discount_for


@catalogued("BuildingEvacuation-v0")
def building_evacuation(
    floors: int = 5,
    rows: int = 10,
    columns: int = 10,
    horizon: int | None = 40,
    aversion: float = 1.0,
    safe_reward: float = 10.0,
    as_mfglib: bool = False,
    discount: float | None = None,
) -> Game:
    """A crowd leaves a building by its stairs, while keeping its distance.

    States: (floor, row, column), from a uniform start. Actions: up, left, stay, right, down on a
    floor, then downstairs and upstairs. A move that is not possible leaves the agent in place.
    The stairs alternate between two opposite corners, so each floor must be crossed. The reward
    is `safe_reward` on the ground floor, less `aversion * log(mu(x) + 1e-25)`. Pictures show the
    floors side by side, the ground floor on the left.

    `as_mfglib` gives MFGLib's variant: no stay, its order of actions, every way down in the
    first corner and every way up in the last.
    """
    shape = tuple(map(check_count, ("floors", "rows", "columns"), (floors, rows, columns)))
    area, n = shape[1] * shape[2], shape[0] * shape[1] * shape[2]
    require_memory(1000 * n, f"Building a game of {n:,} states", "Use a smaller building.")
    check_spaces(n, len(GRID_MOVES) + 2)
    states = np.arange(n)
    walled = np.pad(states.reshape(shape), ((0, 0), (0, 0), (0, 1)), constant_values=-1)
    layout = np.hstack(list(walled))[:, :-1]

    floor, cell = np.divmod(states, area)
    down_at, up_at = np.where(floor % 2, 0, area - 1), np.where(floor % 2, area - 1, 0)
    names = order = [*GRID_MOVES, "downstairs", "upstairs"]
    if check_flag("as_mfglib", as_mfglib):
        down_at, up_at = np.zeros(n, int), np.full(n, area - 1)
        order = ["down", "up", "left", "right", "downstairs", "upstairs"]
    below = np.where((cell == down_at) & (floor > 0), states - area, -1)
    above = np.where((cell == up_at) & (floor < shape[0] - 1), states + area, -1)
    reached = np.column_stack([neighbours(layout), below, above])[:, list(map(names.index, order))]
    reached = np.where(reached >= 0, reached, states[:, None])

    reward = np.outer(floor == 0, np.full(len(order), check_number("safe_reward", safe_reward)))
    return Game(
        horizon,
        np.full(n, 1 / n),
        len(order),
        sparse_rows(reached[..., None], 1.0, n),
        Affine(reward, crowding=check_number("aversion", aversion)),
        state_names=[str(place) for place in np.ndindex(shape)],
        action_names=order,
        layout=layout,
        discount=discount_for(horizon, discount),
    )
