"""One run of a sweep, as a worker does it, and the folder that keeps the finished ones."""

import contextlib
import copy
import json
import warnings
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import Any

from mfg_envs.base.threads import one_thread

from ..equilibrium.outcome import ConvergenceWarning
from ..equilibrium.receding import solve_receding
from ..equilibrium.solve import solve
from ..evaluation.finite.exploitability import finite_exploitability
from ..evaluation.finite.validation import flow_error
from ..results.files import FormatError, replacing
from ..results.fingerprints import fingerprint, game_fingerprint
from ..results.solution import Solution
from .by_name import build_game
from .csv_files import Row
from .grid import Case

SOLVE_COLUMNS = ("converged", "residual", "exploitability", "value", "iterations")
FINITE_COLUMNS = (
    "finite_method",
    "finite_value",
    "lower",
    "upper",
    "interval_low",
    "interval_high",
    "flow_error",
)


@dataclass(frozen=True)
class Task:
    """A case, with the population sizes that it still lacks. `None` stands for the limit alone."""

    key: str
    case: Case
    sizes: list[int | None]
    options: dict[str, Any]
    solution: Solution | None = None


@dataclass(frozen=True)
class Outcome:
    """A task's rows, and its solution if that is new."""

    key: str
    rows: dict[int | None, Row]
    solution: Solution | None = None


def perform(task: Task) -> Outcome:
    """Do a task on one core. An error goes into its rows."""
    case, rows = task.case, {}
    with one_thread(), warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        try:
            game = build_game(case.game[1], case.params)
            solution = task.solution or _solve(game, case, task.options)
        except (Exception, SystemExit) as error:
            return failed(task, error)
        for size in task.sizes:
            rows[size] = {name: getattr(solution, name) for name in SOLVE_COLUMNS}
            try:
                rows[size] |= {} if size is None else _finite(game, solution, size, case.seed)
            except Exception as error:
                rows[size]["error"] = _message(error)
    return Outcome(task.key, rows, None if task.solution else solution)


def failed(task: Task, error: BaseException) -> Outcome:
    return Outcome(task.key, {size: {"error": _message(error)} for size in task.sizes})


class Store:
    """The finished runs, each under a digest of everything that decides its result."""

    def __init__(self, folder: Path, options: dict[str, Any]) -> None:
        self.folder = folder
        folder.mkdir(parents=True, exist_ok=True)
        self._shared = (options, metadata.version("mfg-toolkit"))
        self._games: dict[tuple[str, str], str] = {}

    def key(self, case: Case) -> str:
        name = (case.game[0], fingerprint(case.params))
        if name not in self._games:
            self._games[name] = _digest(
                lambda: game_fingerprint(build_game(case.game[1], case.params))
            )
        agent = _digest(lambda: fingerprint(case.agent[1](case.concept)))
        settings = (case.concept, case.lookahead, case.method[1], case.seed, self._shared)
        return fingerprint((name, self._games[name], agent, settings))[:24]

    def row(self, key: str, size: int | None) -> Row | None:
        """A finished row. A damaged file counts as not done."""
        with contextlib.suppress(FileNotFoundError, ValueError):
            row = json.loads(self._row_file(key, size).read_bytes())
            return row if isinstance(row, dict) else None
        return None

    def solution(self, key: str) -> Solution | None:
        with contextlib.suppress(FileNotFoundError, FormatError):
            return Solution.load(self.solution_file(key))
        return None

    def solution_file(self, key: str) -> Path:
        return self.folder / f"{key}.npz"

    def save(self, outcome: Outcome) -> None:
        if outcome.solution is not None:
            outcome.solution.save(self.solution_file(outcome.key))
        for size, row in outcome.rows.items():
            with replacing(self._row_file(outcome.key, size)) as file:
                file.write(json.dumps(row).encode())

    def _row_file(self, key: str, size: int | None) -> Path:
        return self.folder / f"{key}-{size or 'limit'}.json"


def _solve(game: Any, case: Case, options: dict[str, Any]) -> Solution:
    # Each run gets its own copy, so that no agent remembers the run before.
    agent = copy.deepcopy(case.agent[1](case.concept))
    options = {**options, "agent": agent, "seed": case.seed, "progress": False}
    if case.lookahead is None:
        return solve(game, case.concept, case.method[1], **options)
    return solve_receding(game, case.concept, case.method[1], lookahead=case.lookahead, **options)


def _finite(game: Any, solution: Solution, size: int, seed: int) -> Row:
    gap = finite_exploitability(game, solution, size, seed=seed)
    numbers = (
        gap.method,
        gap.value,
        gap.lower,
        gap.upper,
        *gap.interval,
        flow_error(game, solution, size, seed),
    )
    return dict(zip(FINITE_COLUMNS, numbers, strict=True))


def _digest(compute: Any) -> str:
    """What cannot be built is known by its error, and its run will record that error."""
    try:
        return compute()
    except (Exception, SystemExit) as error:
        return _message(error)


def _message(error: BaseException) -> str:
    return " ".join(f"{type(error).__name__}: {error}".split())
