"""The compiled forward sweep, and the check of the tables that it meets. They trust their input.

mu_{t+1}(y) = sum_x mu_t(x) sum_u pi_t(u | x) p_t(y | x, u, mu_t)
"""

from typing import Any, NamedTuple

import numpy as np

from ..base.arrays import Columns, Floats, Ints, Mask, is_sparse
from ..base.compiler import at, kernel, lean_kernel, unrolled
from .compiled import call
from .tables import Transitions

# Wide enough for probabilities that were computed in float32.
SUM_TOLERANCE = 1e-5
SIGN_TOLERANCE = 2e-7
_ROUNDING = 2e-15
_BLAS_FROM = 2048


class LinearTerms(NamedTuple):
    """Row `i`'s flat table is `base[which[i]] + slope @ mu`, where `mu` has `width` entries.

    `slope` lists a matrix's non-zeros, as `nonzeros` makes them; or those of `n_slopes` matrices in
    equal blocks, which the tables take in turn. With an `address`, the table is instead that
    compiled function's answer at the stage `which[i]`.
    """

    base: Floats
    which: Ints
    slope: Floats
    width: int
    address: int = 0
    n_slopes: int = 1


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
        scale = 1.0 if abs(total - 1.0) <= _ROUNDING else total
        for j in range(start, stop):
            data[j] = max(data[j], 0.0) / scale
    return -1


def nonzeros(matrix: Any) -> Floats:
    """Rows of (row, column, entry), by column, so that neighbours add to different sums."""
    if is_sparse(matrix):
        found = matrix.tocsc().tocoo()
        return np.ascontiguousarray(np.column_stack([found.row, found.col, found.data]))
    columns, rows = np.nonzero(matrix.T)
    return np.ascontiguousarray(np.column_stack([rows, columns, matrix[rows, columns]]))


