"""`solve`: an equilibrium over the whole horizon."""

from collections.abc import Callable, Sequence
from typing import Any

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
    agent: Agent | None = None,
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
) -> Solution:
    """Find an equilibrium of `game` under `concept`.

    A run that falls short returns its best iterate and raises a `ConvergenceWarning`. Ctrl-C
    raises `Interrupted`, which carries the best iterate so far.

    Args:
        game: The game.
        concept: `Nash()`, `QPiRE(t)`, `QStarRE(t)` or `RE(t)`.
        method: `GFP()`, `GFPI()`, `OMD(step)` or `Continuation()`. The default needs no tuning;
            with a learning agent or `flow_agents` it is `GFP()`.
        agent: Who responds to each flow. The default responds exactly.
        tol: The residual that counts as converged.
        max_iter: The default is 5,000 for GFP, GFPI and OMD, and 100 with a learning agent. The
            other methods set their own from the game's size.
        time_limit: Seconds, checked after each iteration.
        warm_start: A policy, a solution, or the path of a saved one. The default is uniform.
        seed: Fixes all that is random in the run. If none is given, one is drawn and recorded.
        flow_agents: Estimate each flow from this many simulated agents.
        record: More columns for the history: "exploitability", "regularized_exploitability",
            "weighted_distance", "value", or a concept, for the distance to it.
        callback: Called with a `Progress` at each iterate. A true answer stops the run.
        progress: Whether to show a bar. By default a long run does, in a terminal or notebook.
        checkpoint: A file that the run writes as it goes, and resumes from if it exists.
    """
    request = Request(**locals())
    request.require_memory(game.horizon)
    problem = request.problem(game)
    history, reason = run(problem, request.method, request.start, request.controls)
    _, row, policy = history.best
    fields = policy_fields(game, policy, problem) | run_fields(history.columns(), row, 0)
    if fields["converged"]:
        warn_if_all_is_within_tol(problem, policy)
    return warn_if_short(Solution(**fields, settings=request.settings), reason)
