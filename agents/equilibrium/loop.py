"""The outer loop. Every method, agent and horizon runs through this one function."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from mfg_envs.base.arrays import Floats, read_only
from mfg_envs.base.files import FilePath

from ..concepts import Concept
from .checkpoint import Checkpoint, Owner
from .history import History
from .method import Method
from .problem import Iterate, Problem
from .progress_bar import ProgressBar

CONVERGED, STOPPED, INTERRUPTED = "it converged", "the callback stopped it", "Ctrl-C stopped it"


@dataclass(frozen=True, eq=False)
class Progress:
    """What a callback sees. Iteration 0 is the start. The arrays are read-only."""

    iteration: int
    residual: float
    policy: Floats
    flow: Floats
    method: str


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


class Run(NamedTuple):
    """A finished run, and why it ended."""

    history: History
    reason: str


def run(problem: Problem, method: Method, start: Callable[[], Floats], controls: Controls) -> Run:
    """Iterate from `start()` until the residual is within tolerance or something says stop.

    The start is made here so that no caller keeps it alive: in a large game it is gigabytes.
    """
    method.check(problem)
    history, limit = History(problem, controls.record), controls.max_iter
    limit = method.budget(problem) if limit is None else limit
    checkpoint = current = None
    if controls.checkpoint is not None and controls.owner is not None:
        checkpoint = Checkpoint(controls.checkpoint, controls.owner, problem, controls.record)
        current = checkpoint.resume(history)
    if current is None:
        history.add(current := problem.iterate(start(), "start"))

    iterates = iter(method.iterates(problem, current))
    try:
        with ProgressBar(f"{problem.game.name} {problem.concept}", limit, controls.progress) as bar:
            while True:
                done, now = len(history.rows) - 1, time.monotonic()
                reason = _reason_to_stop(problem, current, done, limit, now, controls)
                if checkpoint and (reason or now >= checkpoint.due):
                    checkpoint.save(current, history)
                if reason:
                    return Run(history, reason)
                if now >= bar.due:
                    bar.update(done, f"{current.method} residual {current.residual:.1e}")
                del current  # A method that starts afresh must be able to free it.
                if (current := next(iterates, None)) is None:
                    return Run(history, "the method could go no further")
                if not isinstance(current, Iterate):
                    raise TypeError(
                        f"{type(method).__name__}.iterates yielded {type(current).__name__}. "
                        "Yield problem.evaluate(policy)."
                    )
                current.method = current.method or type(method).__name__
                history.add(current)
    except KeyboardInterrupt:
        return Run(history, INTERRUPTED)


def _reason_to_stop(
    problem: Problem, current: Iterate, done: int, limit: int, now: float, controls: Controls
) -> str:
    asked = controls.callback and controls.callback(
        Progress(
            done,
            current.residual,
            read_only(current.policy),
            read_only(current.flow),
            current.method,
        )
    )
    if current.residual <= problem.tol:
        return CONVERGED
    if asked:
        return STOPPED
    if done >= limit:
        return f"it reached max_iter={limit}"
    return "it reached the time limit" if now >= controls.deadline else ""
