"""The ways in which a game can state its transitions: tables, linear terms, or a function.

`along(stages)` does once what depends on the stages alone. It returns a function from those stages'
mean fields to a checked stack of tables.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..base.arrays import Columns, Floats, Ints, is_sparse, to_floats
from ..base.errors import GameError
from ..base.memory import require_memory
from ..base.sparse import checked_csr
from .compiled import address_of
from .forward import LinearTerms, affine, call_rows, nonzeros
from .spaces import Spaces, check_shape
from .staged import call_name
from .tables import NO_COLUMNS, NO_POINTERS, Transitions, by_stage, collect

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
            label = step_label("transition", len(tables))
            steps = [sparse_table(table, spaces, label(t)) for t, table in enumerate(tables)]
            self.stack = Transitions.join(steps) if len(steps) > 1 else steps[0]
        else:
            dense = dense_tables("transition", tables, spaces, horizon)
            spaces.normalise_transitions(
                dense.reshape(-1), NO_POINTERS, 0, len(dense), step_label("transition", len(dense))
            )
            self.stack = Transitions.dense(dense, np.arange(len(dense)))
        self.sparse, self.definition = self.stack.sparse, self.stack[:4]

    def along(self, stages: Ints) -> TransitionsAt:
        stack = self.stack.using(by_stage(self.stack.which, stages))
        return lambda fields: stack


class AffineTransitions:
    """Dense tables that are linear in the mean field."""

    sparse, pattern, n_slopes = False, NO_COLUMNS, 1

    def __init__(self, base: Any, slope: Any, spaces: Spaces, horizon: int) -> None:
        if is_sparse(base) or is_sparse(slope):
            raise GameError(
                "An Affine transition must be dense. A function may return sparse ones."
            )
        self.spaces = spaces
        base = dense_tables("transition's base", base, spaces, horizon)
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
        spaces, label = self.spaces, step_label("transition", len(self.base))
        for m in range(self.width):
            if spaces.joint and not spaces.legal_pairs[m]:
                continue
            where = f", with all agents in {spaces.pair(m) if spaces.joint else spaces.state(m)},"
            corner = (self.base + slope[:, m]).reshape(-1)
            names = [label(t) + where for t in range(len(self.base))]
            spaces.normalise_transitions(corner, NO_POINTERS, 0, len(names), names.__getitem__)

    @classmethod
    def in_turn(cls, bases: Floats, slopes: list[Floats], spaces: Spaces) -> "AffineTransitions":
        """From checked parts: a flat base for each stage, and slopes that stages take in turn."""
        self, most = cls.__new__(cls), max(map(len, slopes))
        self.spaces, self.width = spaces, math.prod(spaces.field_shape)
        self.base, self.which, self.n_slopes = bases, np.arange(len(bases)), len(slopes)
        self.slope = np.vstack([np.pad(it, ((0, most - len(it)), (0, 0))) for it in slopes])
        self.definition = (self.base, self.slope)
        return self

    def terms(self, stages: Ints) -> LinearTerms:
        which = by_stage(self.which, stages)
        return LinearTerms(self.base, which, self.slope, self.width, 0, self.n_slopes)

    def along(self, stages: Ints) -> TransitionsAt:
        empty_stack, terms = stack_maker(self.spaces, len(stages)), self.terms(stages)

        def at(fields: Floats) -> Transitions:
            stack = empty_stack()
            affine(terms[:], fields, 0.0, stack.data)
            return stack

        return at


class FunctionTransitions:
    """A user's function, whose every answer is checked.

    With `successors`, `(S, A, K)`, it returns only their chances, and that pattern is shared.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        spaces: Spaces,
        field: Floats,
        successors: Ints | None = None,
    ) -> None:
        self.function, self.spaces = function, spaces
        self.definition = function if successors is None else (function, successors)
        self.pattern = NO_COLUMNS if successors is None else successors.astype(np.uint32).ravel()
        self.shape = (
            (*spaces.legal.shape, spaces.n_states) if successors is None else successors.shape
        )
        #: Whether each answer is a sparse matrix, with a pattern of its own.
        self.returns_matrices = successors is None and is_sparse(function(0, field.copy()))
        self.sparse = self.returns_matrices or successors is not None

    @property
    def address(self) -> int:
        return address_of(self.function, self.spaces.field_shape, self.shape)

    def along(self, stages: Ints) -> TransitionsAt:
        steps = stages.tolist()

        def matrices_at(fields: Floats) -> Transitions:
            tables: list[Transitions] = []
            for t, field in zip(steps, fields, strict=True):
                tables.append(self.sparse_step(t, field, tables[-1] if tables else None))
            return Transitions.join(tables)

        def arrays_at(fields: Floats) -> Transitions:
            stack = empty_stack()
            out = stack.data.reshape(len(steps), -1)
            if not (address and call_rows(address, stages, np.ascontiguousarray(fields), out)):
                tables = collect(self.function, steps, fields, self.shape, self.as_array)
                stack = stack._replace(data=tables.reshape(-1))
            self.normalise(stack, steps, 0, len(steps))
            return stack

        if self.returns_matrices:
            return matrices_at
        empty_stack, address = stack_maker(self.spaces, len(steps), self.pattern), self.address
        return arrays_at

    def normalise(self, stack: Transitions, steps: list[int], first: int, last: int) -> None:
        """Check rows `first..last` of a stack of arrays, whose rows stand for `steps`."""
        self.spaces.normalise_transitions(
            stack.data,
            NO_POINTERS,
            first,
            last,
            lambda row: self.name(steps[row]),
            self.pattern.size and stack.width,
        )

    def as_array(self, t: int, table: Any) -> Floats:
        """Any answer of the function as an array of its shape, whose entries are still to check."""
        if is_sparse(table) and not self.pattern.size:
            return sparse_table(table, self.spaces, self.name(t)).to_dense()[0]
        table = to_floats(self.name(t), table)
        last = "successors" if self.pattern.size else "states"
        check_shape(self.name(t), table, {self.shape: f"(states, actions, {last})"})
        return table

    def sparse_step(self, t: int, field: Floats, last: Transitions | None) -> Transitions:
        """One checked table. It is `last` itself if the two are equal, to be stored once."""
        step = sparse_table(self.function(t, field.copy()), self.spaces, self.name(t))
        parts = ("data", "indices", "indptr")
        if last and all(np.array_equal(getattr(step, p), getattr(last, p)) for p in parts):
            return last
        return step

    def name(self, t: int) -> str:
        return call_name("chance" if self.pattern.size else "transition", self.function, t)


