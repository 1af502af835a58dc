"""Mirror descent with Nesterov's momentum, and a step that finds its own size."""

from collections.abc import Iterator

import numpy as np

from ...concepts.rules import OPTIMAL
from ...exact.induction import sweep
from ..problem import Iterate, Problem
from .omd import logits_of, mirror_step

_MOST_MOMENTUM = 0.995
_BLOW_UP = 3.0
_LEAST_GAP = 1e-10


def accelerated_omd(problem: Problem, current: Iterate) -> Iterator[Iterate]:
    """The step grows until the run blows up. Then it goes back to its best, with half the step."""
    legal, q = (
        problem.game.legal,
        sweep(problem.timeline, current.model, OPTIMAL, keep_q=True).q,
    )
    step = 1 / (np.where(legal, q.max(axis=2, keepdims=True) - q, 0.0).max() or 1.0)
    smooth = problem.concept.temperature > 0
    logits = last = logits_of(current)
    best, growth, run = (_error(current, smooth), current, logits), 1.1, 0
    del q
    while True:
        momentum = min(run / (run + 3), _MOST_MOMENTUM)
        ahead, policy = mirror_step(
            problem, problem.exact_values(current), logits + momentum * (logits - last), step
        )
        last, logits, run = logits, np.maximum(ahead, -1e3, out=ahead), run + 1
        current = problem.iterate(policy, "accelerated OMD")
        yield current
        if (error := _error(current, smooth)) < best[0]:
            best, step = (error, current, logits), step * growth
        elif error > _BLOW_UP * best[0]:
            # A blow-up long after a restart is the momentum's doing, not the step's.
            step, growth = step * (0.5 if run < 100 else 0.9), 1.001
            (_, current, logits), last, run = best, best[2], 0


def _error(current: Iterate, smooth: bool) -> float:
    """The objective's gap, which falls smoothly where the largest distance does not."""
    # The gap is of second order, so rounding drowns it long before the distance is small.
    drowned = smooth and current.gap <= _LEAST_GAP
    return _LEAST_GAP * current.residual / 2 if drowned else current.gap