@unrolled
def _affine_row(
    base: Floats,
    table: int,
    slope: Floats,
    n_slopes: int,
    fields: Floats,
    field: int,
    floor: float,
    out: Floats,
    row: int,
) -> None:
    size, first, last = base.shape[1], 0, len(slope)
    if n_slopes > 1:
        first = table % n_slopes * (last // n_slopes)
        last = first + last // n_slopes
    for j in range(size):
        out[at(row * size + j)] = base[at(table), j]
    for k in range(at(first), at(last)):
        entry, m = at(np.int64(slope[k, 0])), at(np.int64(slope[k, 1]))
        out[at(row * size) + entry] += slope[k, 2] * fields[at(field), m]
    for k in range(at(first), at(last if floor > -np.inf else first)):
        entry = at(row * size + np.int64(slope[k, 0]))
        if out[entry] < floor:
            out[entry] = floor


@kernel
def affine(terms: LinearTerms, fields: Floats, floor: float, out: Floats) -> None:
    """Each row's table at its mean field, and no less than `floor`, whatever their axes."""
    base, which, slope, _, _, n_slopes = terms
    flat_fields, flat_out = fields.reshape(which.size, -1), out.reshape(-1)
    for row in range(which.size):
        _affine_row(base, which[row], slope, n_slopes, flat_fields, row, floor, flat_out, row)


@kernel
def call_rows(address: int, stages: Ints, fields: Floats, out: Floats) -> bool:
    """A compiled function's table for each row, whatever their axes. False if a call fails."""
    flat, field = fields.reshape(stages.size, -1), np.empty(fields.size // stages.size)
    for row in range(stages.size):
        for j in range(field.size):  # A copy, which the function may write to.
            field[j] = flat[row, j]
        if not call(
            address, stages[row], field.ctypes.data, out.ctypes.data + row * out.strides[0]
        ):
            return False
    return True


@unrolled
def _is_exact(data: Floats, start: int, n_pairs: int, width: int) -> bool:
    """Whether each law is right to rounding. It is the usual case, and needs no branch."""
    exact = True
    for pair in range(n_pairs):
        total = 0.0
        for k in range(width):
            chance = data[at(start + pair * width + k)]
            total += chance
            exact &= chance >= 0.0
        exact &= abs(total - 1.0) <= _ROUNDING
    return exact


@unrolled
def _is_sound(data: Floats, indptr: Ints, legal: Mask, table: int, width: int) -> bool:
    """Check and normalise one table of a stack whose laws all have `width` entries."""
    start = table * legal.size * width
    if (
        _is_exact(data, start, legal.size, 2)
        if width == 2
        else _is_exact(data, start, legal.size, width)
    ):
        return True
    return normalise(data, indptr, width, legal, table * legal.size, (table + 1) * legal.size) < 0


@unrolled
def _spread(
    data: Floats,
    indices: Columns,
    start: int,
    mass: Floats,
    policy: Floats,
    row: int,
    states: tuple[int, int],
    out: Floats,
    target: int,
    n_actions: int,
    width: int,
    shared: bool,
) -> None:
    """`_push` for laws of one `width`: dense ones, or those of a shared pattern."""
    now, later = at(row), at(target)
    for x in range(states[0], states[1]):
        there = mass[now, at(x)]
        for u in range(n_actions):
            weight, first = there * policy[now, at(x), u], (x * n_actions + u) * width
            for k in range(width):
                y = at(indices[at(first + k)]) if shared else at(k)
                out[later, y] += weight * data[at(start + first + k)]


@unrolled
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
    (low, high), first = states, table * n_states * n_actions
    now, later = at(row), at(target)
    for y in range(n_states):
        out[later, y] = 0.0
    if indptr.size:
        for x in range(low, high):
            for u in range(n_actions):
                weight = mass[now, at(x)] * policy[now, at(x), u]
                pair = first + x * n_actions + u
                if weight > 0.0:
                    for j in range(at(indptr[at(pair)]), at(indptr[at(pair + 1)])):
                        out[later, indices[j]] += weight * data[j]
    elif indices.size == 2 * n_states * n_actions:
        _spread(
            data, indices, 2 * first, mass, policy, row, states, out, target, n_actions, 2, True
        )
    elif indices.size:
        width = indices.size // (n_states * n_actions)
        _spread(
            data,
            indices,
            first * width,
            mass,
            policy,
            row,
            states,
            out,
            target,
            n_actions,
            width,
            True,
        )
    elif n_states == n_actions == 2:
        _spread(data, indices, 2 * first, mass, policy, row, (0, 2), out, target, 2, 2, False)
    elif n_states * n_actions * n_states < _BLAS_FROM:
        _spread(
            data,
            indices,
            first * n_states,
            mass,
            policy,
            row,
            states,
            out,
            target,
            n_actions,
            n_states,
            False,
        )
    else:
        _push_by_blas(data, first, mass, policy, row, states, out, target)


@kernel
def _push_by_blas(
    data: Floats,
    first: int,
    mass: Floats,
    policy: Floats,
    row: int,
    states: tuple[int, int],
    out: Floats,
    target: int,
) -> None:
    (_, n_states, n_actions), (low, high) = policy.shape, states
    weights = np.empty((high - low) * n_actions)
    for i in range(high - low):
        for u in range(n_actions):
            weights[at(i * n_actions + u)] = mass[row, at(low + i)] * policy[row, at(low + i), u]
    block = data[(first + low * n_actions) * n_states : (first + high * n_actions) * n_states]
    np.dot(weights, block.reshape(weights.size, n_states), out[target])


@unrolled
def _field(mass: Floats, policy: Floats, row: int, fields: Floats, target: int) -> None:
    """One row of flat mean fields, which are joint if they are wider than `mass`."""
    _, n_states, n_actions = policy.shape
    for x in range(n_states):
        if fields.shape[1] == n_states:
            fields[at(target), x] = mass[at(row), x]
        else:
            for u in range(n_actions):
                fields[at(target), x * n_actions + u] = mass[at(row), x] * policy[at(row), x, u]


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


@lean_kernel
def advance(
    data: Floats,
    indptr: Ints,
    indices: Columns,
    legal: Mask,
    policy: Floats,
    mass: Floats,
    fields: Floats,
    row: int,
    source: int,
) -> bool:
    """Normalise the table before `row`; fill `mass[row]` from `source`, then `fields[row]`.

    False if the table is bad. It is one call because the calls are what a small game pays for.
    """
    n_rows, n_states, n_actions = policy.shape
    if row and not _is_sound(data, indptr, legal, row - 1, indices.size // legal.size or n_states):
        return False
    if source >= 0:
        stack = (data, indptr, indices, indptr, n_states, n_actions)
        _push(stack, source, mass, policy, source, (0, n_states), mass, row)
    if row < n_rows:
        _field(mass, policy, row, fields, row)
    return True


@lean_kernel
def forward(
    stack: Transitions,
    terms: LinearTerms,
    legal: Mask,
    parent: Ints,
    policy: Floats,
    mass: Floats,
    field: Floats,
) -> bool:
    """Fill each row of `mass` from its `parent` row. Rows with a negative parent are given.

    Unless `terms` has no width, the tables follow from it, and are written to `stack` on the way;
    `field` is room for one mean field. False if a compiled function fails or gives a bad table.
    """
    n_rows, n_states, _ = policy.shape
    base, which_base, slope, width, address, n_slopes = terms
    data, indptr, indices, which, _, _ = stack
    outcomes = indices.size // legal.size or n_states
    for row in range(n_rows):
        source = parent[row]
        if source >= 0:
            _push(stack, which[source], mass, policy, source, (0, n_states), mass, row)
        if address:
            _field(mass, policy, row, field, 0)
            table = data.ctypes.data + 8 * row * legal.size * outcomes
            if not call(address, which_base[row], field.ctypes.data, table):
                return False
            if not _is_sound(data, indptr, legal, row, outcomes):
                return False
        elif width:
            # Linear tables feed an error in the total mass back into itself.
            total = 0.0
            for x in range(n_states):
                total += mass[row, x]
            for x in range(n_states if abs(total - 1.0) > _ROUNDING else 0):
                mass[row, x] /= total
            _field(mass, policy, row, field, 0)
            _affine_row(base, which_base[row], slope, n_slopes, field, 0, 0.0, data, row)
    return True
