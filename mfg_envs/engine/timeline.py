"""The rows that a sweep covers, the forward sweep over them, and a game's tables along a flow."""

import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple, cast

import numpy as np

from ..base.arrays import FLOAT, Floats, Ints, Mask
from ..base.limits import check_rows
from ..base.recycling import RECYCLE_FROM, Recycler
from ..base.threads import in_threads, state_ranges
from .forward import LinearTerms, advance, forward, push
from .rows import Histories
from .rules import Rules
from .settling import Settler
from .tables import NO_POINTERS, NO_TABLE, Model, Rewards, Transitions
from .transitions import AffineTransitions, FixedTransitions, FunctionTransitions, stack_maker


class Chain(NamedTuple):
    """What follows each row: the rows `children[firsts[row] : firsts[row + 1]]`, by `chances`.

    A child `-1 - i` stands for the terminal reward `i`.
    """

    firsts: Ints
    children: Ints
    chances: Floats
    discount: float
    legal: Mask


class Timeline:
    """The rows that one sweep covers, as a graph. Its methods trust their input.

    Ordinarily they are the game's own rows: a line of steps, a tree of histories, or one row that
    is its own parent and child. With a `length` below the horizon, the rows are all the windows
    of that length laid end to end: window `w` reads steps `w, w + 1, ...` and starts where the
    first step of window `w - 1` leads. So one sweep serves a batch of windows.
    """

    def __init__(self, rules: Rules, length: int | None = None) -> None:
        own, self.rules, self.stationary = rules.rows, rules, rules.rows.stationary
        self.length = length or own.size
        self.n_windows = own.size - self.length + 1
        rows = np.arange(check_rows(self.n_windows * self.length))
        window, offset = np.divmod(rows, self.length)
        #: The game's own row behind each.
        self.rows = window + offset
        self.stages = rules.stages(self.rows)
        #: The row whose agents move into each row; negative for the first ones.
        self.parent = (
            own.parents.copy()
            if self.n_windows == 1
            else np.where(offset > 0, rows - 1, rows - self.length)
        )
        #: The rows that a terminal reward follows.
        self.ends = rows[-own.n_last :] if rules.terminal else rows[:0]
        children = rows if self.stationary else rows[offset >= own.n_first]
        given = own.given_parent[children] if isinstance(own, Histories) else np.ones(children.size)
        self.chain = Chain(
            np.append(self.parent[children], self.ends).searchsorted(np.arange(len(rows) + 1)),
            np.append(children, -1 - np.arange(len(self.ends))),
            np.append(given, np.ones(len(self.ends))),
            rules.discount,
            rules.spaces.legal,
        )
        chances, steps = own.chances[offset], own.steps[offset]
        #: What each row weighs in a window's mean over time, and in its discounted return.
        self.presence = chances / (steps[-1] + 1)
        self.worth = chances * rules.discount**steps / (1 - rules.discount * self.stationary)
        #: The states of each thread. BLAS spreads dense tables over the cores itself.
        self.ranges = state_ranges(
            rules.spaces.n_states,
            rules.spaces.n_actions * (rules.transitions.sparse and not self.stationary),
        )
        self.joint = rules.spaces.joint
        self.shape = (len(rows), rules.spaces.n_states, rules.spaces.n_actions)
        self.by_state = self.shape[:2]
        #: How many threads share work on whole rows.
        self.row_threads = len(state_ranges(len(rows), rules.spaces.legal.size // 5))
        #: Makes an array the size of a policy or a flow.
        self.empty: Callable[[tuple[int, ...]], Floats] = np.empty
        if math.prod(self.shape) >= RECYCLE_FROM:
            self.empty = Recycler().empty
        self._source = source = rules.transitions
        self._transitions_at = source.along(self.stages)
        self._rewards_at = rules.rewards.along(self.stages)
        #: The transitions, if they ignore the mean field.
        self.fixed = (
            self._transitions_at(NO_TABLE) if isinstance(source, FixedTransitions) else None
        )
        terms = LinearTerms(NO_TABLE, NO_POINTERS, NO_TABLE, 0)
        if isinstance(source, AffineTransitions):
            terms = source.terms(self.stages)
        elif isinstance(source, FunctionTransitions):
            width = math.prod(rules.spaces.field_shape)
            terms = LinearTerms(NO_TABLE, self.stages, NO_TABLE, width, source.address)
        self._terms, self._field, self._legal = (
            terms[:],
            np.empty((1, terms.width)),
            rules.spaces.legal_pairs,
        )
        #: Working memory that the backward sweep keeps here between its calls.
        self.scratch: list[Any] = []
        if not isinstance(source, FixedTransitions):
            self._empty_stack = stack_maker(
                rules.spaces,
                len(rows) * (not getattr(source, "returns_matrices", False)),
                source.pattern,
                self.empty,
            )
        self._in_python = isinstance(source, FunctionTransitions) and not source.address
        #: Finds where a stationary game's crowd ends up.
        self.settler = Settler(rules, Timeline) if self.stationary else None

    def field(self, mass: Floats, policy: Floats) -> Floats:
        """The mean field of agents who are spread as `mass` and act by `policy`."""
        return mass[..., None] * policy if self.joint else mass

    def freeze(self, flow: Floats, final: Floats | None = None) -> Model:
        """The tables along `flow`. A terminal reward's function needs the `final` laws too."""
        return self._with_terminal(self._transitions_at(flow), self._rewards_at(flow), final)

    def model(self, mass: Floats, policy: Floats, transitions: Transitions | None = None) -> Model:
        """The tables that a crowd makes. Pass the `transitions` that `forward` found on the way."""
        flow = self.field(mass, policy) if self.joint else mass
        transitions, rewards = transitions or self._transitions_at(flow), self._rewards_at(flow)
        if (terminal := self.rules.terminal) is None:
            return tuple.__new__(Model, (transitions, rewards))
        final = self.final(mass, policy, transitions) if terminal.function else None
        return self._with_terminal(transitions, rewards, final)

    def final(self, mass: Floats, policy: Floats, transitions: Transitions | None = None) -> Floats:
        """The law of the state after each of the `ends`."""
        laws, ends = np.empty((len(self.ends), mass.shape[1])), self.ends
        stack = (
            transitions.using(transitions.which[ends])
            if transitions
            else self._source.along(self.stages[ends])(self.field(mass[ends], policy[ends]))
        )
        for i, row in enumerate(ends.tolist()):
            push(stack[:], stack.which[i], mass, policy, row, (0, stack.n_states), laws[i:])
        return laws

    def ahead(self, values: Floats, terminal: Floats) -> Floats:
        """What each state is worth after each row, given the rows' own `values`."""
        firsts, children, chances, _, _ = self.chain
        later = np.vstack([values, terminal[::-1]]) if terminal.size else values
        rows, result = np.flatnonzero(np.diff(firsts)), np.zeros_like(values)
        if rows.size:
            result[rows] = np.add.reduceat(chances[:, None] * later[children], firsts[rows])
        return result

    def from_the_start(self, values: Floats) -> Floats:
        """Each window's `values` at its first step, as a mean over the noise: `(windows, S)`."""
        if (count := self.rules.rows.n_first) == 1:
            return values[:: self.length]
        return self.worth[None, :count] @ values[:count]

    def _with_terminal(
        self, transitions: Transitions, rewards: Rewards, final: Floats | None
    ) -> Model:
        if self.rules.terminal is not None:
            laws = np.empty((len(self.ends), 0)) if final is None else final
            rewards = rewards._replace(terminal=self.rules.terminal_at(self.rows[self.ends], laws))
        return Model(transitions, rewards)

    def forward(
        self, policy: Floats, starts: Floats | None = None
    ) -> tuple[Floats, Transitions, float]:
        """The law of the state in each row when all play `policy`, and the tables on the way.

        `starts` gives each window its own first law. The third result is 0, except in a stationary
        game, where it is how far the crowd is from rest.
        """
        if self.settler:
            return self.settler.settle(policy)
        mass, parent = self.empty(self.by_state), self.parent
        mass[: self.rules.rows.n_first] = self.rules.initial
        if starts is not None:
            parent = parent.copy()
            parent[:: self.length], mass[:: self.length] = -1, starts
        if not self._in_python:
            stack = self.fixed or self._empty_stack()
            if stack is self.fixed and len(self.ranges) > 1:
                for row in np.flatnonzero(parent >= 0).tolist():
                    self._push(stack, stack.which[parent[row]], mass, policy, parent[row], row)
                return mass, stack, 0.0
            if forward(stack[:], self._terms, self._legal, parent, policy, mass, self._field):
                return mass, stack, 0.0
        # A compiled function that fails is called again from here, to say why.
        source = cast(FunctionTransitions, self._source)
        sweep = self._forward_matrices if source.returns_matrices else self._forward_arrays
        return mass, sweep(source, parent, policy, mass), 0.0

    def _forward_arrays(
        self, source: FunctionTransitions, parent: Ints, policy: Floats, mass: Floats
    ) -> Transitions:
        spaces, stages = self.rules.spaces, self.stages.tolist()
        stack = self._empty_stack()
        fields = np.empty((len(policy), *spaces.field_shape))
        flat, legal, data = fields.reshape(len(policy), -1), spaces.legal_pairs, stack.data
        function, pattern, shape, array = source.function, source.pattern, source.shape, np.ndarray
        tables, parents = data.reshape(-1, *shape), [*parent.tolist(), -1]
        advance(data, NO_POINTERS, pattern, legal, policy, mass, flat, 0, -1)
        for row, t, field in zip(itertools.count(1), stages, fields):
            table = function(t, field)
            if type(table) is not array or table.dtype is not FLOAT or table.shape != shape:
                table = source.as_array(t, table)
            tables[row - 1] = table
            if not advance(
                data, NO_POINTERS, pattern, legal, policy, mass, flat, row, parents[row]
            ):
                source.normalise(stack, stages, row - 1, row)
        return stack

    def _forward_matrices(
        self, source: FunctionTransitions, parent: Ints, policy: Floats, mass: Floats
    ) -> Transitions:
        tables: list[Transitions] = []
        for row, (t, up) in enumerate(zip(self.stages.tolist(), parent.tolist(), strict=True)):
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
