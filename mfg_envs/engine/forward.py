"""The compiled forward sweep, and the check of the tables that it meets. They trust their input.

mu_{t+1}(y) = sum_x mu_t(x) sum_u pi_t(u | x) p_t(y | x, u, mu_t)
"""

from typing import NamedTuple

import numpy as np

from ..base.arrays import Floats, Ints, Mask
from ..base.compiler import at, inlined, kernel
from .tables import Transitions

# Wide enough for probabilities that were computed in float32.
SUM_TOLERANCE = 1e-5
SIGN_TOLERANCE = 2e-7
_BLAS_FROM = 2048


class LinearTerms(NamedTuple):
    """Row `i`'s flat table is `base[which[i]] + slope @ mu`, where `mu` has `width` entries.

    `slope` lists a matrix's non-zeros, as `nonzeros` makes them.
    """

    base: Floats
    which: Ints
    slope: Floats
    width: int


@kernel
def normalise(data: Floats, indptr: Ints, width: int, legal: Mask, first: int, last: int) -> int:
    """Make rows `first..last` sum to exactly 1, or return the first that is no distribution.

    Row `r` is cleared and not checked unless `legal[r % legal.size]`. Returns -1 if all is well.
    """
    for row in range(first, last):
        start = indptr[row] if indptr.size else row * width
        stop = indptr[row + 1] if indptr.size else start + width
        if not legal[row % legal.size]:
            for j in range(start, stop):
                data[j] = 0.0
            continue
        total = 0.0
        for j in range(start, stop):
            if not data[j] >= -SIGN_TOLERANCE:
                return row
            total += max(data[j], 0.0)
        if not abs(total - 1.0) <= SUM_TOLERANCE:
            return row
        # A row that is right to rounding stays as it is, so that normalising twice changes nothing.
        scale = 1.0 if abs(total - 1.0) <= 2e-15 else total
        for j in range(start, stop):
            data[j] = max(data[j], 0.0) / scale
    return -1


def nonzeros(matrix: Floats) -> Floats:
    """Rows of (row, column, entry), by column, so that neighbours add to different sums."""
    columns, rows = np.nonzero(matrix.T)
    return np.ascontiguousarray(np.column_stack([rows, columns, matrix[rows, columns]]))


@inlined
def _affine_row(
    base: Floats, table: int, slope: Floats, fields: Floats, row: int, floor: float, out: Floats
) -> None:
    size = base.shape[1]
    for j in range(size):
        out[at(row * size + j)] = base[at(table), j]
    for k in range(len(slope)):
        entry, m = at(slope[k, 0]), at(slope[k, 1])
        out[at(row * size) + entry] += slope[k, 2] * fields[at(row), m]
    for j in range(size if floor > -np.inf else 0):
        out[at(row * size + j)] = max(out[at(row * size + j)], floor)


@kernel
def affine(terms: LinearTerms, fields: Floats, floor: float, out: Floats) -> None:
    """Each row's table at its mean field, and no less than `floor`, whatever their axes."""
    base, which, slope, _ = terms
    flat_fields, flat_out = fields.reshape(which.size, -1), out.reshape(-1)
    for row in range(which.size):
        _affine_row(base, which[row], slope, flat_fields, row, floor, flat_out)


@inlined
def _push(
    stack: Transitions,
    table: int,
    mass: Floats,
    policy: Floats,
    row: int,
    states: tuple[int, int],
    out: Floats,
    target: int,
) -> None:
    data, indptr, indices, _, n_states, n_actions = stack
    low, high = states
    first = table * n_states * n_actions
    now, later = at(row), at(target)
    for y in range(n_states):
        out[later, y] = 0.0
    if indptr.size == 0 and n_states * n_actions * n_states >= _BLAS_FROM:
        weights = np.empty((high - low) * n_actions)
        for i in range(high - low):
            for u in range(n_actions):
                weights[at(i * n_actions + u)] = (
                    mass[now, at(low + i)] * policy[now, at(low + i), u]
                )
        block = data[(first + low * n_actions) * n_states : (first + high * n_actions) * n_states]
        np.dot(weights, block.reshape(weights.size, n_states), out[later])
    else:
        for x in range(low, high):
            for u in range(n_actions):
                weight = mass[now, at(x)] * policy[now, at(x), u]
                pair = first + x * n_actions + u
                if indptr.size == 0:
                    for y in range(n_states):
                        out[later, y] += weight * data[at(pair * n_states + y)]
                elif weight > 0.0:
                    for j in range(at(indptr[at(pair)]), at(indptr[at(pair + 1)])):
                        out[later, indices[j]] += weight * data[j]


@inlined
def _field(mass: Floats, policy: Floats, row: int, fields: Floats) -> None:
    """One row of flat mean fields, which are joint if they are wider than `mass`."""
    _, n_states, n_actions = policy.shape
    for x in range(n_states):
        if fields.shape[1] == n_states:
            fields[at(row), x] = mass[at(row), x]
        else:
            for u in range(n_actions):
                fields[at(row), x * n_actions + u] = mass[at(row), x] * policy[at(row), x, u]


@kernel
def push(
    stack: Transitions,
    table: int,
    mass: Floats,
    policy: Floats,
    row: int,
    states: tuple[int, int],
    out: Floats,
) -> None:
    """`out[0]` is where the agents of step `row` in the range `states` go next."""
    _push(stack, table, mass, policy, row, states, out, 0)


@kernel
def advance(
    data: Floats, legal: Mask, policy: Floats, mass: Floats, fields: Floats, row: int, source: int
) -> bool:
    """Normalise the dense table before `row`; fill `mass[row]` from `source`, then `fields[row]`.

    False if the table is bad. It is one call because the calls are what a small game pays for.
    """
    n_rows, n_states, n_actions = policy.shape
    indptr, indices = data[:0].view(np.int64), data[:0].view(np.uint32)
    if (
        row
        and normalise(data, indptr, n_states, legal, (row - 1) * legal.size, row * legal.size) >= 0
    ):
        return False
    if source >= 0:
        stack = Transitions(data, indptr, indices, indptr, n_states, n_actions)
        _push(stack, source, mass, policy, source, (0, n_states), mass, row)
    if row < n_rows:
        _field(mass, policy, row, fields)
    return True


@kernel
def forward(
    stack: Transitions, terms: LinearTerms, parent: Ints, policy: Floats, mass: Floats
) -> None:
    """Fill each row of `mass` from its `parent` row. Rows with a negative parent are given.

    Unless `terms` has no width, the tables follow from it, and are written to `stack` on the way.
    """
    n_rows, n_states, _ = policy.shape
    (base, which_base, slope, width), (data, _, _, which, _, _) = terms, stack
    fields = np.empty((n_rows, width))
    for row in range(n_rows):
        source = parent[row]
        if source >= 0:
            _push(stack, which[source], mass, policy, source, (0, n_states), mass, row)
        if width:
            # Linear tables feed an error in the total mass back into itself.
            total = 0.0
            for x in range(n_states):
                total += mass[row, x]
            for x in range(n_states):
                mass[row, x] /= total
            _field(mass, policy, row, fields)
            _affine_row(base, which_base[row], slope, fields, row, 0.0, data)
