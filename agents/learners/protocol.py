"""What an agent is, and how the outer loop asks one for a response."""

from typing import Any, Protocol

import gymnasium
import numpy as np

from mfg_envs import Game, GameError, as_policy
from mfg_envs.base.arrays import Floats, to_floats
from mfg_envs.engine.rules import Part
from mfg_envs.engine.spaces import check_shape
from mfg_envs.model.observations import KINDS
from mfg_envs.model.policies import checked_policy

from ..concepts import Concept


class Agent(Protocol):
    """Any object with `respond`.

    An agent that keeps something between responses may also have `get_state()`, which returns a
    dictionary of arrays for checkpoints, and `set_state(state)`. Each run starts with
    `set_state({})`, which means: forget everything. The rest is optional too:

    - `evaluate(env, concept, policy)` returns the `(T, S, A)` values of playing each action and
      then `policy`, with the later steps' entropy under `RE`. `OMD` takes such an agent.
    - `observation` names the encoding that its environments get, and a true `observe_mean_field`
      adds the mean field to it.
    - `losses` is a dictionary of numbers about its last call, for `log_dir`.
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


def checked_response(
    game: Game, agent: Agent, answer: Any, population: str | None = None
) -> Floats:
    """An agent's answer as a policy, or an error that blames the agent."""
    try:
        if population is None:
            return as_policy(game, answer)
        return checked_policy(
            game.rules.part(population).spaces, to_floats("policy", answer), game.rules.rows
        )
    except GameError as error:
        whose = "" if population is None else f" for population {population!r}"
        raise GameError(
            f"{type(agent).__name__}.respond returned a bad policy{whose}: {error}"
        ) from None


def checked_values(game: Game, agent: Agent, answer: Any, population: str | None = None) -> Floats:
    """An agent's action values, with -inf for illegal actions whatever it gave them."""
    spaces, rows = game.rules.part(population).spaces, game.rules.rows
    values = to_floats(what := f"The answer of {type(agent).__name__}.evaluate", answer)
    check_shape(what, values, {(rows.size, *spaces.legal.shape): f"({rows.axis}, states, actions)"})
    values[:, ~spaces.legal] = 0.0
    for t, x, u in np.argwhere(~np.isfinite(values))[:1]:
        raise GameError(
            f"{what} at {rows.place(t)} for {spaces.pair(x * spaces.n_actions + u)} is "
            f"{values[t, x, u]}. Where nothing is known, give a state's actions equal values."
        )
    values[:, ~spaces.legal] = -np.inf
    return values


def observation_for(agent: Any, part: Part) -> str:
    """The encoding that `agent` asks for. "auto" is the game's features, if it has any."""
    wanted = getattr(agent, "observation", None)
    if not isinstance(wanted, str) or wanted not in (*KINDS, "auto"):
        return "one_hot"
    return wanted if wanted != "auto" else "features" if part.features else "one_hot"
