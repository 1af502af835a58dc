"""Compiled sums over a policy. Each writes a number for each window, and returns the largest."""

import math

from mfg_envs.base.arrays import Floats
from mfg_envs.base.compiler import at, lean_kernel


@lean_kernel
def distances(
    policy: Floats, other: Floats, mass: Floats, presence: Floats, out: Floats
) -> tuple[float, float]:
    """The L1 distance: its largest over (row, state), then its mean over agents and rows."""
    n_rows, n_states, n_actions = policy.shape
    length, most, most_mean = n_rows // out.shape[1], 0.0, 0.0
    for window in range(out.shape[1]):
        largest, mean = 0.0, 0.0
        for row in range(window * length, (window + 1) * length):
            for x in range(n_states):
                apart = 0.0
                for u in range(n_actions):
                    apart += abs(policy[at(row), x, u] - other[at(row), x, u])
                largest = max(largest, apart)
                mean += presence[at(row)] * mass[at(row), x] * apart
        if math.isnan(mean):
            return mean, mean
        out[0, window], out[1, window] = largest, mean
        most, most_mean = max(most, largest), max(most_mean, mean)
    return most, most_mean


@lean_kernel
def total_regret(
    policy: Floats, mass: Floats, regret: Floats, temperature: float, worth: Floats, out: Floats
) -> float:
    """What the best response gains, as the sum of what the policy loses wherever it goes.

    V*_0 - V^pi_0 = E_pi sum_t discount^t (V*_t(x) - Q*_t(x, u) + temperature log pi_t(u | x))
    """
    n_rows, n_states, n_actions = policy.shape
    length, most = n_rows // out.size, 0.0
    for window in range(out.size):
        total = 0.0
        for row in range(window * length, (window + 1) * length):
            for x in range(n_states):
                lost, there = regret[at(row), x], mass[at(row), x]
                for u in range(n_actions if temperature > 0.0 and there > 0.0 else 0):
                    share = policy[at(row), x, u]
                    lost += temperature * share * math.log(share) if share > 0.0 else 0.0
                total += worth[at(row)] * there * lost
        out[window] = 0.0 if total < 0.0 else total
        if math.isnan(total):
            return total
        most = max(most, total)
    return most
