"""Exact responses to a fixed flow."""

from typing import Any

import gymnasium

from mfg_envs import Game, as_policy
from mfg_envs.base.arrays import Floats
from mfg_envs.engine.timeline import Timeline
from mfg_envs.model.flows import as_flow

from ..concepts import Concept, check_concept
from .backward import Sweep
from .induction import solve_concept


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
        return respond(env.get_wrapper_attr("game"), env.get_wrapper_attr("flow"), concept, policy)

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"


def _solve(game: Game, flow: Any, concept: Concept, policy: Any, keep_q: bool) -> Sweep:
    checked, timeline = as_flow(game, flow), Timeline(game.rules)
    table = None if policy is None else as_policy(game, policy)
    return solve_concept(timeline, timeline.freeze(checked), check_concept(concept), table, keep_q)
