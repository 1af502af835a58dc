"""The rows that a sweep covers, the forward sweep over them, and a game's tables along a flow."""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..base.arrays import FLOAT, Floats, Ints, Mask
from ..base.limits import check_rows
from ..base.recycling import RECYCLE_FROM, Recycler
from ..base.threads import in_threads, state_ranges
from .forward import LinearTerms, advance, forward, push
from .rules import Rules
from .tables import NO_POINTERS, NO_TABLE, Model, Transitions
from .transitions import AffineTransitions, FixedTransitions, FunctionTransitions, stack_maker


class Chain(NamedTuple):
    """How the rows follow each other: every `window`-th is a last step."""

    window: int
    discount: float
    legal: Mask


class Timeline:
    """The steps that one sweep covers, as rows. Its methods trust their input.

    Ordinarily row `t` is step `t`. With a `length` below the horizon, the rows are all the
    windows of that length laid end to end: window `w` reads steps `w, w + 1, ...` and starts
    where the first step of window `w - 1` leads. So one sweep serves a batch of windows.
    """

    def __init__(self, rules: Rules, length: int | None = None) -> None:
        self.rules = rules
        self.length = length or rules.horizon
        self.n_windows = rules.horizon - self.length + 1
        rows = np.arange(check_rows(self.n_windows * self.length))
        window, offset = np.divmod(rows, self.length)
        self.steps = window + offset
        self.times = self.steps + rules.first_step
        #: The row whose agents move into each row; negative for the first.
        self.parent = np.where(offset > 0, rows - 1, rows - self.length)
        self.chain = Chain(self.length, rules.discount, rules.spaces.legal)
        self.ranges = state_ranges(rules.spaces.n_states, rules.spaces.n_actions)
        self.joint = rules.spaces.joint
        self.shape = (len(rows), rules.spaces.n_states, rules.spaces.n_actions)
        #: Makes an array the size of a policy or a flow.
        self.empty: Callable[[tuple[int, ...]], Floats] = np.empty
        if len(rows) * rules.spaces.n_states >= RECYCLE_FROM:
            self.empty = Recycler().empty
        self._source = source = rules.transitions
        self._transitions_at = source.along(self.times)
        self._rewards_at = rules.rewards.along(self.times)
        #: The transitions, if they ignore the mean field.
        self.fixed = (
            self._transitions_at(NO_TABLE) if isinstance(source, FixedTransitions) else None
        )
        if not (self.fixed or source.sparse):
            self._empty_stack = stack_maker(rules.spaces, len(rows))
        self._terms = LinearTerms(NO_TABLE, NO_POINTERS, NO_TABLE, 0)
        if isinstance(source, AffineTransitions):
            self._terms = source.terms(self.times)

    def field(self, mass: Floats, policy: Floats) -> Floats:
        """The mean field of agents who are spread as `mass` and act by `policy`."""
        return mass[..., None] * policy if self.joint else mass

    def freeze(self, flow: Floats, transitions: Transitions | None = None) -> Model:
        """The tables along `flow`. Pass the `transitions` that `forward` found on the way."""
        return Model(transitions or self._transitions_at(flow), self._rewards_at(flow))

    def forward(self, policy: Floats, starts: Floats | None = None) -> tuple[Floats, Transitions]:
        """The law of the state in each row when all play `policy`, and the tables on the way.

        `starts` gives each window its own first law.
        """
        mass = self.empty(policy.shape[:2])
        mass[0] = self.rules.initial
        parent = self.parent
        if starts is not None:
            parent = parent.copy()
            parent[:: self.length], mass[:: self.length] = -1, starts
        source = self._source
        if isinstance(source, FunctionTransitions):
            sweep = self._forward_sparse_function if source.sparse else self._forward_dense_function
            return mass, sweep(source, parent, policy, mass)
        stack = self.fixed or self._empty_stack()
        if source.sparse and len(self.ranges) > 1:
            for row in np.flatnonzero(parent >= 0).tolist():
                self._push(stack, stack.which[parent[row]], mass, policy, parent[row], row)
        else:
            forward(stack[:], self._terms[:], parent, policy, mass)
        return mass, stack

    def _forward_dense_function(
        self, source: FunctionTransitions, parent: Ints, policy: Floats, mass: Floats
    ) -> Transitions:
        spaces, times = self.rules.spaces, self.times.tolist()
        stack = self._empty_stack()
        fields = np.empty((len(policy), *spaces.field_shape))
        flat, legal, data = fields.reshape(len(policy), -1), spaces.legal_pairs, stack.data
        function, shape, array = source.function, source.shape, np.ndarray
        tables, parents = data.reshape(-1, *shape), [*parent.tolist(), -1]
        advance(data, legal, policy, mass, flat, 0, -1)
        for row, t, field in zip(itertools.count(1), times, fields):
            table = function(t, field)
            if type(table) is not array or table.dtype is not FLOAT or table.shape != shape:
                table = source.as_dense(t, table)
            tables[row - 1] = table
            if not advance(data, legal, policy, mass, flat, row, parents[row]):
                source.normalise(stack, times, row - 1, row)
        return stack

    def _forward_sparse_function(
        self, source: FunctionTransitions, parent: Ints, policy: Floats, mass: Floats
    ) -> Transitions:
        tables: list[Transitions] = []
        for row, (t, up) in enumerate(zip(self.times.tolist(), parent.tolist(), strict=True)):
            if up >= 0:
                self._push(tables[up], 0, mass, policy, up, row)
            field = self.field(mass[row], policy[row])
            tables.append(source.sparse_step(t, field, tables[-1] if tables else None))
        return Transitions.join(tables)

    def _push(
        self, stack: Transitions, table: int, mass: Floats, policy: Floats, row: int, target: int
    ) -> None:
        """One step of a sparse game, with a range of states for each thread."""
        parts = np.empty((len(self.ranges), stack.n_states))
        step = (stack[:], table, mass, policy, row)
        in_threads(lambda i: push(*step, self.ranges[i], parts[i:]), len(parts))
        parts.sum(axis=0, out=mass[target])
