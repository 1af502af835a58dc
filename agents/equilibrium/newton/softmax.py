"""From scores to a policy, compiled."""

import math

import numpy as np

from mfg_envs.base.arrays import Floats, Mask
from mfg_envs.base.compiler import at, kernel
from mfg_envs.base.exponential import exp_into

_BLOCK = 64


@kernel
def softmax(
    scores: Floats, legal: Mask, policy: Floats, extra: Floats, soft: bool, floor: float
) -> None:
    """Write the `policy` of `scores`, which are shifted to lie from `floor` up to a best of 0.

    Illegal actions' scores become 0. Unless `extra` is empty, it gets the best score less the
    policy's mean, or if `soft` the log-sum-exp less that mean, which is the entropy.
    """
    n_rows, n_states, n_actions = scores.shape
    gaps, odds = np.empty(_BLOCK * n_actions), np.empty(_BLOCK * n_actions)
    for row in range(n_rows):
        for corner in range(0, n_states, _BLOCK):
            count = min(_BLOCK, n_states - corner)
            for i in range(count):
                x, best = at(corner + i), -np.inf
                for u in range(n_actions):
                    score = scores[row, x, u] if legal[x, u] else -np.inf
                    best = score if score > best else best
                for u in range(n_actions):
                    score = max(scores[row, x, u] - best, floor)
                    scores[row, x, u] = score if legal[x, u] else 0.0
                    gaps[at(i * n_actions + u)] = score if legal[x, u] else -np.inf
            exp_into(gaps, 1.0, count * n_actions, odds)
            for i in range(count):
                x, total, mean = at(corner + i), 0.0, 0.0
                for u in range(n_actions):
                    total += odds[at(i * n_actions + u)]
                    mean += odds[at(i * n_actions + u)] * scores[row, x, u]
                scale = 1.0 / total
                for u in range(n_actions):
                    policy[row, x, u] = odds[at(i * n_actions + u)] * scale
                if extra.size:
                    extra[row, x] = (math.log(total) if soft else 0.0) - mean * scale
