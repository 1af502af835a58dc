"""The three ways in which a game can state its transitions: tables, linear terms, a function.

`along(times)` does once what depends on the times alone. It returns a function from those steps'
mean fields to a checked stack of tables.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..base.arrays import Floats, Ints, is_sparse, to_floats
from ..base.errors import GameError
from ..base.memory import require_memory
from ..base.sparse import checked_csr
from .forward import LinearTerms, affine, nonzeros
from .spaces import Spaces, check_shape
from .tables import NO_COLUMNS, NO_POINTERS, Transitions, by_time, collect

TransitionsAt = Callable[[Floats], Transitions]
_FIRST = np.zeros(1, np.int64)


class FixedTransitions:
    """Tables that ignore the mean field: one, or one for each step."""

    def __init__(self, tables: Any, spaces: Spaces, horizon: int) -> None:
        if is_sparse(tables):
            tables = [tables]
        if isinstance(tables, list | tuple) and any(map(is_sparse, tables)):
            if len(tables) not in (1, horizon):
                raise GameError(f"transition has {len(tables)} tables for {horizon} steps.")
            label = _label(len(tables))
            steps = [_sparse_table(table, spaces, label(t)) for t, table in enumerate(tables)]
            self.stack = Transitions.join(steps) if len(steps) > 1 else steps[0]
        else:
            dense = _dense_tables("transition", tables, spaces, horizon)
            spaces.normalise_transitions(
                dense.reshape(-1), NO_POINTERS, 0, len(dense), _label(len(dense))
            )
            self.stack = Transitions.dense(dense, np.arange(len(dense)))
        self.sparse, self.definition = self.stack.sparse, self.stack[:4]

    def along(self, times: Ints) -> TransitionsAt:
        stack = self.stack.using(by_time(self.stack.which, times))
        return lambda fields: stack


class AffineTransitions:
    """Dense tables that are linear in the mean field."""

    sparse = False

    def __init__(self, base: Any, slope: Any, spaces: Spaces, horizon: int) -> None:
        if is_sparse(base) or is_sparse(slope):
            raise GameError(
                "An Affine transition must be dense. A function may return sparse ones."
            )
        self.spaces = spaces
        base = _dense_tables("transition's base", base, spaces, horizon)
        slope = to_floats("transition's slope", slope)
        axes = "(states, actions, states, *mean field)"
        check_shape("transition's slope", slope, {base.shape[1:] + spaces.field_shape: axes})
        base[:, ~spaces.legal] = 0.0
        slope[~spaces.legal] = 0.0
        self.base = base.reshape(len(base), -1)
        slope = slope.reshape(self.base.shape[1], -1)
        self.slope, self.width = nonzeros(slope), slope.shape[1]
        self.which = np.arange(len(base))
        self.definition = (self.base, self.slope)
        self._check_corners(slope)

    def _check_corners(self, slope: Floats) -> None:
        """Every mean field is a mixture of those with all agents in one place."""
        spaces, label = self.spaces, _label(len(self.base))
        for m in range(self.width):
            if spaces.joint and not spaces.legal_pairs[m]:
                continue
            where = f", with all agents in {spaces.pair(m) if spaces.joint else spaces.state(m)},"
            corner = (self.base + slope[:, m]).reshape(-1)
            names = [label(t) + where for t in range(len(self.base))]
            spaces.normalise_transitions(corner, NO_POINTERS, 0, len(names), names.__getitem__)

    def terms(self, times: Ints) -> LinearTerms:
        return LinearTerms(self.base, by_time(self.which, times), self.slope, self.width)

    def along(self, times: Ints) -> TransitionsAt:
        empty_stack, terms = stack_maker(self.spaces, len(times)), self.terms(times)

        def at(fields: Floats) -> Transitions:
            stack = empty_stack()
            affine(terms[:], fields, 0.0, stack.data)
            return stack

        return at


class FunctionTransitions:
    """A user's function, whose every answer is checked."""

    def __init__(self, function: Callable[..., Any], spaces: Spaces, field: Floats) -> None:
        self.function = self.definition = function
        self.spaces = spaces
        self.shape = (spaces.n_states, spaces.n_actions, spaces.n_states)
        self.sparse = is_sparse(function(0, field.copy()))

    def along(self, times: Ints) -> TransitionsAt:
        steps, rows = times.tolist(), np.arange(len(times))

        def sparse_at(fields: Floats) -> Transitions:
            tables: list[Transitions] = []
            for t, field in zip(steps, fields, strict=True):
                tables.append(self.sparse_step(t, field, tables[-1] if tables else None))
            return Transitions.join(tables)

        def dense_at(fields: Floats) -> Transitions:
            stack = Transitions.dense(
                collect(self.function, steps, fields, self.shape, self.as_dense), rows
            )
            self.normalise(stack, steps, 0, len(steps))
            return stack

        if not self.sparse:
            _require_room(self.spaces, len(steps))
        return sparse_at if self.sparse else dense_at

    def normalise(self, stack: Transitions, steps: list[int], first: int, last: int) -> None:
        """Check rows `first..last` of a dense stack, whose rows stand for `steps`."""
        self.spaces.normalise_transitions(
            stack.data, NO_POINTERS, first, last, lambda row: self.name(steps[row])
        )

    def as_dense(self, t: int, table: Any) -> Floats:
        """Any answer of the function as an `(S, A, S)` array, whose entries are still to check."""
        if is_sparse(table):
            return _sparse_table(table, self.spaces, self.name(t)).to_dense()[0]
        table = to_floats(self.name(t), table)
        check_shape(self.name(t), table, {self.shape: "(states, actions, states)"})
        return table

    def sparse_step(self, t: int, field: Floats, last: Transitions | None) -> Transitions:
        """One checked table. It is `last` itself if the two are equal, to be stored once."""
        step = _sparse_table(self.function(t, field.copy()), self.spaces, self.name(t))
        parts = ("data", "indices", "indptr")
        if last and all(np.array_equal(getattr(step, p), getattr(last, p)) for p in parts):
            return last
        return step

    @staticmethod
    def name(t: int) -> str:
        return f"transition(t={t}, mu)"


