"""The outer loop. Every method, agent and horizon runs through this one function."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from mfg_envs.base.arrays import Floats, read_only
from mfg_envs.base.files import FilePath
from mfg_envs.model.flows import read_only_flow

from ..concepts import Concept
from ..learners.deep.sb3_agents import SB3Agent
from ..learners.team import members_of
from .checkpoint import Checkpoint, Owner
from .history import History
from .logs import Log
from .method import OPEN_ENDED, Method
from .methods.omd import OMD
from .problem import Iterate, OutOfTime, Problem
from .progress_bar import ProgressBar

CONVERGED, STOPPED, INTERRUPTED = "it converged", "the callback stopped it", "Ctrl-C stopped it"
SPENT = "it spent max_env_steps"
_OUT_OF_TIME = "it reached the time limit"
_MANY_ITERATIONS = 10_000


@dataclass(frozen=True, eq=False)
class Progress:
    """What a callback sees. Iteration 0 is the start. The arrays are read-only."""

    iteration: int
    residual: float
    policy: Floats
    flow: Floats
    method: str
    gap: float
    env_steps: int


@dataclass(frozen=True)
class Controls:
    """When to stop, and what to record and show."""

    max_iter: int | None = None
    deadline: float = math.inf
    callback: Callable[[Progress], Any] | None = None
    record: Sequence[str | Concept] = ()
    progress: bool | None = None
    checkpoint: FilePath | None = None
    owner: Owner | None = None
    stop_on: str | None = None
    log: Log | None = None


class Run(NamedTuple):
    """A finished run, and why it ended."""

    history: History
    reason: str


def run(problem: Problem, method: Method, start: Callable[[], Floats], controls: Controls) -> Run:
    """Iterate from `start()` until the run has converged or something says stop.

    The start is made here so that no caller keeps it alive: in a large game it is gigabytes.
    """
    method.check(problem)
    problem.deadline, problem.max_iter = controls.deadline, controls.max_iter
    history, log = History(problem, controls.record, controls.stop_on), controls.log
    limit, checkpoint, current = _most_iterations(problem, method, controls), None, None
    if controls.checkpoint is not None and controls.owner is not None:
        checkpoint = Checkpoint(controls.checkpoint, controls.owner, problem, controls.record)
        current = checkpoint.resume(history)
    if current is None:
        history.add(current := problem.iterate(start(), "start"))
        if log:
            log.write(problem, current, 0)

    iterates, by_steps = iter(method.iterates(problem, current)), problem.max_env_steps < math.inf
    title = f"{problem.game.name} {problem.concept}"
    total = int(problem.max_env_steps) if by_steps else None if limit == OPEN_ENDED else limit
    try:
        with ProgressBar(title, total, controls.progress) as bar:
            while True:
                done, now = history.iterations, time.monotonic()
                reason = _reason_to_stop(problem, history, current, limit, now, controls)
                if checkpoint and (reason or now >= checkpoint.due):
                    checkpoint.save(current, history)
                if reason:
                    break
                if now >= bar.due:
                    note = f"{current.method} gap {current.gap:.1e} residual {current.residual:.1e}"
                    bar.update(problem.env_steps if by_steps else done, note)
                del current  # A method that starts afresh must be able to free it.
                if (current := next(iterates, None)) is None:
                    reason = "the method could go no further"
                    break
                if not isinstance(current, Iterate):
                    raise TypeError(
                        f"{type(method).__name__}.iterates yielded {type(current).__name__}. "
                        "Yield problem.evaluate(policy)."
                    )
                current.method = current.method or type(method).__name__
                history.add(current)
                if log:
                    log.write(problem, current, done + 1)
    except KeyboardInterrupt:
        reason = INTERRUPTED
    except OutOfTime:
        reason = _OUT_OF_TIME
    if history.best.held:  # The agent's network is the solution, so it goes back to the best too.
        problem.agent.set_state(history.best.held)  # type: ignore[union-attr]
    if log:
        log.end_run(problem, history.iterations)
    return Run(history, reason)


def _most_iterations(problem: Problem, method: Method, controls: Controls) -> int:
    if controls.max_iter is not None:
        return controls.max_iter
    if problem.max_env_steps < math.inf:
        return max(_MANY_ITERATIONS, int(problem.max_env_steps // 1000))
    has_goal = controls.stop_on is not None or controls.deadline < math.inf
    # Mirror descent's iterations are many and cheap, so a learner's hundred would end it early.
    if problem.agent is not None and has_goal and isinstance(method, OMD):
        return _MANY_ITERATIONS
    return method.budget(problem)


def _reason_to_stop(
    problem: Problem, history: History, current: Iterate, limit: int, now: float, controls: Controls
) -> str:
    done = history.iterations
    asked = controls.callback and controls.callback(
        Progress(
            done,
            current.residual,
            read_only(current.policy),
            read_only_flow(current.flow),
            current.method,
            current.gap,
            problem.env_steps,
        )
    )
    if history.is_converged(current):
        return CONVERGED
    if asked:
        return STOPPED
    if done and problem.max_env_steps < math.inf and _is_spent(problem, history):
        return SPENT
    if done >= limit:
        return f"it reached max_iter={limit}"
    return _OUT_OF_TIME if now >= controls.deadline else ""


def _is_spent(problem: Problem, history: History) -> bool:
    """Whether one more iteration like the last would pass `max_env_steps`."""
    cost = history.lists["env_steps"][-1] - history.lists["env_steps"][-2]
    members = members_of(problem.agent).values()
    deep = [agent.steps for agent in members if isinstance(agent, SB3Agent)]
    if history.iterations == 1 and deep:  # Their first response is far longer than the others.
        cost = min(cost, max(deep) * len(members) * problem.timeline.n_windows)
    return problem.env_steps + max(cost, 1) > problem.max_env_steps
