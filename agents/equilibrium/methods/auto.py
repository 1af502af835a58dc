"""The default method: those that apply and fit take turns, as `turns.py` says."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mfg_envs.base.arrays import Floats
from mfg_envs.base.memory import available_memory

from ...concepts import Nash
from ..method import OPEN_ENDED, Method
from ..newton.direct import DirectSolver
from ..newton.krylov import KrylovSolver, LinearSolver, linear_solver
from ..newton.logit_system import LogitSystem
from ..newton.steps import newton_points
from ..problem import Iterate, Problem
from .continuation import continuation
from .damped_scores import damped_scores
from .forward_march import forward_march
from .gfp import GFP
from .gfpi import GFPI
from .turns import Board, Seat, Turns, error_of, take_turns

# Without a limit from the user it gives up after about this long, within these counts of sweeps.
_SECONDS, _LEAST_SWEEPS, _MOST_SWEEPS = 60.0, 2000, 1_000_000
# The methods share this many bytes, or this many policies' worth, whichever is more.
_BYTES, _POLICIES = 4e9, 13
# Up to this many operations, a Newton step is cheap enough to take by the thousand.
_SMALL = 3e7
_PRIOR_FLOOR = -20.0


@dataclass(frozen=True)
class Auto(Method):
    """What `solve` runs when it is given no method."""

    policies_held = 6

    def budget(self, problem: Problem) -> int:
        return OPEN_ENDED

    def iterates(self, problem: Problem, current: Iterate) -> Iterator[Iterate]:
        told = problem.deadline < math.inf or problem.max_iter is not None
        most = np.clip(_SECONDS / problem.seconds_per_sweep, _LEAST_SWEEPS, _MOST_SWEEPS)
        board = Board(current)
        return take_turns(problem, board, _seats(problem, board), math.inf if told else most)


@dataclass(frozen=True)
class Local(Method):
    """Those of the default's methods that stay near their start, for a short while."""

    policies_held = 40

    def budget(self, problem: Problem) -> int:
        return 1000

    def iterates(self, problem: Problem, current: Iterate) -> Iterator[Iterate]:
        system, board = LogitSystem(problem), Board(current)
        seats = [Seat(_fixed_point(problem, board)), Seat(_annealed_play(problem, board))]
        if problem.concept.temperature:
            # It goes first and far, since it alone reaches an equilibrium that repels the others.
            seats.insert(
                0, Seat(_newton_from_the_best(system, board), -20 * _newton_sweeps(system))
            )
        if _can_march(problem):
            seats.append(Seat(_marches(problem, board)))
        return take_turns(problem, board, seats, math.inf)


def _seats(problem: Problem, board: Board) -> list[Seat]:
    system, smooth = LogitSystem(problem), problem.concept.temperature > 0
    flops, crowd_moves = DirectSolver.flops(system), not problem.timeline.fixed
    newton = _newton_sweeps(system)
    # In the order of their turns: whether it applies, its rank when memory is short, and the
    # policies that it holds.
    table = [
        (True, 2, 4, Seat(_fixed_point(problem, board))),
        (smooth, 4, 30, _newton_seat(system, board)),
        (True, 0, 9, Seat(damped_scores(problem))),
        (_can_march(problem), 3, 5, Seat(_marches(problem, board))),
        (True, 1, 4, Seat(_annealed_play(problem, board))),
        (smooth or flops < math.inf, 5, 40, Seat(continuation(problem), 4 * newton)),
        (smooth and crowd_moves, 6, 40, Seat(_from_nash(system, board), 1000)),
        (flops <= _SMALL, 7, 40, Seat(_other_branches(system, board), 500 * newton)),
    ]
    room = max(_BYTES / (8 * problem.size), _POLICIES)
    if problem.size > 10**6:
        room = min(room, max(available_memory() / (8 * problem.size) - 2, 4))
    chosen = set()
    for applies, _, held, seat in sorted(table, key=lambda row: row[1]):
        if applies and held <= room:
            room -= held
            chosen.add(seat)
    return [seat for *_, seat in table if seat in chosen]


