"""`solve`: an equilibrium over the whole horizon."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import gymnasium

from mfg_envs import Game
from mfg_envs.base.files import FilePath

from ..concepts import Concept
from ..learners.protocol import Agent
from ..results.solution import Solution
from .loop import Progress, run
from .method import Method
from .outcome import policy_fields, run_fields, warn_if_all_is_within_tol, warn_if_short
from .request import Request


def solve(
    game: Game,
    concept: Concept,
    method: Method | None = None,
    *,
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
) -> Solution:
    """Find an equilibrium of `game` under `concept`.

    A run that falls short returns the iterate with the least gap, and a `ConvergenceWarning`.
    Ctrl-C raises `Interrupted`, which carries the best iterate so far.

    Args:
        game: The game.
        concept: `Nash()`, `QPiRE(t)`, `QStarRE(t)` or `RE(t)`.
        method: `GFP()`, `GFPI()`, `OMD(step)` or `Continuation()`. The default needs no tuning;
            with a learning agent or `flow_agents` it is `GFP()`, and for `MunchausenAgent`
            `OMD(None)`.
        agent: Who responds to each flow. The default responds exactly. A dictionary gives each
            population its own.
        tol: What counts as converged, in the measure that `stop_on` names.
        max_iter: The default is 5,000 for GFP, GFPI and OMD; the default method stops after
            about a minute's work, unless this or `time_limit` is given. With a learner it is 100,
            or 200 for OMD; and at least 10,000 with `max_env_steps`, or for OMD with `stop_on` or
            `time_limit`.
        time_limit: Seconds. It acts within a sweep or a linear solve; a learner's response is
            never cut short.
        warm_start: A policy, a solution, or the path of a saved one. The default is uniform.
        seed: Fixes all that is random in the run. If none is given, one is drawn and recorded.
        flow_agents: Estimate each flow from this many simulated agents.
        record: More columns for the history: "exploitability", "regularized_exploitability",
            "weighted_distance", "value", or a concept, for the distance to it.
        callback: Called with a `Progress` at each iterate. A true answer stops the run.
        progress: Whether to show a bar. By default a long run does, in a terminal or notebook.
        checkpoint: A file that the run writes as it goes, and resumes from if it exists.
        stop_on: "residual", the default, or "gap", which is the one to judge a learner by.
        max_env_steps: End before an iteration that would pass this many steps. That is a normal
            end, with no warning unless `stop_on` is given.
        wrapper: A function that is applied to each environment before the agent gets it.
        log_dir: A folder for one TensorBoard run of the whole solve.
    """
    with Request(**locals()) as request:
        request.require_memory(game.rules.rows.size)
        problem = request.problem(game)
        history, reason = run(problem, request.method, request.start, request.controls)
    best = history.best
    fields = policy_fields(game, best.policy, request) | run_fields(history.columns(), best.row, 0)
    if fields["converged"]:
        warn_if_all_is_within_tol(problem, best.policy)
    return warn_if_short(Solution(**fields, settings=request.settings), reason)
