"""`sweep`: a grid of solves, saved as they finish, and gathered into one table."""

import contextlib
from pathlib import Path
from typing import Any

from mfg_envs.base.errors import check_choice, check_count, check_flag, check_number
from mfg_envs.base.files import FilePath
from mfg_envs.base.limits import check_size

from ..equilibrium.progress_bar import ProgressBar
from ..equilibrium.request import STOP_MEASURES
from .csv_files import Row, write_csv
from .grid import Case, Grid
from .planning import Plan
from .runs import FINITE_COLUMNS, SOLVE_COLUMNS
from .store import Store
from .user_files import fresh_imports
from .workers import outcomes

TABLE = "results.csv"


def sweep(
    games: Any,
    *,
    out: FilePath,
    parameters: dict[str, Any] | None = None,
    concepts: Any = "QPiRE",
    temperatures: Any = 1.0,
    lookaheads: Any = "full",
    methods: Any = "auto",
    agents: Any = "exact",
    populations: Any = (),
    seeds: Any = 0,
    tol: float = 1e-8,
    max_iter: int | None = None,
    max_runs: int = 10_000,
    workers: int | None = None,
    scheduler: str | None = None,
    retry_failed: bool = False,
    progress: bool | None = None,
    base: FilePath = ".",
    stop_on: str | None = None,
    max_env_steps: int | None = None,
) -> list[Row]:
    """Solve every combination, write `out/results.csv`, and return its rows as dictionaries.

    Each axis is one value or a list. Each run is saved in `out/runs` as it finishes, and a later
    call does only what is missing. A run that fails leaves its error in its row.

    Args:
        games: Catalogue names, "file.py:name", games, or functions that build one. A dictionary
            gives them names; so it does for `methods` and `agents`.
        out: The folder for the results.
        parameters: Axes for the games' parameters. Under a game's name, they are for it alone.
        concepts: Names, which meet each of `temperatures`; or concepts, which keep their own.
        temperatures: `Nash` runs once, whatever they are.
        lookaheads: Numbers of steps, or "full".
        methods: Names as on the command line, or methods.
        agents: Names as on the command line, or agents. A dictionary inside the axis gives each
            population its own.
        populations: Sizes at which to check each solution. Each has its own row.
        seeds: For the learners and the samples.
        tol: As in `solve`.
        max_iter: As in `solve`.
        max_runs: A grid with more rows is refused.
        workers: Local processes. The default is one for each core.
        scheduler: The address of a Dask scheduler, whose workers then do the runs.
        retry_failed: Run again what failed before.
        progress: As in `solve`.
        base: The folder that "file.py:name" is relative to.
        stop_on: As in `solve`.
        max_env_steps: As in `solve`, for the runs that have a learner.
    """
    axes = dict(locals())
    workers = None if workers is None else check_size("workers", workers, "workers")
    max_iter = None if max_iter is None else check_count("max_iter", max_iter, 0)
    options = {
        "tol": check_number("tol", tol, 0),
        "max_iter": max_iter,
        "stop_on": None if stop_on is None else check_choice("stop_on", stop_on, STOP_MEASURES),
        "max_env_steps": None
        if max_env_steps is None
        else check_count("max_env_steps", max_env_steps),
    }
    retry = check_flag("retry_failed", retry_failed)
    with fresh_imports():
        grid = Grid(axes, Path(base), max_runs)
        cases, store = list(grid.cases()), Store(Path(out) / "runs")
        plan = Plan(store, list(grid.populations) or [None], options, retry)
        with (
            ProgressBar("sweep", len(cases), progress, at_once=True) as bar,
            contextlib.closing(outcomes(plan.tasks(cases), workers, scheduler)) as finished,
        ):
            bar.update(0, "")
            for done, outcome in enumerate(finished, 1):
                store.save(outcome)
                bar.update(plan.skipped + done, "")

    rows = _table(cases, plan)
    write_csv(Path(out) / TABLE, rows)
    return rows


def _table(cases: list[Case], plan: Plan) -> list[Row]:
    labels, store = [case.labels() for case in cases], plan.store
    params = dict.fromkeys(name for each in labels for name in each if name.startswith("param_"))
    finite = ("n_agents", *FINITE_COLUMNS) if plan.sizes != [None] else ()
    rows = []
    for key, label in zip(plan.keys, labels, strict=True):
        file = store.solution_file(key)
        label["solution"] = f"runs/{file.name}" if file.exists() else None
        rows += [{**label, "n_agents": size, **(store.row(key, size) or {})} for size in plan.sizes]
    by_population = dict.fromkeys(name for row in rows for name in row if name.endswith("]"))
    results = (*SOLVE_COLUMNS, "env_steps", "fell_short", *finite, *by_population)
    columns = dict.fromkeys(["game", *params, *labels[0], *results, "solution", "error"])
    return [{name: row.get(name) for name in columns} for row in rows]
