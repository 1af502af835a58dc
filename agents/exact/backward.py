"""The compiled backward sweep. It trusts its input.

Q_t(x, u) = r_t(x, u) + discount * sum_y p_t(y | x, u) V_{t+1}(y),    V_t = backup(Q_t)
"""

import math
from typing import NamedTuple

import numpy as np

from mfg_envs.base.arrays import Columns, Floats, Mask
from mfg_envs.base.compiler import at, kernel, lean_kernel, unrolled
from mfg_envs.base.exponential import exp_into
from mfg_envs.engine.tables import Rewards, Transitions
from mfg_envs.engine.timeline import Chain

from ..concepts.rules import (
    GREEDY,
    LOGIT,
    NO_CHOICE,
    OPTIMAL,
    OWN_CHOICE,
    POLICY_WITH_ENTROPY,
    SOFT,
    TIE,
)

_BLAS_FROM = 2048
# Small blocks let the processor fetch the next one from memory while it computes on this one.
_BLOCK = 32
# Stands in for an illegal action's -inf, so that a probability of 0 times it is 0.
_LOWEST = -np.finfo(np.float64).max


class Rule(NamedTuple):
    """A backup and a choice, as numbered in `concepts.rules`. Some backups read `policy`."""

    backup: int
    choice: int
    temperature: float
    policy: Floats


class Sweep(NamedTuple):
    """The state values, and three more results that are empty if unwanted.

    `regret` is each state's value less the mean of its action values under the given policy.
    """

    values: Floats
    q: Floats
    response: Floats
    regret: Floats


@unrolled
def _look_ahead(
    chain: Chain, values: Floats, terminal: Floats, row: int, ahead: Floats, n_states: int
) -> bool:
    """What each state is worth after `row`, discounted. False if nothing follows."""
    firsts, children, chances, discount, _ = chain
    for i in range(firsts[at(row)], firsts[at(row + 1)]):
        child, weight, more = children[at(i)], discount * chances[at(i)], i > firsts[at(row)]
        for y in range(n_states):
            value = values[at(child), y] if child >= 0 else terminal[at(-1 - child), y]
            ahead[y] = weight * value + ahead[y] if more else weight * value
    return firsts[at(row)] < firsts[at(row + 1)]


@unrolled
def _expect_at_width(
    data: Floats,
    indices: Columns,
    start: int,
    pairs: tuple[int, int],
    ahead: Floats,
    out: Floats,
    width: int,
) -> None:
    first, count = pairs
    if indices.size:
        for pair in range(count):
            total, own = 0.0, (first + pair) * width
            for k in range(width):
                total += data[at(start + own + k)] * ahead[at(indices[at(own + k)])]
            out[pair] = total
    else:
        for pair in range(count):
            total, own = 0.0, (first + pair) * width
            for k in range(width):
                total += data[at(start + own + k)] * ahead[k]
            out[pair] = total


@kernel
def _expect_by_blas(
    stack: Transitions, row: int, pairs: tuple[int, int], ahead: Floats, out: Floats
) -> None:
    (data, _, _, which, n_states, n_actions), (first, count) = stack, pairs
    start = (which[row] * n_states * n_actions + first) * n_states
    np.dot(data[start : start + count * n_states].reshape(count, n_states), ahead, out[:count])


@unrolled
def _expect(
    stack: Transitions, row: int, pairs: tuple[int, int], ahead: Floats, out: Floats, n_states: int
) -> None:
    """The mean of `ahead` under the laws of `pairs`, which is (the first, how many)."""
    data, indptr, indices, which, _, n_actions = stack
    table = which[at(row)] * n_states * n_actions
    if indptr.size:
        for pair in range(pairs[1]):
            total, own = 0.0, table + pairs[0] + pair
            for j in range(at(indptr[at(own)]), at(indptr[at(own + 1)])):
                total += data[j] * ahead[indices[j]]
            out[pair] = total
    elif indices.size == 2 * n_states * n_actions:
        _expect_at_width(data, indices, 2 * table, pairs, ahead, out, 2)
    elif indices.size == 0 and n_states * n_actions * n_states >= _BLAS_FROM:
        _expect_by_blas(stack, row, pairs, ahead, out)
    elif indices.size == 0:
        _expect_at_width(data, indices, table * n_states, pairs, ahead, out, n_states)
    else:
        width = indices.size // (n_states * n_actions)
        _expect_at_width(data, indices, table * width, pairs, ahead, out, width)


@unrolled
def _action_values(
    pay: Rewards,
    legal: Mask,
    out: Sweep,
    row: int,
    block: tuple[int, int],
    n_actions: int,
    gap: Floats,
) -> None:
    """`gap` comes with what follows each action, and leaves with its value less the best one's.

    The best goes to `out`.
    """
    (rewards, which, bonus, _), (values, q_out, _, _), (corner, count) = pay, out, block
    now, first = at(row), corner * n_actions
    paid = which[now] * legal.size + first
    for j in range(count * n_actions):
        q = gap[j] + rewards.flat[at(paid + j)]
        gap[j] = q if legal.flat[at(first + j)] else -np.inf
    for i in range(count if bonus.size else 0):
        for u in range(n_actions):
            gap[at(i * n_actions + u)] += bonus[now, at(corner + i)]
    for j in range(count * n_actions if q_out.size else 0):
        q_out.flat[at(row * legal.size + first + j)] = gap[j]
    for i in range(count):
        best, own = gap[at(i * n_actions)], i * n_actions
        for u in range(1, n_actions):
            best = gap[at(own + u)] if gap[at(own + u)] > best else best
        for u in range(n_actions):
            gap[at(own + u)] -= best
        values[now, at(corner + i)] = best


