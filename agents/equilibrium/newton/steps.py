"""Newton's method on the scores, at one temperature."""

from collections.abc import Iterator

import numpy as np

from .krylov import LinearSolver
from .logit_system import LogitSystem, Point

_MOST_STEPS = 15
_SHORTEST = 1e-3
_LONGEST_MOVE = 4.0


def newton_points(system: LogitSystem, solver: LinearSolver, point: Point) -> Iterator[Point]:
    """Steps that shrink the defect, each cut back until it does. They end when none does."""
    for _ in range(_MOST_STEPS):
        solver.linearise(point)
        change, scale = solver.solve(point.defect[None])[0], point.scale
        reach, defect = abs(change / scale).max(), np.linalg.norm(point.defect / scale)
        if not 0 < reach < np.inf:
            return
        length = min(1.0, _LONGEST_MOVE / reach)
        while True:
            trial = system.at(point.scores + length * change, point.temperature)
            if np.linalg.norm(trial.defect / scale) <= (1 - length / 10) * defect:
                break
            length /= 2
            if length * max(reach, 1) < _SHORTEST:
                return
        yield (point := trial)
