"""The law of a stationary game's crowd: its long-run average from the initial law.

Under fixed tables that is linear algebra. Where the crowd moves its own dynamics, which law it
comes to depends on the way there, so it is followed step by step until it rests.
"""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ..base.arrays import Floats
from ..base.compiler import kernel
from .forward import push
from .markov import DENSE_UP_TO, chain_of, long_run
from .rows import Unrolled
from .rules import Rules
from .tables import Transitions
from .transitions import FixedTransitions

#: A crowd that is still on the move after this many steps counts as one that never settles.
MOST_STEPS = 50_000
_SHORTEST_BLOCK, _LONGEST_BLOCK, _NUMBERS_PER_BLOCK = 32, 1024, 2_000_000
# What a block of steps costs before its first step.
_SECONDS_PER_BLOCK = 8e-5
_AT_REST, _LEAP_FROM, _LONGEST_LEAP, _NUDGE = 2e-15, 400, 0.01, 1e-7


class Settler:
    """`line(rules)` makes the timeline on which it follows the crowd."""

    def __init__(self, rules: Rules, line: Callable[[Rules], Any]) -> None:
        self.rules, spaces = rules, rules.spaces
        self._line = functools.cache(lambda n: line(replace(rules, rows=Unrolled(n))))
        self._at = functools.cache(lambda n: rules.transitions.along(np.zeros(n, np.int64)))
        entries = spaces.legal.size * (4 if rules.transitions.sparse else spaces.n_states)
        self._longest = int(np.clip(_NUMBERS_PER_BLOCK // entries, 4, _LONGEST_BLOCK))
        self._can_leap = spaces.n_states <= DENSE_UP_TO and spaces.n_states * entries <= 1e7
        self._seconds_per_step = 3e-8 + 2e-9 * entries + 5e-6 * rules.calls_python
        cheap = max(int(_SECONDS_PER_BLOCK / self._seconds_per_step), _SHORTEST_BLOCK)
        self._first = min(1 << cheap.bit_length() - 1, self._longest)
        #: An estimate of the time spent on following crowds, from the steps taken.
        self.seconds = 0.0

    def settle(self, policy: Floats) -> tuple[Floats, Transitions, float]:
        """The law, the table there, and the L1 distance that the crowd still moves in a step."""
        law, swing = self.rules.initial, 0.0
        if isinstance(self.rules.transitions, FixedTransitions):
            stack = self.rules.transitions.stack
            law = self._in_shares(long_run(chain := chain_of(stack, 0, policy[0]), law))
        else:
            law, swing = self._follow(policy)
            chain = chain_of(stack := self._tables(law[None], policy), 0, policy[0])
        return law[None], stack, max(float(abs(law @ chain - law).sum()), swing)

    def _follow(self, policy: Floats) -> tuple[Floats, float]:
        law, taken, size, was_still = self.rules.initial, 0, self._first, False
        while True:
            laws, stack, _ = self._line(size).forward(policy.repeat(size, axis=0), law[None])
            self.seconds += _SECONDS_PER_BLOCK + size * self._seconds_per_step
            law, taken = self._in_shares(laws[-1]), taken + size
            step = (moves := abs(laws[-1] - laws[-2])).sum()
            # A tiny mass may yet grow or die out, so it must rest too, or have had one more block.
            if step <= _AT_REST and (was_still or (moves <= 1e-14 * law + 1e-30).all()):
                return law, 0.0
            was_still = step <= _AT_REST
            if _alike(stack, 0, stack, size - 2) and _alike(stack, 0, stack, size - 1):
                limit = self._in_shares(long_run(chain_of(stack, 0, policy[0]), law))
                if _alike(stack, 0, self._tables(limit[None], policy), 0):
                    return limit, 0.0
            if taken >= MOST_STEPS or (
                taken > 2 * _LONGEST_BLOCK and size == self._longest and _keeps_swinging(laws)
            ):
                # A smooth window averages a cycle of any period far better than a flat one.
                weights = np.sin(np.pi * np.arange(size) / size) ** 8
                return self._in_shares(weights @ laws), float(step)
            if self._can_leap and taken >= _LEAP_FROM and step < 0.01 * _LONGEST_LEAP:
                law, size, taken = self._leap(law, policy), min(_SHORTEST_BLOCK, size), taken + 100
            else:
                size = min(2 * size, self._longest)

    def _leap(self, law: Floats, policy: Floats) -> Floats:
        """Go ahead by the linearised dynamics, for as many steps as they can be trusted.

        Near a resting point that attracts, this is Newton's step. It leaves one that repels.
        """
        n = len(law)
        self.seconds += 2e-4 + n * self._seconds_per_step + 2e-9 * n**3
        laws = np.vstack([law + _NUDGE * np.eye(n), law])
        stack = self._tables(laws / laws.sum(axis=1, keepdims=True), policy)
        ahead = np.empty((n + 1, n))
        for row in range(n + 1):
            push(stack[:], stack.which[row], law[None], policy, 0, (0, n), ahead[row:])
        slope = chain_of(stack, n, policy[0]) + (ahead[:n] - ahead[n]) / _NUDGE
        room = np.minimum(0.75 * law, _LONGEST_LEAP) + 1e-30
        return self._in_shares((law + _sum_of_steps(ahead[n] - law, slope, room)).clip(0))

    def _tables(self, laws: Floats, policy: Floats) -> Transitions:
        return self._at(len(laws))(laws[..., None] * policy if self.rules.spaces.joint else laws)

    def _in_shares(self, law: Floats) -> Floats:
        """`law`, with each population's mass put back where rounding has moved it."""
        if not (parts := self.rules.populations):
            return law / law.sum()
        return np.concatenate([law[it.states] * (it.share / law[it.states].sum()) for it in parts])


@kernel
def _sum_of_steps(step: Floats, slope: Floats, room: Floats) -> Floats:
    """`step @ (I + slope + slope^2 + ...)`, with twice the terms each time, while it has `room`."""
    for _ in range(26):
        more, fits, added, total = np.dot(step, slope), True, 0.0, 0.0
        for x in range(len(step)):
            added, total = added + abs(more[x]), total + abs(step[x])
            more[x] += step[x]
            fits &= abs(more[x]) <= room[x]
        if not fits or added < 1e-4 * total:
            break
        step, slope = more, np.dot(slope, slope)
    return step


def _alike(stack: Transitions, row: int, other: Transitions, its_row: int) -> bool:
    if stack.indptr.size:
        return not (stack.table(row) != other.table(its_row)).nnz
    size = stack.n_states * stack.n_actions * stack.width
    one, two = (it.data[it.which[i] * size :][:size] for it, i in ((stack, row), (other, its_row)))
    return np.array_equal(one, two)


def _keeps_swinging(laws: Floats) -> bool:
    """Whether the crowd goes round, and moves as much in the second half as in the first."""
    early, late = map(np.sum, np.array_split(abs(np.diff(laws, axis=0))[1:], 2))
    return bool(late >= 0.999 * early and late > 20 * abs(laws[-1] - laws[0]).sum() + 1e-6)
