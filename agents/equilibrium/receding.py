"""Receding-horizon equilibria: the paper's Algorithms 3 and 4.

At step `t` agents solve the window `t .. t + lookahead - 1`, play its first step, and plan again.
The last window supplies all the steps that remain.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np

from mfg_envs import Game, as_policy
from mfg_envs.base.arrays import Floats, to_floats
from mfg_envs.base.errors import check_choice, check_count
from mfg_envs.base.files import FilePath
from mfg_envs.engine.timeline import Timeline
from mfg_envs.model.game import horizon_for_windows

from ..concepts import Concept
from ..evaluation.induced_mdp import InducedMDP
from ..learners.protocol import Agent
from ..results.solution import RecedingSolution, Solution
from .loop import CONVERGED, INTERRUPTED, SPENT, STOPPED, Controls, Progress, Run, run
from .method import Method
from .outcome import policy_fields, run_fields, warn_if_all_is_within_tol, warn_if_short
from .request import Request


def solve_receding(
    game: Game,
    concept: Concept,
    method: Method | None = None,
    *,
    lookahead: int,
    schedule: str = "sequential",
    agent: Agent | Mapping[str, Agent] | None = None,
    tol: float = 1e-8,
    max_iter: int | None = None,
    time_limit: float | None = None,
    warm_start: Any = None,
    seed: int | None = None,
    flow_agents: int | None = None,
    record: Sequence[str | Concept] = (),
    callback: Callable[[Progress], Any] | None = None,
    progress: bool | None = None,
    checkpoint: FilePath | None = None,
    stop_on: str | None = None,
    max_env_steps: int | None = None,
    wrapper: Callable[[gymnasium.Env], gymnasium.Env] | None = None,
    log_dir: FilePath | None = None,
) -> RecedingSolution:
    """Find the equilibrium of agents who plan `lookahead` decision steps ahead.

    It has converged when every window is within `tol`, from the window's final
    initial distribution. The other arguments are those of `solve`.

    Args:
        lookahead: 1 is myopic. The horizon or more gives the ordinary equilibrium.
        schedule: "sequential" finishes each window before the next, with `max_iter` for each, and
            a checkpoint file and an equal share of `max_env_steps` for each.
            "parallel" advances all windows in each iteration; its
            callback sees their policies and flows laid end to end, and such a policy serves as
            `warm_start`.
    """
    shared = {k: v for k, v in locals().items() if k not in ("lookahead", "schedule")}
    request = Request(**shared)
    horizon = horizon_for_windows(game)
    length = min(check_count("lookahead", lookahead), horizon)
    parallel = check_choice("schedule", schedule, ("sequential", "parallel")) == "parallel"
    request.settings |= {"lookahead": length, "schedule": schedule}
    n_rows = (horizon - length + 1) * length
    request.require_memory(n_rows if parallel else length + n_rows // 4)

    timeline = Timeline(game.rules, length)
    with request:
        if parallel:
            problem, start = request.problem(game, length), lambda: _start(request, timeline)
            runs = [run(problem, request.method, start, request.controls)]
        else:
            runs = _in_sequence(request, timeline)
    solution = _assemble(request, timeline, runs)
    if solution.converged:
        warn_if_all_is_within_tol(request.problem(game), solution.policy)
    reasons = [reason for _, reason in runs if reason != CONVERGED] or ["rounding moved it"]
    return warn_if_short(solution, min(reasons, key=lambda it: (it != INTERRUPTED, it == SPENT)))


def implemented(plans: Floats, length: int) -> Floats:
    """What agents do, from their windows' policies laid end to end."""
    return np.concatenate([plans[:-length:length], plans[-length:]])


