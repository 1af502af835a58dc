"""The whole branch of equilibria over temperature."""

import itertools
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from mfg_envs import Game
from mfg_envs.base.arrays import Floats
from mfg_envs.base.display import Summarised
from mfg_envs.base.errors import check_count, check_positive
from mfg_envs.base.memory import require_memory
from mfg_envs.model.game import check_game

from ..concepts import Concept, check_concept
from .methods.continuation import Continuation, branch_from_hot
from .newton.branch import Pace
from .newton.krylov import linear_solver
from .newton.logit_system import LogitSystem
from .outcome import ConvergenceWarning
from .problem import Problem

_NASH = 1e-8


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class TemperaturePath(Summarised):
    """`K` equilibria along one branch, hottest first. After a fold the temperature rises a while.

    Attributes:
        concept: The name of the concept that each point solves.
        temperatures: `(K,)`.
        policies: `(K, T, S, A)`.
        residuals: Each policy's distance to the concept at its own temperature.
        exploitabilities: Each policy's Nash exploitability.
        complete: Whether the branch reached its end.
        state_names: The game's.
        action_names: The game's.
    """

    concept: str
    temperatures: Floats
    policies: Floats
    residuals: Floats
    exploitabilities: Floats
    complete: bool
    state_names: tuple[str, ...]
    action_names: tuple[str, ...]

    def facts(self) -> dict[str, Any]:
        return {
            "concept": self.concept,
            "points": len(self.temperatures),
            "hottest": float(self.temperatures[0]),
            "coldest": float(self.temperatures.min()),
            "complete": self.complete,
        }


def temperature_path(
    game: Game,
    concept: Concept,
    *,
    hottest: float | None = None,
    spacing: float = 0.25,
    max_points: int = 2000,
) -> TemperaturePath:
    """The equilibria of a concept, from hot down to its own temperature.

    For `Nash()` it is the branch of `QPiRE`, until the exploitability is below 1e-8. A branch
    that is lost or cut short comes back as far as it got, with a `ConvergenceWarning`.

    Args:
        game: The game.
        concept: Its temperature is the cold end.
        hottest: Begin at least this hot. The branch always begins where it is unique.
        spacing: The longest step in the logarithm of the temperature.
        max_points: Stop after this many points.
    """
    problem = Problem(check_game(game), check_concept(concept))
    copies = Continuation.policies_held + 200
    require_memory(8 * copies * problem.size, "A branch of this game's policies", "Use solve().")
    system, pace = LogitSystem(problem), Pace(check_positive("spacing", spacing), settled=1e-6)
    hottest = 0.0 if hottest is None else check_positive("hottest", hottest)
    points, rows, complete = (
        branch_from_hot(system, linear_solver(system), pace, hottest),
        [],
        False,
    )
    for point in itertools.islice(points, check_count("max_points", max_points)):
        mdp, gain = point.mdp, point.mdp.exploitability()[0]
        residual = mdp.assess(system.concept.at_temperature(point.temperature)).residual
        rows.append((point.temperature, mdp.policy, residual, gain))
        if complete := point.temperature == system.target if system.target else gain <= _NASH:
            break
    if not rows:
        raise ValueError("No equilibrium was found even when hot: is the game continuous in mu?")
    temperatures, policies, residuals, gains = map(np.array, zip(*rows, strict=True))
    if not complete:
        why = "raise max_points" if len(rows) == max_points else "it was lost there"
        message = f"The branch stops short, at temperature {temperatures[-1]:.3g}: {why}."
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    return TemperaturePath(
        concept=type(system.concept).__name__,
        temperatures=temperatures,
        policies=policies,
        residuals=residuals,
        exploitabilities=gains,
        complete=bool(complete),
        state_names=game.state_names,
        action_names=game.action_names,
    )
