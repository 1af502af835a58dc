"""One run of a sweep: what decides it, and how a worker does it."""

import contextlib
import copy
import warnings
from dataclasses import dataclass
from typing import Any, NamedTuple

from mfg_envs import Game
from mfg_envs.base.threads import one_thread

from ..concepts import Concept
from ..equilibrium.method import Method
from ..equilibrium.outcome import ConvergenceWarning
from ..equilibrium.receding import solve_receding
from ..equilibrium.solve import solve
from ..evaluation.finite.distance import finite_distance
from ..evaluation.finite.exploitability import finite_exploitability
from ..evaluation.finite.validation import flow_error
from ..learners.protocol import Agent
from ..results.solution import Solution, fell_short
from .by_name import with_source
from .csv_files import Row

SOLVE_COLUMNS = (
    "converged",
    "residual",
    "exploitability",
    "value",
    "iterations",
    "gap",
    "uniform_gap",
)
FINITE_COLUMNS = (
    "finite_method",
    "finite_value",
    "lower",
    "upper",
    "interval_low",
    "interval_high",
    "flow_error",
    "verdict",
    "finite_distance",
    "distance_low",
    "distance_high",
)


class Job(NamedTuple):
    """All that decides a run's result. `source` is the game's name and parameters."""

    game: Game
    concept: Concept
    method: Method | None
    agent: Agent | dict[str, Agent]
    lookahead: int | None
    seed: int
    options: dict[str, Any]
    source: tuple[str, dict[str, Any]]


@dataclass(frozen=True)
class Task:
    """A job, with the population sizes that it still lacks. `None` stands for the limit alone.

    The job is a snapshot, unless none can be made: then it stays in this process.
    """

    key: str
    job: bytes | Job
    sizes: list[int | None]
    solution: Solution | None = None


@dataclass(frozen=True)
class Outcome:
    """A task's rows, and its solution if that is new."""

    key: str
    rows: dict[int | None, Row]
    solution: Solution | None = None


def perform(task: Task) -> Outcome:
    """Do a task on one core. An error goes into its rows."""
    from .snapshots import opened

    rows = {}
    with contextlib.ExitStack() as stack:
        stack.enter_context(warnings.catch_warnings(action="ignore", category=ConvergenceWarning))
        try:
            job = (
                stack.enter_context(opened(task.job))
                if isinstance(task.job, bytes)
                else _apart(task.job)
            )
            stack.enter_context(one_thread())
            solution = task.solution or _solve(job)
        except (Exception, SystemExit) as error:
            return failed(task.key, task.sizes, error)
        for size in task.sizes:
            rows[size] = {name: getattr(solution, name) for name in SOLVE_COLUMNS}
            rows[size]["env_steps"] = int(solution.history.get("env_steps", [0])[-1]) or None
            rows[size]["fell_short"] = fell_short(solution)
            for name, its in solution.populations.items():
                rows[size] |= {
                    f"{column}[{name}]": its[column] for column in ("exploitability", "value")
                }
            try:
                rows[size] |= {} if size is None else _finite(job, solution, size)
            except Exception as error:
                rows[size]["error"] = error_message(error)
    return Outcome(task.key, rows, None if task.solution else solution)


def failed(key: str, sizes: list[int | None], error: BaseException) -> Outcome:
    return Outcome(key, {size: {"error": error_message(error)} for size in sizes})


def _apart(job: Job) -> Job:
    """`job` with an agent of its own, if it can be copied, so that none remembers the last run."""
    with contextlib.suppress(Exception):
        return job._replace(agent=copy.deepcopy(job.agent))
    return job


def _solve(job: Job) -> Solution:
    options = {**job.options, "agent": job.agent, "seed": job.seed, "progress": False}
    if job.lookahead is not None:
        options["lookahead"] = job.lookahead
    find: Any = solve if job.lookahead is None else solve_receding
    return with_source(find(job.game, job.concept, job.method, **options), *job.source)


def _finite(job: Job, solution: Solution, size: int) -> Row:
    game, seed = job.game, job.seed
    distance: tuple[Any, ...] = (None,) * 3
    if job.concept.temperature and job.lookahead is None:
        found = finite_distance(game, solution, job.concept, size, seed=seed)
        distance = (found.distance, *found.interval)
    gap = finite_exploitability(game, solution, size, seed=seed)
    numbers = (
        gap.method,
        gap.value,
        gap.lower,
        gap.upper,
        *gap.interval,
        flow_error(game, solution, size, seed),
        gap.verdict,
        *distance,
    )
    each = {
        f"{k}[{name}]": getattr(its, k)
        for name, its in gap.by_population.items()
        for k in ("n_agents", "lower", "upper")
    }
    return dict(zip(FINITE_COLUMNS, numbers, strict=True)) | each


def error_message(error: BaseException) -> str:
    return " ".join(f"{type(error).__name__}: {error}".split())