def _start(request: Request, timeline: Timeline) -> Floats:
    """The first policy of every window, end to end."""
    given = request.warm_start
    if isinstance(given, RecedingSolution) and given.lookahead == timeline.length:
        as_policy(request.game, given)
        window = request.game.window(0, timeline.length, request.game.initial)
        return np.concatenate([as_policy(window, each) for each in given.windows])
    if isinstance(given, np.ndarray) and given.shape == timeline.shape:
        return request.problem(request.game, timeline.length).checked(to_floats("policy", given))
    return request.start()[timeline.rows]


def _in_sequence(request: Request, timeline: Timeline) -> list[Run]:
    starts, runs = np.split(_start(request, timeline), timeline.n_windows), list[Run]()

    def go_on(controls: Controls) -> None:
        path, law = controls.checkpoint, request.game.initial
        for t, policy in enumerate(starts):
            if t == len(runs):
                file = None if path is None else _window_file(Path(path), t)
                problem = request.problem(
                    request.game.window(t, timeline.length, law), None, 1 / len(starts)
                )
                runs.append(
                    run(problem, request.method, policy.copy, replace(controls, checkpoint=file))
                )
                if runs[t].reason in (INTERRUPTED, STOPPED):
                    return
            if t + 1 < len(starts):
                first_step = runs[t].history.best.policy[[0, 0]]
                law = Timeline(request.game.window(t, 2, law).rules).forward(first_step)[0][1]

    try:
        go_on(request.controls)
    except KeyboardInterrupt:  # Between two windows.
        if not runs:
            raise
        runs[-1] = Run(runs[-1].history, INTERRUPTED)
    if len(runs) < len(starts):  # The windows that were not reached keep their start.
        go_on(Controls(max_iter=0, record=request.controls.record))
    return runs


def _window_file(path: Path, start: int) -> Path:
    return path.with_stem(f"{path.stem}.window{start}") if start else path


def _assemble(request: Request, timeline: Timeline, runs: list[Run]) -> RecedingSolution:
    game, length = request.game, timeline.length
    problem = request.problem(game, length)
    plans = InducedMDP(timeline, np.concatenate([history.best.policy for history, _ in runs]))
    told = [(history.columns(), history.best.row) for history, _ in runs]
    told_by_window = [
        run_fields(columns, row, window)
        for columns, row in told
        for window in range(columns["residual"].shape[1])
    ]
    windows = tuple(
        Solution(
            **policy_fields(window, plans.policy[rows], request), **its, settings=request.settings
        )
        for (window, rows), its in zip(problem.windows(plans.mass), told_by_window, strict=True)
    )
    fields = policy_fields(game, implemented(plans.policy, length), request)
    worst = max(windows, key=lambda window: window.residual)
    fields["full_horizon_exploitability"] = fields["exploitability"]
    fields["exploitability"] = sum(window.exploitability for window in windows)
    for name, its in fields["populations"].items():
        its["exploitability"] = sum(
            window.populations[name]["exploitability"] for window in windows
        )
    fields["converged"] = all(window.converged for window in windows)
    for name in ("residual", "gap", "uniform_gap"):
        fields[name] = (
            fields[name] if fields[name] is None else max(getattr(each, name) for each in windows)
        )
    return RecedingSolution(
        **fields,
        iterations=sum(history.iterations for history, _ in runs),
        method=worst.method,
        history=_overall_history([columns for columns, _ in told]),
        settings=request.settings,
        lookahead=length,
        windows=windows,
        regularized_exploitability=float(plans.exploitability(request.concept.temperature).sum()),
    )


def _overall_history(runs: list[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
    """The runs one after another. Over windows, exploitabilities add and distances take the max."""
    overall = {}
    for name in runs[0]:
        parts = [columns[name] for columns in runs]
        if name == "env_steps":
            before = np.cumsum([0, *(part[-1] for part in parts)])
            parts = [part + used for part, used in zip(parts, before, strict=False)]
        column = np.concatenate([parts[0], *(part[1:] for part in parts[1:])])
        adds = name.endswith(("exploitability", "value"))
        overall[name] = column if column.ndim == 1 else (np.sum if adds else np.max)(column, axis=1)
    return overall