@unrolled
def _sum(odds: Floats, i: int, n_actions: int) -> float:
    total = 0.0
    for u in range(n_actions):
        total += odds[at(i * n_actions + u)]
    return total


@unrolled
def _mean(policy: Floats, first: int, gap: Floats, i: int, n_actions: int) -> float:
    """Of the gaps of the block's state `i`, whose row of `policy` is that far after `first`."""
    total = 0.0
    for u in range(n_actions):
        j = i * n_actions + u
        total += policy.flat[at(first + j)] * max(gap[at(j)], _LOWEST)
    return total


@unrolled
def _choose_and_back_up(
    rule: Rule,
    out: Sweep,
    row: int,
    block: tuple[int, int],
    n_actions: int,
    gap: Floats,
    odds: Floats,
) -> bool:
    """Turn each state's best action value in `out` into its value. False on overflow."""
    (backup, choice, temperature, policy), (values, _, response, regret), (corner, count) = (
        rule,
        out,
        block,
    )
    now, first, finite = at(row), (row * values.shape[1] + corner) * n_actions, True
    for i in range(count if choice == GREEDY else 0):
        least = -TIE * abs(values[now, at(corner + i)])
        for u in range(n_actions):
            odds[at(i * n_actions + u)] = 1.0 if gap[at(i * n_actions + u)] >= least else 0.0
    for i in range(count if choice != NO_CHOICE else 0):
        scale = 1.0 / _sum(odds, i, n_actions)
        for u in range(n_actions):
            response.flat[at(first + i * n_actions + u)] = odds[at(i * n_actions + u)] * scale
    for i in range(count if regret.size else 0):
        regret[now, at(corner + i)] = -_mean(policy, first, gap, i, n_actions)

    for i in range(count):
        x, above = at(corner + i), 0.0
        if backup == SOFT:
            above = temperature * math.log(_sum(odds, i, n_actions))
        elif backup == OWN_CHOICE:
            above = _mean(response, first, gap, i, n_actions)
        elif backup != OPTIMAL:
            above = _mean(policy, first, gap, i, n_actions)
            for u in range(n_actions if backup == POLICY_WITH_ENTROPY else 0):
                share = policy.flat[at(first + i * n_actions + u)]
                above -= temperature * share * math.log(share) if share > 0.0 else 0.0
        if regret.size:
            regret[now, x] += above
        values[now, x] += above
        finite &= math.isfinite(values[now, x])
    return finite


@unrolled
def _sweep(
    stack: Transitions,
    pay: Rewards,
    chain: Chain,
    rule: Rule,
    out: Sweep,
    rows: tuple[int, int],
    states: tuple[int, int],
    work: tuple[Floats, ...],
    shape: tuple[int, int],
    size: int,
) -> bool:
    (backup, choice, temperature, _), (gap, odds, ahead), (n_states, n_actions) = rule, work, shape
    finite, coldness = True, 1.0 / temperature if temperature else 0.0
    for row in range(rows[1] - 1, rows[0] - 1, -1):
        goes_on, corner = _look_ahead(chain, out[0], pay[3], row, ahead, n_states), states[0]
        while corner < states[1]:
            block = (corner, min(size, states[1] - corner))
            pairs = (corner * n_actions, block[1] * n_actions)
            if goes_on:
                _expect(stack, row, pairs, ahead, gap, n_states)
            for pair in range(0 if goes_on else pairs[1]):
                gap[pair] = 0.0
            _action_values(pay, chain[4], out, row, block, n_actions, gap)
            if choice == LOGIT or backup == SOFT:
                exp_into(gap, coldness, pairs[1], odds)
            finite &= _choose_and_back_up(rule, out, row, block, n_actions, gap, odds)
            corner += size
    return finite


@lean_kernel
def backward(
    stack: Transitions,
    pay: Rewards,
    chain: Chain,
    rule: Rule,
    out: Sweep,
    rows: tuple[int, int],
    states: tuple[int, int],
    work: tuple[Floats, ...],
) -> bool:
    """Fill the range `rows` of `out`, last first, for the range `states`. False on overflow."""
    n_states, n_actions = shape = chain[4].shape
    size = work[0].size // n_actions
    # Short loops cost more than their work, unless their length is a constant. So the commonest
    # shapes get copies of their own: two states with two actions, and the five moves on a grid.
    if n_states == n_actions == states[1] - states[0] == 2:
        return _sweep(stack, pay, chain, rule, out, rows, (0, 2), work, (2, 2), 2)
    if n_actions == 5:
        return _sweep(stack, pay, chain, rule, out, rows, states, work, (n_states, 5), size)
    return _sweep(stack, pay, chain, rule, out, rows, states, work, shape, size)


def room_to_work(n_states: int, n_actions: int, sparse: bool) -> tuple[Floats, Floats, Floats]:
    """For one thread: a block of action values, their odds, and what lies ahead of one row."""
    size = (min(n_states, _BLOCK) if sparse else n_states) * n_actions
    return np.empty(size), np.empty(size), np.empty(n_states)
