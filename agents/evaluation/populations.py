"""Each population's own value and exploitability."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mfg_envs import Game, GameError
from mfg_envs.base.arrays import Floats
from mfg_envs.base.display import Summarised

from ..concepts.rules import OPTIMAL
from ..exact.induction import evaluate_policy, sweep
from .induced_mdp import InducedMDP
from .limit import checked_mdp


@dataclass(frozen=True, repr=False)
class PopulationScore(Summarised):
    """How one population fares. The game's own figures are the means of these by `share`.

    Attributes:
        share: Its share of all agents.
        value: The expected return of one of its agents.
        exploitability: What one of them gains by best responding.
    """

    share: float
    value: float
    exploitability: float

    def facts(self) -> dict[str, Any]:
        return dict(vars(self))


def by_population(game: Game, policy: Any) -> dict[str, PopulationScore]:
    """Each population's value and exploitability when all play `policy`."""
    mdp = checked_mdp(game, policy)
    if not game.populations:
        raise GameError("This game has one population: use agents.value and agents.exploitability.")
    return dict(zip(game.populations, scores_of(mdp), strict=True))


def scores_of(mdp: InducedMDP) -> list[PopulationScore]:
    """One for each of the rules' `parts`."""
    timeline, policy = mdp.timeline, mdp.policy
    regret = sweep(timeline, mdp.model, OPTIMAL, policy=policy, keep_regret=True).regret
    scores = []
    for part, value in zip(timeline.rules.parts, values_of(mdp, policy), strict=True):
        own = np.zeros_like(regret)
        own[:, part.states] = regret[:, part.states] / part.share
        scores.append(PopulationScore(part.share, value, mdp.total(own, 0.0, np.empty(1))))
    return scores


def values_of(mdp: InducedMDP, policy: Floats) -> list[float]:
    """The return of an agent of each population who plays `policy` there."""
    swept = evaluate_policy(mdp.timeline, mdp.model, policy)
    values = mdp.mass[0] * mdp.timeline.from_the_start(swept.values)[0]
    return [float(values[part.states].sum() / part.share) for part in mdp.timeline.rules.parts]
