"""What an agent is, and how the outer loop asks one for a response."""

from typing import Any, Protocol

import gymnasium

from mfg_envs import Game, GameError, as_policy
from mfg_envs.base.arrays import Floats

from ..concepts import Concept


class Agent(Protocol):
    """Any object with `respond`.

    An agent that keeps something between responses may also have `get_state()`, which returns a
    dictionary of arrays for checkpoints, and `set_state(state)`. Each run starts with
    `set_state({})`, which means: forget everything.
    """

    def respond(self, env: gymnasium.Env, concept: Concept, policy: Floats) -> Any:
        """The concept's response to the flow of `env`. `policy` is the current iterate.

        `env` comes seeded, so an agent that draws from `env.np_random` follows the run's seed.
        """


def check_is_agent(agent: Any) -> Agent:
    """`agent`, if it has the one method."""
    if isinstance(agent, type):
        raise TypeError(f"agent is the class {agent.__name__}; pass {agent.__name__}().")
    if not callable(getattr(agent, "respond", None)):
        hint = " Wrap the model: agents.SB3Agent(model)." if hasattr(agent, "learn") else ""
        raise TypeError(
            f"An agent needs a method respond(env, concept, policy), and {type(agent).__name__} "
            f"has none.{hint}"
        )
    return agent


def checked_response(game: Game, agent: Agent, answer: Any) -> Floats:
    """An agent's answer as a policy, or an error that blames the agent."""
    try:
        return as_policy(game, answer)
    except GameError as error:
        raise GameError(f"{type(agent).__name__}.respond returned a bad policy: {error}") from None
