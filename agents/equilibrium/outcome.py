"""Turns a finished run into a solution, and tells the user if it fell short."""

from typing import Any, TypeVar

import numpy as np

from mfg_envs import Game, uniform_policy
from mfg_envs.base.arrays import Floats
from mfg_envs.base.errors import warn
from mfg_envs.engine.timeline import Timeline

from ..evaluation.induced_mdp import InducedMDP
from ..results.solution import Solution
from .loop import INTERRUPTED
from .problem import Problem

_ROUNDING = 1e-13
_Solution = TypeVar("_Solution", bound=Solution)


class ConvergenceWarning(UserWarning):
    """A solve ended with its residual above the tolerance."""


class Interrupted(KeyboardInterrupt):
    """Ctrl-C ended a solve. `solution` holds the best iterate so far."""

    def __init__(self, solution: Solution) -> None:
        super().__init__(solution)
        self.solution = solution

    def __str__(self) -> str:
        return (
            f"The best iterate so far (residual {self.solution.residual:.3g}) is this exception's "
            "`solution`. At a prompt or in a notebook: sys.last_value.solution"
        )


def policy_fields(game: Game, policy: Floats, problem: Problem) -> dict[str, Any]:
    """The fields of a solution that follow from its game and its policy alone."""
    is_same = game is problem.game and problem.timeline.n_windows == 1
    final = (problem if is_same else Problem(game, problem.concept)).iterate(policy, "")
    return {
        "policy": policy,
        "flow": final.flow,
        "residual": final.residual,
        "converged": final.residual <= problem.tol,
        "exploitability": float(final.exploitability()[0]),
        "value": float(final.value()[0]),
        "game_name": game.name,
        "game_params": game.params and dict(game.params),
        "state_names": game.state_names,
        "action_names": game.action_names,
        "layout": game.layout,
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
    if not solution.converged:
        warn(
            f"Not converged: the residual is {solution.residual:.3g}, above "
            f"tol={solution.settings['tol']:g}, and {reason}. {_advice(solution)}",
            ConvergenceWarning,
        )
    return solution


def _advice(solution: Solution) -> str:
    settings, residuals = solution.settings, solution.history["residual"]
    if settings["agent"] != "ExactAgent()" or settings["flow_agents"]:
        return (
            "Sampling leaves noise in the residual: set tol to match, and judge the run by "
            "history['weighted_distance']."
        )
    if "SampledNoise" in (settings["noise"] or ""):
        return "Sampled noise moves in steps of 1/draws: raise tol, or draw more."
    half = len(residuals) // 2
    if half and residuals[half:].min() < 0.5 * residuals[:half].min():
        return "It was still improving: allow more iterations or time."
    if settings["method"] != "Auto()":
        return "Try the default method, GFP with beta nearer 1, or a higher temperature."
    return "Try a looser tol, a higher temperature, another start, or a longer run."


def warn_if_all_is_within_tol(problem: Problem, policy: Floats) -> None:
    """Under `Nash`, `tol` is in the units of the rewards, and may let every policy pass."""
    if problem.concept.temperature or not problem.tol:
        return
    rules, stake = problem.game.rules, 0.0
    for make in (lambda: policy, lambda: uniform_policy(problem.game)):
        rewards = InducedMDP(Timeline(rules), make()).model.rewards
        paid = rewards.tables[:, rules.spaces.legal]
        spread = np.ptp(paid, axis=1)[rewards.which]
        spread += np.ptp(rewards.bonus, axis=1) if rewards.bonus.size else 0.0
        if spread.max() > _ROUNDING * abs(paid).max():
            stake = max(stake, spread @ rules.discount ** np.arange(rules.horizon))
        if stake > problem.tol:
            return
    if stake:
        warn(
            f"tol={problem.tol:g} exceeds all that is at stake: no two policies' returns differ by "
            f"more than {stake:.3g}, so any counts as converged. Lower tol, or scale the rewards.",
            ConvergenceWarning,
        )