TransitionSource = FixedTransitions | AffineTransitions | FunctionTransitions


def _require_room(spaces: Spaces, n_rows: int) -> int:
    """The size of `n_rows` dense tables, if they fit."""
    size = n_rows * spaces.legal.size * spaces.n_states
    require_memory(
        8 * size,
        "Holding this game's dense transition tables",
        "Return SciPy sparse matrices from `transition`.",
    )
    return size


def stack_maker(spaces: Spaces, n_rows: int) -> Callable[[], Transitions]:
    """Makes room for one dense table in each row."""
    size = _require_room(spaces, n_rows)
    rest = (NO_POINTERS, NO_COLUMNS, np.arange(n_rows), spaces.n_states, spaces.n_actions)
    return lambda: Transitions(np.empty(size), *rest)


def _label(n_tables: int) -> Callable[[int], str]:
    return lambda t: f"transition at t={t}" if n_tables > 1 else "transition"


def _dense_tables(what: str, tables: Any, spaces: Spaces, horizon: int) -> Floats:
    step = (spaces.n_states, spaces.n_actions, spaces.n_states)
    array = to_floats(what, tables)
    axes = {step: "(states, actions, states)", (horizon, *step): "(steps, states, actions, states)"}
    check_shape(what, array, axes)
    return array.reshape(-1, *step)


def _sparse_table(table: Any, spaces: Spaces, what: str) -> Transitions:
    from scipy.sparse import csr_array

    shape = (spaces.legal.size, spaces.n_states)
    if not is_sparse(table):
        table = _dense_tables(what, table, spaces, 1).reshape(shape)
    check_shape(what, table, {shape: "(states * actions, states)"})
    matrix = checked_csr(what, table) if is_sparse(table) else csr_array(table)
    matrix.sum_duplicates()
    indptr, indices = matrix.indptr.astype(np.int64), matrix.indices.astype(np.uint32)
    spaces.normalise_transitions(matrix.data, indptr, 0, 1, lambda _: what)
    return Transitions(matrix.data, indptr, indices, _FIRST, spaces.n_states, spaces.n_actions)
