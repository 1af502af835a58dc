"""A game's tables at known mean fields, in the form that the kernels read."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..base.arrays import FLOAT, Columns, Floats, Ints, read_only
from . import sampling

NO_POINTERS = np.empty(0, np.int64)
NO_COLUMNS = np.empty(0, np.uint32)
NO_TABLE = np.empty((0, 0))


class Transitions(NamedTuple):
    """A stack of transition tables, dense or sparse. Row `i` of a model uses table `which[i]`.

    The first three are the parts of a CSR matrix with a row for each (table, state, action). For
    a dense stack `indptr` is empty and `data` holds every entry. A stack with a shared
    pattern has no `indptr` either: all its laws have one width, and `indices` is one table's.
    """

    data: Floats
    indptr: Ints
    indices: Columns
    which: Ints
    n_states: int
    n_actions: int

    @classmethod
    def dense(cls, tables: Floats, which: Ints) -> "Transitions":
        """From an array of shape `(tables, S, A, S)`."""
        return cls(tables.reshape(-1), NO_POINTERS, NO_COLUMNS, which, *tables.shape[1:3])

    @classmethod
    def join(cls, steps: Sequence["Transitions"]) -> "Transitions":
        """One stack from single sparse tables. A step that repeats the last one adds no table."""
        is_new = [i == 0 or step is not steps[i - 1] for i, step in enumerate(steps)]
        kept = [step for step, new in zip(steps, is_new, strict=True) if new]
        offsets = np.cumsum([0, *(step.data.size for step in kept)])
        pointers = [step.indptr[:-1] + at for step, at in zip(kept, offsets, strict=False)]
        return cls(
            np.concatenate([step.data for step in kept]),
            np.concatenate([*pointers, offsets[-1:]]),
            np.concatenate([step.indices for step in kept]),
            np.cumsum(is_new) - 1,
            kept[0].n_states,
            kept[0].n_actions,
        )

    @property
    def sparse(self) -> bool:
        return self.indices.size > 0

    @property
    def width(self) -> int:
        """The entries of each law, where there is no `indptr`."""
        return self.indices.size // (self.n_states * self.n_actions) or self.n_states

    def unshared(self) -> "Transitions":
        """The same stack, with a shared pattern written out for each table."""
        if self.indptr.size or not self.sparse:
            return self
        indices = np.tile(self.indices, self.data.size // self.indices.size)
        return self._replace(indptr=np.arange(0, self.data.size + 1, self.width), indices=indices)

    def using(self, which: Ints) -> "Transitions":
        """The same stack, read in another order."""
        return self._replace(which=which)

    def matrix(self) -> Any:
        """The whole stack as a matrix, dense or CSR, with the rows that `pairs` numbers."""
        if not self.sparse:
            return self.data.reshape(-1, self.n_states)
        from scipy.sparse import csr_array

        data, indptr, indices, *_ = self.unshared()
        return csr_array((data, indices.view(np.int32), indptr), (indptr.size - 1, self.n_states))

    def table(self, row: int) -> Any:
        """One row's table as users see it: `(S, A, S)`, or sparse `(S * A, S)`."""
        size = self.n_states * self.n_actions
        block = self.matrix()[self.which[row] * size : (self.which[row] + 1) * size]
        if self.sparse and not self.indptr.size:
            (block := block.copy()).sum_duplicates()
        return block if self.sparse else read_only(block.reshape(self.n_states, -1, self.n_states))

    def to_dense(self) -> Floats:
        """Every row's table, `(rows, S, A, S)`. For small games only."""
        matrix = self.matrix().toarray() if self.sparse else self.data
        return matrix.reshape(-1, self.n_states, self.n_actions, self.n_states)[self.which]

    def pairs(self, rows: Any, states: Any, actions: Any) -> Any:
        """Where in the stack the law of the next state stands."""
        return (
            states * self.n_actions + actions + self.which[rows] * (self.n_states * self.n_actions)
        )

    def draw(self, rows: Any, states: Ints, actions: Ints, uniforms: Floats) -> Ints:
        """Next states, by inverting each law at `uniforms`."""
        pairs = self.pairs(rows, states, actions).ravel()
        out = np.empty_like(pairs)
        sampling.draw_many(
            self.data, self.indptr, self.indices, self.width, pairs, uniforms.ravel(), out
        )
        return out.reshape(states.shape)


class Rewards(NamedTuple):
    """Row `i` pays `tables[which[i], x, u] + bonus[i, x]`. An empty `bonus` counts as zero.

    The crowding term has no action axis, so keeping it apart spares large games an array the
    size of a policy.
    """

    tables: Floats
    which: Ints
    bonus: Floats
    #: The terminal reward of each of the timeline's `ends`; empty if the game has none.
    terminal: Floats = NO_TABLE

    def pay(self, rows: Any, states: Any, actions: Any) -> Any:
        """The rewards of the given rows, states and actions, which broadcast."""
        reward = self.tables[self.which[rows], states, actions]
        return reward + self.bonus[rows, states] if self.bonus.size else reward

    def to_dense(self) -> Floats:
        """Every row's table, `(rows, S, A)`."""
        tables = self.tables[self.which]
        return tables + self.bonus[:, :, None] if self.bonus.size else tables


class Model(NamedTuple):
    """What one agent faces once the mean field is fixed: an ordinary decision process."""

    transitions: Transitions
    rewards: Rewards


def draw_from(laws: Floats, rows: Ints, uniforms: Floats) -> Ints:
    """An outcome from each of the given rows of the matrix `laws`, by inversion at `uniforms`."""
    out = np.empty(rows.size, np.int64)
    sampling.draw_many(
        laws.ravel(), NO_POINTERS, NO_COLUMNS, laws.shape[-1], rows.ravel(), uniforms.ravel(), out
    )
    return out.reshape(rows.shape)


def collect(
    function: Callable[..., Any],
    steps: list[int],
    fields: Floats,
    shape: tuple[int, ...],
    convert: Callable[[int, Any], Floats],
) -> Floats:
    """A user's table at each step, stacked. `convert` takes what is not float64 of `shape`."""
    # Bytes are the quickest copy, and a copy lets the function reuse its array.
    copies, array = bytearray(), np.ndarray
    for t, field in zip(steps, fields.copy(), strict=True):
        table = function(t, field)
        if type(table) is not array or table.dtype is not FLOAT or table.shape != shape:
            table = convert(t, table)
        copies += table.tobytes()
    return array((len(steps), *shape), FLOAT, copies)


def by_stage(which: Ints, stages: Ints) -> Ints:
    """The table of each of `stages`. `which` names one for each, or repeats from step to step."""
    return which[stages % len(which)]
