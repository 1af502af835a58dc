"""Turns a finished run into a solution, and tells the user if it fell short."""

import re
from typing import Any, TypeVar

import numpy as np

from mfg_envs import Game, uniform_policy
from mfg_envs.base.arrays import Floats
from mfg_envs.base.errors import warn
from mfg_envs.engine.timeline import Timeline
from mfg_envs.model.flows import restlessness

from ..evaluation.induced_mdp import InducedMDP
from ..evaluation.populations import scores_of
from ..results.solution import Solution, fell_short, populations_of
from .loop import INTERRUPTED, SPENT
from .problem import Problem
from .request import Request

_ROUNDING = 1e-13
_Solution = TypeVar("_Solution", bound=Solution)


class ConvergenceWarning(UserWarning):
    """A solve ended above its tolerance."""


class Interrupted(KeyboardInterrupt):
    """Ctrl-C ended a solve. `solution` holds the best iterate so far."""

    def __init__(self, solution: Solution) -> None:
        super().__init__(solution)
        self.solution = solution

    def __str__(self) -> str:
        return (
            f"The best iterate so far (gap {self.solution.gap:.3g}) is this exception's "
            "`solution`. At a prompt or in a notebook: sys.last_value.solution"
        )


def policy_fields(game: Game, policy: Floats, request: Request) -> dict[str, Any]:
    """The fields of a solution that follow from its game and its policy alone."""
    problem, uniform_gap = Problem(game, request.concept), None
    if request.agent is not None:
        uniform_gap = problem.iterate(uniform_policy(game), "").gap
    final = problem.iterate(policy, "")
    return {
        "policy": policy,
        "flow": final.flow,
        "residual": final.residual,
        "gap": final.gap,
        "uniform_gap": uniform_gap,
        "converged": getattr(final, request.controls.stop_on or "residual") <= request.tol,
        "exploitability": float(final.exploitability()[0]),
        "value": float(final.value()[0]),
        "game_name": game.name,
        "game_params": game.params and dict(game.params),
        "state_names": game.state_names,
        "action_names": game.action_names,
        "layout": game.layout,
        "histories": game.histories,
        "unrest": final.unrest if game.horizon is None else None,
        "populations": populations_of(game, scores_of(final)) if game.populations else {},
    }


def run_fields(columns: dict[str, np.ndarray], best_row: int, window: int) -> dict[str, Any]:
    """The fields of a solution that tell how its run went."""
    return {
        "history": {k: v[:, window] if v.ndim == 2 else v for k, v in columns.items()},
        "iterations": len(columns["method"]) - 1,
        "method": str(columns["method"][best_row]),
    }


def warn_if_short(solution: _Solution, reason: str) -> _Solution:
    """`solution`, after a warning if it did not converge. Ctrl-C is raised again."""
    if reason == INTERRUPTED:
        raise Interrupted(solution)
    stop_on, tol = solution.settings["stop_on"], solution.settings["tol"]
    if reason == SPENT and not stop_on:
        solution.settings["spent_budget"] = True
    if fell_short(solution):
        measure = stop_on or "residual"
        warn(
            f"Not converged: the {measure} is {getattr(solution, measure):.3g}, above tol={tol:g}, "
            f"and {reason}. {_advice(solution, measure)}",
            ConvergenceWarning,
        )
    return solution


def _advice(solution: Solution, measure: str) -> str:
    settings, column = solution.settings, solution.history[measure]
    half = len(column) // 2
    improving = half and np.fmin.reduce(column[half:]) < 0.5 * np.fmin.reduce(column[:half])
    if restless := restlessness(solution.unrest or 0.0):
        return f"{restless} Give the game a horizon to follow it."
    if solution.uniform_gap is not None or settings["flow_agents"]:
        return _advice_on_sampling(solution, bool(improving))
    if "SampledNoise" in (settings["noise"] or ""):
        return "Sampled noise moves in steps of 1/draws: raise tol, or draw more."
    if improving:
        return "It was still improving: allow more iterations or time."
    if settings["method"] == "Auto()":
        hotter = "a higher temperature, " if settings["temperature"] else ""
        return f"Try a looser tol, {hotter}another start, or a longer run."
    if settings["temperature"]:
        return "Try the default method, GFP with beta nearer 1, or a higher temperature."
    return "Try the default method, GFP(None), or OMD(None)."


def _advice_on_sampling(solution: Solution, improving: bool) -> str:
    settings, learns = solution.settings, solution.uniform_gap is not None
    report = f"Its gap is {solution.gap:.3g}"
    report += f", and the uniform policy's {solution.uniform_gap:.3g}." if learns else "."
    if settings["stop_on"] != "gap":
        budget = ", or a budget in max_env_steps" if learns else ""
        return f"{report} Judge a sampled run by its gap: pass stop_on='gap' with a tol{budget}."
    if improving:
        return f"{report} It was still improving: allow more iterations, steps or time."
    more = "more steps for each response" if learns else "more flow_agents"
    nash = " For Nash, OMD(None) and GFP(None) go on improving where a constant beta stalls."
    stalls = not settings["temperature"] and re.match(r"GFP\(beta=\d|GFPI", settings["method"])
    return f"{report} Try a looser tol, a longer run, or {more}.{nash if stalls else ''}"


def warn_if_all_is_within_tol(problem: Problem, policy: Floats) -> None:
    """Under `Nash`, `tol` is in the units of the rewards, and may let every policy pass."""
    if problem.concept.temperature or not problem.tol:
        return
    rules, stake, timeline = problem.game.rules, 0.0, Timeline(problem.game.rules)
    worth = np.append(timeline.worth, rules.discount**rules.rows.horizon)
    for make in (lambda: policy, lambda: uniform_policy(problem.game)):
        rewards = InducedMDP(timeline, make()).model.rewards
        paid = rewards.tables[:, rules.spaces.legal]
        spread = np.ptp(paid, axis=1)[rewards.which]
        spread += np.ptp(rewards.bonus, axis=1) if rewards.bonus.size else 0.0
        spread = np.append(spread, np.ptp(rewards.terminal) if rewards.terminal.size else 0.0)
        if spread.max() > _ROUNDING * abs(paid).max():
            stake = max(stake, spread @ worth)
        if stake > problem.tol:
            return
    if stake:
        warn(
            f"tol={problem.tol:g} exceeds all that is at stake: no two policies' returns differ by "
            f"more than {stake:.3g}, so any counts as converged. Lower tol, or scale the rewards.",
            ConvergenceWarning,
        )
