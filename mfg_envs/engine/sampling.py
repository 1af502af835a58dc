"""Compiled loops that move and pay single agents. They trust their input."""

import numpy as np

from ..base.arrays import Columns, Floats, Ints
from ..base.compiler import at, kernel


@kernel
def draw_many(
    data: Floats,
    indptr: Ints,
    indices: Columns,
    width: int,
    rows: Ints,
    uniforms: Floats,
    out: Ints,
) -> None:
    """The outcome of each of `rows`' distributions, at its quantile in `uniforms`."""
    sparse = indptr.size > 0
    for i in range(rows.size):
        row, left, chosen = rows[i], uniforms[i], 0
        start = indptr[at(row)] if sparse else row * width
        size = indptr[at(row + 1)] - start if sparse else width
        for k in range(size):
            # Arithmetic, not a branch: which outcome comes cannot be predicted.
            chance = data[at(start + k)]
            chosen = max(chosen, k * ((chance > 0.0) & (left >= 0.0)))
            left -= chance
            if k & 15 == 15 and left < 0.0:
                break
        if indices.size:  # A shared pattern repeats for each table.
            chosen = int(indices[at(start + chosen if sparse else (start + chosen) % indices.size)])
        out[i] = chosen


@kernel
def draw(data: Floats, indptr: Ints, indices: Columns, width: int, row: int, uniform: float) -> int:
    """`draw_many` for one row."""
    out = np.empty(1, np.int64)
    draw_many(data, indptr, indices, width, np.full(1, row), np.full(1, uniform), out)
    return out[0]


@kernel
def pay_agents(
    tables: Floats, which: Ints, bonus: Floats, states: Ints, actions: Ints, out: Floats
) -> None:
    """The rewards of `(rows, agents)` states and actions."""
    for row in range(states.shape[0]):
        for i in range(states.shape[1]):
            x = at(states[row, i])
            extra = bonus[row, x] if bonus.size else 0.0
            out[row, i] = tables[at(which[row]), x, at(actions[row, i])] + extra


@kernel
def tally(cells: Ints, out: Ints) -> None:
    """Add each row of agents' `cells` to that row of counts."""
    for row in range(cells.shape[0]):
        for i in range(cells.shape[1]):
            out[row, at(cells[row, i])] += 1
