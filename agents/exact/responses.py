"""Exact responses to a fixed flow."""

from typing import Any

import gymnasium

from mfg_envs import Game, as_policy, uniform_policy
from mfg_envs.base.arrays import Floats
from mfg_envs.engine.rules import Part
from mfg_envs.engine.timeline import Timeline
from mfg_envs.model.flows import as_flow, model_along

from ..concepts import Concept, check_concept, entropy_of
from .backward import Sweep
from .induction import evaluate_policy, solve_concept


def respond(game: Game, flow: Any, concept: Concept, policy: Any = None) -> Floats:
    """The concept's response to `flow`, `(T, S, A)`.

    Only `QPiRE` reads `policy`: it responds to that policy's values, as one step of the paper's
    algorithms does. Without it, the result is the policy that responds to its own values.
    """
    return _solve(game, flow, concept, policy, keep_q=False).response


def q_values(game: Game, flow: Any, concept: Concept, policy: Any = None) -> Floats:
    """The action values behind `respond`, `(T, S, A)`, with -inf for illegal actions.

    They are optimal for `Nash` and `QStarRE`, the policy's for `QPiRE`, and soft for `RE`.
    """
    return _solve(game, flow, concept, policy, keep_q=True).q


class ExactAgent:
    """The agent that reads the model and responds by backward induction."""

    def respond(self, env: gymnasium.Env, concept: Concept, policy: Floats) -> Floats:
        game, part, whole = _seen_in(env, policy)
        return part.of(respond(game, env.get_wrapper_attr("flow"), concept, whole))

    def evaluate(self, env: gymnasium.Env, concept: Concept, policy: Floats) -> Floats:
        game, part, whole = _seen_in(env, policy)
        timeline = Timeline(game.rules)
        model = model_along(timeline, as_flow(game, env.get_wrapper_attr("flow")))
        table = as_policy(game, whole)
        return part.of(evaluate_policy(timeline, model, table, entropy_of(concept), keep_q=True).q)

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"


def _solve(game: Game, flow: Any, concept: Concept, policy: Any, keep_q: bool) -> Sweep:
    checked, timeline = as_flow(game, flow), Timeline(game.rules)
    table = None if policy is None else as_policy(game, policy)
    return solve_concept(
        timeline, model_along(timeline, checked), check_concept(concept), table, keep_q
    )


def _seen_in(env: gymnasium.Env, policy: Any) -> tuple[Game, Part, Any]:
    """The game, the agent's population, and its policy as part of one of the whole game."""
    game = env.get_wrapper_attr("game")
    part = game.rules.part(getattr(env.unwrapped, "population", None))
    if part.name is None or policy is None:
        return game, part, policy
    part.of(whole := uniform_policy(game))[:] = policy
    return game, part, whole
