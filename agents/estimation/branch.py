"""One game's equilibria at any temperature. A solve that falls short gives none."""

import functools
import itertools
import math
import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mfg_envs import Game
from mfg_envs.base.arrays import Floats
from mfg_envs.base.memory import require_memory

from ..concepts import Concept
from ..equilibrium.loop import INTERRUPTED, Controls, run
from ..equilibrium.methods.auto import Auto, Local
from ..equilibrium.methods.continuation import branch_from_hot, spread_of
from ..equilibrium.newton.branch import Pace
from ..equilibrium.newton.direct import DirectSolver
from ..equilibrium.newton.logit_system import LogitSystem, Point
from ..equilibrium.newton.steps import newton_points
from ..equilibrium.problem import OutOfTime, Problem
from ..equilibrium.receding import implemented
from ..evaluation.induced_mdp import InducedMDP

TRACED = "on the branch from hot"
FOLLOWED = "reached from hot by warm starts, which may have jumped between branches"
NEARBY = "reached by warm starts from other parameters, and not on the branch from hot"
STARTED = "reached from warm_start"

#: The step between neighbouring temperatures, in their logarithm.
STRIDE = 0.4
# A fold may lead back to a temperature, so the branch is traced this far past it.
_BEYOND, _MOST_POINTS, _POLICIES_HELD = 1.5, 200, 450
# The scan's equilibria come first, and stay. Of the later ones only the last few do.
_KEPT_FOR_GOOD, _KEPT = 100, 120
# Tracing takes some hundred Newton steps. Where one is dearer than this, warm starts do instead.
_MOST_FLOPS = 3e7


class Setting(NamedTuple):
    """How each game is solved. The concept's own temperature plays no part."""

    concept: Concept
    lookahead: int | None
    tol: float
    time_limit: float


class Equilibrium(NamedTuple):
    """`plans` has the windows' rows, and `chances` is what an observer sees, to full precision."""

    game: Game
    temperature: float
    plans: Floats
    chances: Floats
    origin: str


