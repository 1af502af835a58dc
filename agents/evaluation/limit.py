"""A policy's value and its distance from equilibrium, with infinitely many agents."""

from typing import Any

import numpy as np

from mfg_envs import Game, as_policy, induced_flow
from mfg_envs.base.errors import check_positive
from mfg_envs.engine.timeline import Timeline
from mfg_envs.model.flows import as_flow, mass_of, model_along, warn_if_restless

from ..concepts import Concept, check_concept
from ..exact.induction import evaluate_policy
from .induced_mdp import InducedMDP
from .measures import distances


def value(game: Game, policy: Any, flow: Any = None) -> float:
    """One agent's expected return under `policy`, against `flow` or else the policy's own.

    In a stationary game the agent starts from the law of that flow.
    """
    if flow is None:
        return float(checked_mdp(game, policy).value()[0])
    table, timeline = as_policy(game, policy), Timeline(game.rules)
    model = model_along(timeline, checked := as_flow(game, flow))
    start = mass_of(checked)[0] if timeline.stationary else game.initial
    return float(start @ timeline.from_the_start(evaluate_policy(timeline, model, table).values)[0])


def exploitability(game: Game, policy: Any) -> float:
    """What one agent gains by best responding while all others keep `policy`."""
    return float(checked_mdp(game, policy).exploitability()[0])


def regularized_exploitability(game: Game, policy: Any, temperature: float) -> float:
    """The exploitability when agents also earn `temperature` times their policy's entropy."""
    temperature = check_positive("temperature", temperature)
    return float(checked_mdp(game, policy).exploitability(temperature)[0])


def distance(game: Game, policy: Any, concept: Concept) -> float:
    """The largest L1 distance over `(t, x)` between `policy` and the response to its own flow.

    For `Nash` it is the exploitability.
    """
    return checked_mdp(game, policy).assess(check_concept(concept)).residual


def gap(game: Game, policy: Any, concept: Concept) -> float:
    """How far `policy` is from the concept where the agents are. It is 0 at an equilibrium.

    For `Nash` it is the exploitability, for `RE` the regularised exploitability, and for `QPiRE`
    and `QStarRE` the weighted distance to the response.
    """
    return checked_mdp(game, policy).assess(check_concept(concept)).gap


def weighted_distance(game: Game, policy: Any, reference: Any, flow: Any = None) -> float:
    """The L1 distance between two policies, weighted by who is in each state; a mean over time.

    The weights are `flow`, or else the flow that `reference` induces. If `reference` is a
    concept, it stands for the concept's response to the flow of `policy`, and that flow weighs.
    """
    table = as_policy(game, policy)
    if isinstance(reference, Concept):
        mdp = checked_mdp(game, table)
        other, weights = mdp.response(reference), mdp.flow
    else:
        other, weights = as_policy(game, reference), induced_flow(game, reference)
    weights = weights if flow is None else as_flow(game, flow)
    presence = Timeline(game.rules).presence
    return distances(table, other, mass_of(weights), presence, np.empty((2, 1)))[1]


def checked_mdp(game: Game, policy: Any) -> InducedMDP:
    table = as_policy(game, policy)
    warn_if_restless((mdp := InducedMDP(Timeline(game.rules), table)).unrest)
    return mdp
