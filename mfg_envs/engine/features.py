"""What an agent may see of a state instead of its number."""

import numpy as np

from ..base.arrays import Floats, Ints


class Features:
    """A vector for each state: given as a table, or the one-hot row and column of a grid.

    A grid's are made as they are needed, since a large grid's table would take gigabytes.
    """

    def __init__(self, table: Floats | None, layout: Ints | None, n_states: int) -> None:
        self.table, self.n_states = table, n_states
        if table is not None:
            self.width = table.shape[1]
            self.bounds = float(min(table.min(), 0.0)), float(max(table.max(), 1.0))
        elif layout is not None:
            self.width, self.bounds = sum(layout.shape), (0.0, 1.0)
            rows, columns = np.nonzero(layout >= 0)
            #: Where each state's two ones stand; -1 for a state that is not on the grid.
            self.ones = np.full((n_states, 2), -1)
            self.ones[layout[rows, columns]] = np.column_stack([rows, len(layout) + columns])

    def of(self, states: Ints) -> np.ndarray:
        if self.table is not None:
            return self.table[states].astype(np.float32)
        vectors = np.zeros((len(states), self.width + 1), np.float32)
        np.put_along_axis(vectors, self.ones[states], 1.0, axis=1)
        return vectors[:, :-1]
