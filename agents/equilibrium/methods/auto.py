"""The default method: try what is cheap, notice a stall, and escalate.

It decides from the residuals so far and from the size of the problem, never from the clock.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from mfg_envs import uniform_policy

from ...concepts import RE
from ..method import Method
from ..newton.banded import BandedSolver
from ..newton.krylov import linear_solver
from ..newton.logit_system import LogitSystem
from ..newton.steps import newton_points
from ..problem import Iterate, Problem
from .accelerated_omd import accelerated_omd
from .continuation import continuation
from .forward_march import forward_march
from .gfp import GFP
from .gfpi import GFPI

Best = Callable[[], Iterate]
Stages = Iterator[Iterator[Iterate]]

# Above this many entries in a policy, only the methods that hold few copies of it are tried.
_LARGE = 10_000_000
# Up to this many operations, a Newton step is cheap enough to take by the thousand.
_SMALL = 3e7
_RESTARTS = 8
_PRIOR_FLOOR = -20.0


@dataclass(frozen=True)
class Auto(Method):
    """What `solve` runs when it is given no method."""

    policies_held = 6

    def budget(self, problem: Problem) -> int:
        cost = problem.size * (10 if problem.game.rules.calls_python else 1)
        return int(np.clip(1.5e9 / cost, 500, 30_000))

    def iterates(self, problem: Problem, current: Iterate) -> Iterator[Iterate]:
        residual, policy = current.residual, current.policy
        del current  # Its response and tables would stay in memory for the whole run.

        def best() -> Iterate:
            return problem.iterate(policy, "start")

        for stage in _stages(problem, best):
            for iterate in stage:
                if iterate.residual < residual:
                    residual, policy = iterate.residual, iterate.policy
                yield iterate
                del iterate


def _stages(problem: Problem, best: Best) -> Stages:
    """Each stage is made only when the one before has given up, from the best iterate by then."""
    smooth, large = problem.concept.temperature > 0, problem.size > _LARGE
    yield _until_stalled(GFPI().iterates(problem, best()), 2 if smooth or large else 50)
    if large:
        for beta, patience in ((0.9, 150), (0.99, 150), (None, math.inf)):
            yield _until_stalled(GFP(beta).iterates(problem, best()), patience)
    else:
        yield from (_smooth_stages if smooth else _nash_stages)(LogitSystem(problem), best)


def _smooth_stages(system: LogitSystem, best: Best) -> Stages:
    problem, small = system.problem, BandedSolver.flops(system) <= _SMALL
    branch = continuation(problem)
    if type(problem.concept) is RE and not small:
        yield _until_stalled(accelerated_omd(problem, _afresh(problem)), 1000)
    yield _newton(system, best())
    yield islice(branch, 150)
    if small and not problem.timeline.fixed:
        yield _until_stalled(forward_march(problem, best()), 30)
        yield _newton(system, best())
    yield _until_stalled(GFP().iterates(problem, _afresh(problem)), 500)
    yield _newton(system, best())
    if small:
        yield from _restarts(system, branch, best)
    yield _until_stalled(GFP(0.99).iterates(problem, best()), 1000)
    yield _newton(system, best())


def _nash_stages(system: LogitSystem, best: Best) -> Stages:
    problem, flops = system.problem, BandedSolver.flops(system)
    small, branch = flops <= _SMALL, continuation(problem)
    if not small:
        yield _until_stalled(accelerated_omd(problem, _afresh(problem)), 3000)
    elif not problem.timeline.fixed:
        yield _until_stalled(forward_march(problem, best()), 15)
    if flops < math.inf:  # GMRES cannot cope with the cold end of a branch.
        yield islice(branch, 150)
    yield _until_stalled(GFP().iterates(problem, _afresh(problem)), 500)
    if small:
        yield _until_stalled(accelerated_omd(problem, _afresh(problem)), 300)
        yield from _restarts(system, branch, best)
    yield _until_stalled(GFP(0.99).iterates(problem, best()), 1000)
    yield _until_stalled(GFP(None).iterates(problem, best()), 2000)


def _restarts(system: LogitSystem, branch: Iterator[Iterate], best: Best) -> Stages:
    """Other branches, which start from the best iterate or at random, and more of the first."""
    rng = np.random.default_rng(0)
    for attempt in range(_RESTARTS):
        prior = np.maximum(system.scores_of(best()), _PRIOR_FLOOR / (1 + attempt))
        prior += attempt / 2 * rng.normal(size=prior.shape)
        yield islice(continuation(system.problem, prior), 300)
        yield islice(branch, 300)


def _newton(system: LogitSystem, current: Iterate) -> Iterator[Iterate]:
    point = system.at(system.scores_of(current), system.target)
    for reached in newton_points(system, linear_solver(system), point):
        yield system.iterate(reached, "Newton")


def _afresh(problem: Problem) -> Iterate:
    """The uniform policy: averaging and descent are slow to revive an action that was dropped."""
    return problem.iterate(uniform_policy(problem.game)[problem.timeline.steps], "start")


def _until_stalled(iterates: Iterator[Iterate], patience: float) -> Iterator[Iterate]:
    """The iterates, until `patience` of them in a row have failed to halve the residual."""
    mark, waited = math.inf, 0
    for iterate in iterates:
        yield iterate
        mark, waited = (iterate.residual, 0) if iterate.residual <= mark / 2 else (mark, waited + 1)
        if waited >= patience:
            return