TransitionSource = FixedTransitions | AffineTransitions | FunctionTransitions


def stack_maker(
    spaces: Spaces, n_rows: int, pattern: Columns = NO_COLUMNS, empty: Any = np.empty
) -> Callable[[], Transitions]:
    """Makes room for one table in each row: a dense one, or the chances of a shared `pattern`."""
    size = n_rows * (pattern.size or spaces.legal.size * spaces.n_states)
    remedy = (
        "Shorten the horizon." if pattern.size else "Use Successors, or return sparse matrices."
    )
    require_memory(8 * size, "Holding this game's transition tables", remedy)
    rest = (NO_POINTERS, pattern, np.arange(n_rows), spaces.n_states, spaces.n_actions)
    return lambda: tuple.__new__(Transitions, (empty((size,)), *rest))


def step_label(name: str, n_tables: int) -> Callable[[int], str]:
    """Names each of a stack's tables in an error."""
    return lambda t: f"{name} at t={t}" if n_tables > 1 else name


def by_step(what: str, given: Any, shape: tuple[int, ...], axes: str, horizon: int) -> Floats:
    """One table of `shape` or one for each step, as a stack."""
    array = to_floats(what, given)
    check_shape(what, array, {shape: f"({axes})", (horizon, *shape): f"(steps, {axes})"})
    return array.reshape(-1, *shape)


def dense_tables(what: str, tables: Any, spaces: Spaces, horizon: int) -> Floats:
    shape = (*spaces.legal.shape, spaces.n_states)
    return by_step(what, tables, shape, "states, actions, states", horizon)


def sparse_table(table: Any, spaces: Spaces, what: str) -> Transitions:
    from scipy.sparse import csr_array

    shape = (spaces.legal.size, spaces.n_states)
    if not is_sparse(table):
        table = dense_tables(what, table, spaces, 1).reshape(shape)
    where = f" of population {spaces.population!r}" if spaces.population else ""
    check_shape(what + where, table, {shape: "(states * actions, states)"})
    matrix = checked_csr(what, table) if is_sparse(table) else csr_array(table)
    matrix.sum_duplicates()
    indptr, indices = matrix.indptr.astype(np.int64), matrix.indices.astype(np.uint32)
    spaces.normalise_transitions(matrix.data, indptr, 0, 1, lambda _: what)
    return Transitions(matrix.data, indptr, indices, _FIRST, spaces.n_states, spaces.n_actions)
