"""The size of the advantages that agents meet, from which mirror descent sets its step."""

import math

import numpy as np

from mfg_envs.base.arrays import Floats
from mfg_envs.base.compiler import kernel


@kernel
def mean_square_advantage(q: Floats, policy: Floats, mass: Floats, temperature: float) -> float:
    """The mean square of the advantage that an agent meets, entropy included."""
    n_rows, n_states, n_actions = q.shape
    total, gains = 0.0, np.zeros(n_actions)
    for row in range(n_rows):
        for x in range(n_states):
            mean = 0.0
            for u in range(n_actions):
                share = policy[row, x, u]
                cost = temperature * math.log(share) if temperature > 0.0 else 0.0
                gains[u] = q[row, x, u] - cost if share > 0.0 else 0.0
                mean += share * gains[u]
            for u in range(n_actions):
                # A pure policy meets no advantage, so the other actions count a little too.
                legal = q[row, x, u] > -np.inf
                gain = gains[u] if policy[row, x, u] > 0.0 else q[row, x, u]
                weight = max(policy[row, x, u], 1e-6) if legal else 0.0
                total += mass[row, x] * weight * (gain - mean) ** 2 if legal else 0.0
    return total / n_rows
