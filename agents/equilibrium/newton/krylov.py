"""Newton's linear system, solved by GMRES from evaluations of the map alone."""

import numpy as np

from mfg_envs.base.arrays import Floats

from .direct import DirectSolver
from .logit_system import LogitSystem, Point

_NUDGE = 1e-6
_ACCURACY = 1e-4
_MOST_DIRECTIONS = 200


class KrylovSolver:
    """Solves `(I - dQ/dy / temperature) x = b` with no matrix, for any game and concept."""

    #: The sign of the determinant is not known.
    orientation = 0
    #: About how many sweeps take as long as one solve.
    SWEEPS = 1500.0

    def __init__(self, system: LogitSystem) -> None:
        self.system = system
        self.directions = max(5, min(_MOST_DIRECTIONS, 50_000_000 // system.problem.size))

    def linearise(self, point: Point) -> None:
        self._point = point

    def solve(self, targets: Floats) -> Floats:
        """One solution for each of `targets`, of shape `(k, rows, S, A)`."""
        from scipy.sparse.linalg import LinearOperator, gmres

        point, scale = self._point, self._point.scale

        def apply(vector: Floats) -> Floats:
            length = abs(vector).max()
            if length == 0:
                return vector
            self.system.problem.spend(0, 4e-10 * self.directions * scale.size + 2e-4)
            direction = vector.reshape(scale.shape) * scale
            near = self.system.at(point.scores + _NUDGE / length * direction, point.temperature)
            change = (point.centred(near.q) - point.q) * (length / _NUDGE / point.temperature)
            return (self.system.zero_illegal(direction - change) / scale).ravel()

        operator = LinearOperator((scale.size, scale.size), apply, dtype=np.float64)
        options = {"rtol": _ACCURACY, "restart": self.directions, "maxiter": 1}
        found = [gmres(operator, (target / scale).ravel(), **options)[0] for target in targets]
        return np.reshape(found, targets.shape) * scale


LinearSolver = DirectSolver | KrylovSolver


def linear_solver(system: LogitSystem) -> LinearSolver:
    """The direct solver where it is affordable."""
    return DirectSolver(system) if np.isfinite(DirectSolver.flops(system)) else KrylovSolver(system)
