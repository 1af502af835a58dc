"""Moves on a grid."""

import numpy as np

from ..base.arrays import Ints

#: Each move's name and its change of (row, column), in OpenSpiel's order.
GRID_MOVES = {"up": (-1, 0), "left": (0, -1), "stay": (0, 0), "right": (0, 1), "down": (1, 0)}


def neighbours(layout: Ints) -> Ints:
    """For each state of a grid, the state that each move reaches, or -1 for a wall or the edge."""
    padded = np.pad(layout, 1, constant_values=-1)
    rows, columns = np.nonzero(padded >= 0)
    reached = np.empty((rows.size, len(GRID_MOVES)), np.int64)
    for move, (down, right) in enumerate(GRID_MOVES.values()):
        reached[padded[rows, columns], move] = padded[rows + down, columns + right]
    return reached