def _fixed_point(problem: Problem, board: Board) -> Turns:
    """It ends if it comes round to an earlier iterate, which Brent's test finds."""
    residual, policy = math.inf, board.start
    for k, found in enumerate(GFPI().iterates(problem, problem.iterate(policy, "")), 1):
        yield found
        near = 1e-9 * min(found.residual, 1.0)
        if abs(found.residual - residual) <= near and np.allclose(found.policy, policy, 0, near):
            return
        if k & (k - 1) == 0:
            residual, policy = found.residual, found.policy


def _annealed_play(problem: Problem, board: Board) -> Turns:
    """Fictitious play, in which the newest response weighs half as much after each stall."""
    policy, weight, least = board.start, 0.05, math.inf
    # Where the crowd moves the dynamics, an average of flows is no policy's flow, and it stalls.
    averaging = "occupancy" if problem.timeline.fixed else "policy"
    while weight > 1e-12:
        waited, patience = 0, 200 * (0.05 / weight) ** 0.25
        for found in GFP(1 - weight, averaging).iterates(problem, problem.iterate(policy, "")):
            yield found
            error, policy = error_of(found), found.policy
            least, waited = (error, 0) if error < 0.9 * least else (least, waited + 1)
            del found
            if waited > patience:
                break
        weight /= 2


def _newton_sweeps(system: LogitSystem) -> float:
    direct = DirectSolver.sweeps(system) if DirectSolver.flops(system) < math.inf else math.inf
    return min(direct, KrylovSolver.SWEEPS)


def _newton_seat(system: LogitSystem, board: Board) -> Seat:
    """Where its steps are cheap, its first turn is long enough to finish."""
    steps = 1 if DirectSolver.flops(system) > _SMALL else -10
    return Seat(_newton_from_the_best(system, board), steps * _newton_sweeps(system))


def _newton(system: LogitSystem, solver: LinearSolver, policy: Floats, name: str) -> Turns:
    point = system.at(system.scores_of(policy), system.target)
    for reached in newton_points(system, solver, point):
        yield system.iterate(reached.mdp, name)


def _newton_from_the_best(system: LogitSystem, board: Board) -> Turns:
    """From the start too if steps are cheap, and again whenever another method has done better."""
    solver = linear_solver(system)
    if DirectSolver.flops(system) <= _SMALL:
        yield from _newton(system, solver, board.start, "Newton")
    tried = math.inf
    while True:
        if board.error < 0.9 * tried:
            yield from _newton(system, solver, board.best, "Newton")
            tried = board.error
        yield None


def _can_march(problem: Problem) -> bool:
    return not (problem.timeline.fixed or problem.timeline.stationary)


def _marches(problem: Problem, board: Board) -> Turns:
    """From the best iterate, and from the newer best after each stall."""
    for patience in itertools.count(30, 30):
        mark, waited = math.inf, 0
        for found in forward_march(problem, problem.iterate(board.best, "")):
            yield found
            mark, waited = (
                (error_of(found), 0) if error_of(found) <= mark / 2 else (mark, waited + 1)
            )
            if waited > patience:
                break


def _from_nash(system: LogitSystem, board: Board) -> Turns:
    """When cold, an equilibrium may lie beside Nash's, on no branch that begins hot."""
    problem = system.problem
    nash = Problem(problem.game, Nash(), problem.timeline.length)
    nash.deadline, its = problem.deadline, Board(nash.iterate(board.start, ""))
    seats, paid = [Seat(_fixed_point(nash, its))], 0.0
    seats += [Seat(_marches(nash, its))] if _can_march(nash) else []
    for count, found in enumerate(take_turns(nash, its, seats, 20_000), 1):
        problem.sweeps, paid = problem.sweeps + nash.work - paid, nash.work
        if found.residual <= 1e-3 * system.target:
            break
        if count % 10 == 0:
            yield system.iterate(found, "from Nash")
    response = problem.iterate(its.best, "").exact_response
    yield from _newton(system, linear_solver(system), response, "from Nash")
    yield from itertools.islice(GFP(0.5).iterates(problem, problem.iterate(response, "")), 100)


def _other_branches(system: LogitSystem, board: Board) -> Turns:
    """Branches that start from the best iterate, more or less at random."""
    rng = np.random.default_rng(0)
    for attempt in itertools.cycle(range(8)):
        prior = np.maximum(system.scores_of(board.best), _PRIOR_FLOOR / (1 + attempt))
        prior += attempt / 2 * rng.normal(size=prior.shape)
        yield from itertools.islice(continuation(system.problem, prior), 300)
        yield None