class Branch:
    """The equilibria that are connected to the hot one; or with `start`, those that it leads to."""

    def __init__(self, game: Game, setting: Setting, start: Floats | None = None) -> None:
        self.game, self._setting = game, setting
        self._length = setting.lookahead and min(setting.lookahead, game.rules.rows.size)
        problem = Problem(game, setting.concept.at_temperature(1e-300), self._length)
        require_memory(8 * _POLICIES_HELD * problem.size, "Fitting this game", "Use a coarser one.")
        self._system = LogitSystem(problem)
        self._is_direct = DirectSolver.flops(self._system) <= _MOST_FLOPS
        self._start = None if start is None else start[problem.timeline.rows]
        self._points: list[tuple[float, Floats]] = []
        self._found: dict[tuple[float, int], Equilibrium | None] = {}
        #: `failures` counts the solves that fell short.
        self._has_ended, self.failures, self._seconds = False, 0, 0.0

    @functools.cached_property
    def spread(self) -> float:
        """The largest difference between two actions' values, which says what is hot."""
        return spread_of(self._system)

    @property
    def turning(self) -> list[float]:
        """Temperatures on the stretches along which the branch runs back towards hot."""
        pairs = itertools.pairwise(temperature for temperature, _ in self._points)
        return [math.sqrt(one * two) for one, two in pairs if two > one]

    @property
    def effort(self) -> float:
        """Roughly the seconds spent so far, counted in sweeps and so alike on any machine."""
        problem = self._system.problem
        return self._seconds + problem.work * problem.seconds_per_sweep

    def reaches(self, temperature: float, effort: float = math.inf) -> bool:
        """Trace on past `temperature`. False if the branch is lost, or takes more than `effort`."""
        points, traces = self._points, self._is_direct and self._start is None
        while traces and not (points and points[-1][0] * _BEYOND < temperature):
            if self._has_ended or self.effort > effort:
                return False
            point = self._next_point()
            points += [(point.temperature, point.scores)] if point else []
            self._has_ended = point is None
        return self.effort <= effort

    def at(self, temperature: float) -> list[Equilibrium]:
        """One for each time that the branch passes this temperature."""
        for key in list(self._found)[_KEPT_FOR_GOOD : _KEPT_FOR_GOOD - _KEPT]:
            del self._found[key]
        if self._start is not None:
            found = [self.near(self._start, temperature, STARTED)]
        else:
            found = list(self._passes(temperature)) if self._is_direct else []
            found = found if any(found) else [self._followed(temperature)]
        return [each for each in found if each]

    def near(self, plans: Floats, temperature: float, origin: str) -> Equilibrium | None:
        """By Newton's method from `plans`, or else by the default solver."""
        if self._is_direct:
            found = self._by_newton(self._system.scores_of(plans), temperature, origin)
            if found:
                return found
        concept, _, tol, seconds = self._setting
        problem = Problem(self.game, concept.at_temperature(temperature), self._length, tol)
        controls = Controls(deadline=time.monotonic() + seconds, progress=False)
        history, reason = run(
            problem, Local() if origin == STARTED else Auto(), plans.copy, controls
        )
        if reason == INTERRUPTED:
            raise KeyboardInterrupt
        found = self._checked(
            InducedMDP(problem.timeline, history.best.policy), temperature, origin
        )
        self.failures += found is None
        self._seconds += problem.work * problem.seconds_per_sweep
        return found

    @functools.cached_property
    def _solver(self) -> DirectSolver:
        return DirectSolver(self._system)

    @functools.cached_property
    def _trace(self) -> Iterator[Point]:
        points = branch_from_hot(self._system, DirectSolver(self._system), Pace(1.5 * STRIDE))
        return itertools.islice(points, _MOST_POINTS)

    def _next_point(self) -> Point | None:
        problem = self._system.problem
        problem.deadline = time.monotonic() + self._setting.time_limit
        try:
            return next(self._trace, None)
        except OutOfTime:  # As at a jump in the game's tables.
            return None
        finally:
            problem.deadline = math.inf

    def _passes(self, temperature: float) -> Iterator[Equilibrium | None]:
        points, folds, falling = self._points, 0, True
        self.reaches(temperature)
        hottest = [(math.inf, 0 * points[0][1])] if points else []
        for k, ((one, first), (two, second)) in enumerate(itertools.pairwise(hottest + points)):
            folds, falling = folds + ((two < one) != falling), two < one
            if min(one, two) < temperature <= max(one, two):
                if (temperature, k) not in self._found:
                    scores = first + (1 / temperature - 1 / one) / (1 / two - 1 / one) * (
                        second - first
                    )
                    origin = TRACED + f", after {folds} fold{'s' * (folds > 1)}" * (folds > 0)
                    self._found[temperature, k] = self._by_newton(scores, temperature, origin)
                yield self._found[temperature, k]

    def _followed(self, temperature: float) -> Equilibrium | None:
        """From the nearest equilibrium that is known, in steps if that is far hotter."""
        if (temperature, -1) not in self._found:
            known = [each for each in self._found.values() if each]
            last = min(
                known, key=lambda it: abs(math.log(it.temperature / temperature)), default=None
            )
            legal, hotter = self.game.legal, temperature * math.exp(2.5 * STRIDE)
            if hotter < (last.temperature if last else self.spread) and not self._has_ended:
                last = self._followed(hotter) or last
            uniform = np.broadcast_to(
                legal / legal.sum(axis=1, keepdims=True), self._system.timeline.shape
            )
            self._found[temperature, -1] = self.near(
                last.plans if last else uniform, temperature, FOLLOWED
            )
        return self._found[temperature, -1]

    def _by_newton(self, scores: Floats, temperature: float, origin: str) -> Equilibrium | None:
        point = self._system.at(scores, temperature)
        if found := self._checked(point.mdp, temperature, origin):
            return found
        steps = newton_points(self._system, self._solver, point)
        return next(
            filter(None, (self._checked(it.mdp, temperature, origin) for it in steps)), None
        )

    def _checked(self, mdp: InducedMDP, temperature: float, origin: str) -> Equilibrium | None:
        found = mdp.assess(self._setting.concept.at_temperature(temperature))
        if not found.residual <= self._setting.tol:
            return None
        # The response is within the residual of the policy, and has rare choices' chances right.
        chances = implemented(found.response, mdp.timeline.length)
        return Equilibrium(self.game, temperature, mdp.policy, chances, origin)
