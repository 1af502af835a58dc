"""Damped steps on the scores, with Nesterov's momentum and a step that tunes itself.

    y  <-  y + step / (1 + step * temperature) * (Q(y) - temperature * y)

For `Nash` and `RE` this is mirror descent. The step grows until successive defects point against
each other, which is how a step that is too long shows first. If the run blows up all the same, it
goes back to its best scores with a shorter step and less momentum.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from mfg_envs.base.arrays import Floats, Mask
from mfg_envs.base.compiler import kernel

from ..newton.logit_system import LogitSystem
from ..problem import Iterate, Problem

_MOST_MOMENTUM = 0.995
_FIRST_GROWTH, _LEAST_GROWTH = 0.1, 0.002
_OPPOSED, _BLOW_UP = -0.7, 5.0
_FLOOR = -1e3
# The residual costs a sweep, and the steps do not need it.
_STEPS_PER_ITERATE = 4


def damped_scores(problem: Problem) -> Iterator[Iterate]:
    """From the uniform policy: an action that a warm start has dropped would be slow to return."""
    system, temperature, legal = (
        LogitSystem(problem),
        problem.concept.temperature,
        problem.game.rules.spaces.legal,
    )
    ahead, scores, last, best = (np.zeros(problem.timeline.shape) for _ in range(4))
    step, growth, most, run, least, first = 0.0, _FIRST_GROWTH, _MOST_MOMENTUM, 0, math.inf, 0.0
    for count in itertools.count(1):
        mdp, (_, defect, _, _) = system.play(
            ahead, temperature or 1.0, -np.inf if temperature else _FLOOR
        )
        size, cosine, largest = _defect(
            defect, ahead, temperature, legal, mdp.policy, mdp.mass, last
        )
        if count % _STEPS_PER_ITERATE == 0:
            yield system.iterate(mdp, "damped scores")
        del mdp
        if not largest:
            return
        step, first, last = step or 1 / largest, first or size or largest, defect
        if size < least:
            least, best[:] = size, ahead
        elif size > _BLOW_UP * least + 1e-13 * first:
            # A blow-up long after a restart is the momentum's doing, not the step's.
            step, most = (
                (step / 2, most)
                if run < 50
                else (0.9 * step, 1 - 2 * (1 - min(most, run / (run + 3))))
            )
            ahead[:], scores[:], last[:], run, least, growth = (
                best,
                best,
                0.0,
                0,
                1.5 * least,
                _LEAST_GROWTH,
            )
            continue
        if cosine < _OPPOSED:
            step, growth = 0.8 * step, max(growth / 2, _LEAST_GROWTH)
        step, run = min(step * (1 + growth), 1e12 / first), run + 1
        damping = step * temperature / (1 + step * temperature)
        momentum = max(min(run / (run + 3), most, 1 - 1.5 * damping**0.5), 0.0)
        _advance(ahead, scores, defect, step / (1 + step * temperature), momentum)


@kernel
def _defect(
    q: Floats,
    scores: Floats,
    temperature: float,
    legal: Mask,
    policy: Floats,
    mass: Floats,
    last: Floats,
) -> tuple[float, float, float]:
    """Turn `q` into the defect, with a mean of 0 under the policy.

    Returns its size and its cosine with the `last`, as the agents meet them; and its largest entry.
    """
    n_rows, n_states, n_actions = q.shape
    square, product, last_square, largest = 0.0, 0.0, 0.0, 0.0
    for row in range(n_rows):
        for x in range(n_states):
            mean = 0.0
            for u in range(n_actions):
                q[row, x, u] = (
                    q[row, x, u] - temperature * scores[row, x, u] if legal[x, u] else 0.0
                )
                mean += policy[row, x, u] * q[row, x, u]
            for u in range(n_actions):
                q[row, x, u] = defect = q[row, x, u] - mean if legal[x, u] else 0.0
                weight, before = mass[row, x] * policy[row, x, u], last[row, x, u]
                square += weight * defect * defect
                product += weight * defect * before
                last_square += weight * before * before
                largest = max(largest, abs(defect))
    both = math.sqrt(square * last_square)
    return math.sqrt(square), product / both if both else 0.0, largest


@kernel
def _advance(ahead: Floats, scores: Floats, defect: Floats, step: float, momentum: float) -> None:
    """`scores` steps from `ahead`, and `ahead` goes on past it."""
    for i in range(ahead.size):
        new = ahead.flat[i] + step * defect.flat[i]
        ahead.flat[i] = new + momentum * (new - scores.flat[i])
        scores.flat[i] = new
