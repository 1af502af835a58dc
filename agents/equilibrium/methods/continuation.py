"""Continuation: from hot, where the equilibrium is unique, down to the temperature asked for."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mfg_envs.base.arrays import Floats

from ..method import Method
from ..newton.branch import Pace, follow
from ..newton.krylov import LinearSolver, linear_solver
from ..newton.logit_system import LogitSystem, Point
from ..newton.steps import newton_points
from ..problem import Iterate, Problem

# Temperatures, as multiples of the largest difference between two actions' values.
_HOT, _COLD = 10.0, 1e-13


@dataclass(frozen=True)
class Continuation(Method):
    """Follow the equilibrium as the temperature falls, past folds, and for `Nash` on towards 0.

    It always starts hot, so a warm start does not steer it.
    """

    policies_held = 40

    def iterates(self, problem: Problem, current: Iterate) -> Iterator[Iterate]:
        return continuation(problem)


def continuation(problem: Problem, prior: Floats | None = None) -> Iterator[Iterate]:
    """The branch that starts at the scores `prior`, or else at the uniform policy."""
    system = LogitSystem(problem, prior)
    solver, point = linear_solver(system), None
    for point in branch_from_hot(system, solver, Pace()):
        yield system.iterate(point.mdp, "Continuation")
    if point is not None and point.temperature == system.target:
        for polished in newton_points(system, solver, point):
            yield system.iterate(polished.mdp, "Continuation")


def branch_from_hot(
    system: LogitSystem, solver: LinearSolver, pace: Pace, hottest: float = 0.0
) -> Iterator[Point]:
    """The branch down to the system's target, from `hottest` or from hotter."""
    scores = np.zeros(system.timeline.shape) if system.prior is None else system.prior
    spread = spread_of(system)
    for heat in (_HOT, _HOT**3, _HOT**5):
        point = system.at(scores, max(heat * spread, system.target, hottest))
        for point in itertools.islice(newton_points(system, solver, point), 8):  # noqa: B020
            if abs(point.defect).max() < pace.settled**2:
                break
        if abs(point.defect).max() < pace.settled:
            yield point
            yield from follow(system, solver, point, system.target or _COLD * spread, pace)
            return


def spread_of(system: LogitSystem) -> float:
    """The largest difference between two actions' values at the hot end."""
    scores = np.zeros(system.timeline.shape) if system.prior is None else system.prior
    return float(abs(system.at(scores, 1.0).q).max()) or 1.0
