"""The Markov chain of one policy under one table: its long run and its resolvent."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..base.arrays import Floats, is_sparse
from ..base.compiler import at, kernel
from .tables import Transitions

#: Up to this many states, dense linear algebra is the quicker, whatever the table.
DENSE_UP_TO = 300
# Each solve of a large chain averages over about the inverse of this many steps.
_RESTART = 1e-7
_LEAST_SOLVES, _MOST_SOLVES = 5, 200


def chain_of(stack: Transitions, row: int, policy: Floats) -> Any:
    """The `(S, S)` matrix of a row's table under `policy`, `(S, A)`. A large one stays sparse."""
    n_states, n_actions = policy.shape
    if stack.sparse and n_states > DENSE_UP_TO:
        from scipy.sparse import csr_array

        pairs, firsts = np.arange(policy.size), np.arange(0, policy.size + 1, n_actions)
        return csr_array((policy.ravel(), pairs, firsts)) @ stack.table(row)
    _mix(stack[:], row, policy, matrix := np.zeros((n_states, n_states)))
    return matrix


def resolvent(matrix: Any, discount: float) -> Callable[[Floats], Floats]:
    """Solves `x = b + discount * matrix @ x` for any `b`, from one factorisation."""
    if is_sparse(matrix):
        from scipy.sparse import eye_array
        from scipy.sparse.linalg import splu

        system = (eye_array(matrix.shape[0]) - discount * matrix).tocsc()
        # The diagonal dominates, so it needs no pivots, which would fill the factors.
        return splu(system, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}).solve
    from scipy.linalg.lapack import dgetrf, dgetrs

    system = np.multiply(matrix, -discount, order="C")
    system.reshape(-1)[:: len(matrix) + 1] += 1.0
    factors, pivots, _ = dgetrf(system.T, overwrite_a=True)
    return lambda given: dgetrs(factors, pivots, given, trans=1)[0]


def long_run(matrix: Any, initial: Floats) -> Floats:
    """The limit of the average of `initial @ matrix ** t`, for any chain."""
    if len(initial) <= DENSE_UP_TO:
        return _eliminate(matrix, initial)
    solve, law = resolvent(matrix.T, 1 - _RESTART), initial
    for count in range(_MOST_SOLVES):
        last, law = law, np.maximum(solve(law), 0.0)
        law /= law.sum()
        if count >= _LEAST_SOLVES and abs(law - last).sum() < 1e-14:
            break
    return law


@kernel
def _mix(stack: Transitions, row: int, policy: Floats, out: Floats) -> None:
    data, indptr, indices, which, n_states, n_actions = stack
    width = indices.size // (n_states * n_actions) or n_states
    for x in range(n_states):
        for u in range(n_actions):
            pair = x * n_actions + u
            own = which[row] * n_states * n_actions + pair
            start = indptr[own] if indptr.size else own * width
            for k in range(indptr[own + 1] - start if indptr.size else width):
                place = start + k if indptr.size else pair * width + k
                y = at(indices[at(place)]) if indices.size else at(k)
                out[x, y] += policy[x, u] * data[at(start + k)]


@kernel
def _eliminate(matrix: Floats, initial: Floats) -> Floats:
    """Take the states out of the chain one by one, and put them back in reverse.

    It subtracts nothing, so even a mass of 1e-200 is right to rounding. A state that no longer
    leads to any other stays in: it is the last of a closed class, and collects that class's mass.
    """
    n = len(initial)
    moves, arrived, exits = matrix.copy(), initial.copy(), np.zeros(n)
    is_in = np.ones(n, np.bool_)
    for k in range(n):
        moves[k, k], low, high = 0.0, n, 0
        for j in range(n):
            if is_in[j] and moves[k, j] > 0.0:
                exits[k], low, high = exits[k] + moves[k, j], min(low, j), j + 1
        if exits[k] < 1e-290:
            continue
        is_in[k] = False
        onward = moves[k] * is_in / exits[k]
        for i in range(n):
            through = moves[i, k] if is_in[i] else 0.0
            for j in range(at(low), at(high if through > 0.0 else low)):
                moves[i, j] += through * onward[j]
        for j in range(low, high):
            arrived[j] += arrived[k] * onward[j]

    law, root = np.zeros(n), np.arange(n)
    for k in range(n):
        law[k] = 1.0 if is_in[k] else 0.0
    for k in range(n - 1, -1, -1):
        for i in range(0 if is_in[k] else n):
            if i != k and law[i] * moves[i, k] > 0.0:
                law[k], root[k] = law[k] + law[i] * moves[i, k] / exits[k], root[i]
        if law[k] > 1e10:
            scale = 1 / law[k]
            for i in range(n):
                law[i] *= scale if root[i] == root[k] else 1.0
    totals = np.zeros(n)
    for k in range(n):
        totals[root[k]] += law[k]
    for k in range(n):
        law[k] = law[k] / totals[root[k]] * arrived[root[k]] if law[k] > 0.0 else 0.0
    return law
