"""The compiled backward sweep. It trusts its input.

Q_t(x, u) = r_t(x, u) + discount * sum_y p_t(y | x, u) V_{t+1}(y),    V_t = backup(Q_t)
"""

import math
from typing import NamedTuple

import numpy as np

from mfg_envs.base.arrays import Floats, Ints
from mfg_envs.base.compiler import at, inlined, kernel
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
_BLOCK = 128

_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_ROUNDER = 1.5 * 2.0**52
_TAYLOR = np.array([1 / math.factorial(k) for k in range(13, -1, -1)])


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


@inlined
def _exp(gap: Floats, scale: float, count: int, out: Floats, scratch: Floats, bits: Ints) -> None:
    """`out = exp(gap * scale)` for `gap <= 0`, to rounding; 0 below 1e-307.

    The C library's exp takes one number at a time, and would cost as much as the rest of the
    sweep. These loops vectorise. `bits` is `scratch` seen as integers.
    """
    for j in range(count):
        x = max(gap[j] * scale, -708.0)
        # Adding _ROUNDER leaves the nearest whole number in the low bits.
        scratch[j] = shifted = x * (1 / math.log(2)) + _ROUNDER
        twos = shifted - _ROUNDER
        rest, series = x - twos * _LN2_HIGH - twos * _LN2_LOW, 0.0
        for k in range(_TAYLOR.size):
            series = series * rest + _TAYLOR[k]
        out[j] = series if x > -708.0 else 0.0
    for j in range(count):
        bits[j] = (bits[j] + 1023) << 52
    for j in range(count):
        out[j] *= scratch[j]


@inlined
def _action_values(
    stack: Transitions,
    pay: Rewards,
    chain: Chain,
    out: Sweep,
    row: int,
    block: tuple[int, int],
    future: Floats,
    low: int,
    gap: Floats,
) -> None:
    """Each state's best action value goes to `out`, and each action's gap below it to `gap`."""
    (data, indptr, indices, which, n_states, n_actions), (rewards, which_reward, bonus) = stack, pay
    (window, discount, legal), (values, q_out, _, _), (corner, count) = chain, out, block
    goes_on = (row + 1) % window != 0
    table, paid = which[row] * n_states * n_actions, at(which_reward[row])
    now, later = at(row), at(row + 1)
    for i in range(count):
        x, best = at(corner + i), -np.inf
        extra = bonus[now, x] if bonus.size else 0.0
        own, pair = i * n_actions, table + (corner + i) * n_actions
        for u in range(n_actions):
            ahead = 0.0
            if goes_on and future.size:
                ahead = future[at((corner + i - low) * n_actions + u)]
            elif goes_on and indptr.size:
                for j in range(at(indptr[at(pair + u)]), at(indptr[at(pair + u + 1)])):
                    ahead += data[j] * values[later, indices[j]]
            elif goes_on:
                for y in range(n_states):
                    ahead += data[at((pair + u) * n_states + y)] * values[later, y]
            q = rewards[paid, x, u] + extra + discount * ahead if legal[x, u] else -np.inf
            gap[at(own + u)] = q
            best = max(best, q)
        for u in range(n_actions):
            if q_out.size:
                q_out[now, x, u] = gap[at(own + u)]
            gap[at(own + u)] -= best
        values[now, x] = best


@inlined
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
    now, finite = at(row), True
    for i in range(count):
        x, total, own = at(corner + i), 0.0, i * n_actions
        value = values[now, x]
        for u in range(n_actions if choice == GREEDY else 0):
            odds[at(own + u)] = 1.0 if gap[at(own + u)] >= -TIE * abs(value) else 0.0
        for u in range(n_actions if choice != NO_CHOICE or backup == SOFT else 0):
            total += odds[at(own + u)]
        scale = 1.0 / total if choice != NO_CHOICE else 0.0
        for u in range(n_actions if choice != NO_CHOICE else 0):
            response[now, x, u] = odds[at(own + u)] * scale
        if backup == SOFT:
            value += temperature * math.log(total)
        elif backup != OPTIMAL:
            loss = 0.0
            for u in range(n_actions):
                share = response[now, x, u] if backup == OWN_CHOICE else policy[now, x, u]
                if share > 0.0:
                    loss += share * gap[at(own + u)]
                    if backup == POLICY_WITH_ENTROPY:
                        loss -= temperature * share * math.log(share)
            value += loss
        if regret.size:
            lost = value - values[now, x]
            for u in range(n_actions):
                lost -= policy[now, x, u] * gap[at(own + u)] if policy[now, x, u] > 0.0 else 0.0
            regret[now, x] = lost
        values[now, x] = value
        finite &= math.isfinite(value)
    return finite


@kernel
def backward(
    stack: Transitions,
    pay: Rewards,
    chain: Chain,
    rule: Rule,
    out: Sweep,
    rows: tuple[int, int],
    states: tuple[int, int],
) -> bool:
    """Fill the range `rows` of `out`, last first, for the range `states`. False on overflow."""
    (data, indptr, _, which, n_states, n_actions), (low, high) = stack, states
    (backup, choice, temperature, _), values, window = rule, out[0], chain[0]
    blas = indptr.size == 0 and n_states * n_actions * n_states >= _BLAS_FROM
    room = min(high - low, _BLOCK) * n_actions
    work = np.empty(3 * room + ((high - low) * n_actions if blas else 0))
    gap, odds, scratch = work[:room], work[room : 2 * room], work[2 * room : 3 * room]
    future, bits, finite = work[3 * room :], scratch.view(np.int64), True
    for row in range(rows[1] - 1, rows[0] - 1, -1):
        if blas and (row + 1) % window != 0:
            start = (which[row] * n_states + low) * n_actions * n_states
            table = data[start : start + future.size * n_states]
            np.dot(table.reshape(future.size, n_states), values[at(row + 1)], future)
        for corner in range(low, high, _BLOCK):
            block = (corner, min(_BLOCK, high - corner))
            _action_values(stack, pay, chain, out, row, block, future, low, gap)
            if choice == LOGIT or backup == SOFT:
                _exp(gap, 1.0 / temperature, block[1] * n_actions, odds, scratch, bits)
            finite &= _choose_and_back_up(rule, out, row, block, n_actions, gap, odds)
    return finite
