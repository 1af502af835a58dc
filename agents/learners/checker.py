"""Tells the author of an agent what is wrong with it."""

import copy
import inspect
from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded

from mfg_envs import Game, GameError, MeanFieldEnv, uniform_policy
from mfg_envs.base.arrays import Floats
from mfg_envs.base.display import Summarised

from ..concepts import RE, Concept, Nash, QPiRE, QStarRE, check_concept
from ..evaluation.limit import value, weighted_distance
from ..exact.responses import respond
from .protocol import check_is_agent, checked_response


class AgentError(ValueError):
    """An agent breaks the protocol, or does not find the response that it was asked for."""


@dataclass(frozen=True, repr=False)
class AgentReport(Summarised):
    """How an agent that passed `check_agent` did.

    Attributes:
        concept: What it was asked for.
        error: The weighted distance to the exact response. For `Nash`: the share of the uniform
            policy's regret that is left.
        env_steps: How many steps one response took.
    """

    concept: str
    error: float
    env_steps: int

    def facts(self) -> dict[str, Any]:
        return dict(vars(self))


def check_agent(
    agent: Any, concept: Concept, game: Game | None = None, *, tolerance: float = 0.1, seed: int = 0
) -> AgentReport:
    """Ask `agent` for a response against a fixed flow, twice, and raise `AgentError` on a fault.

    It checks the method's signature, the actions taken, the policy returned, that the input is
    left alone, that one seed gives one answer, and that the answer is within `tolerance`. The
    default game is small, has an illegal action and a discount, and tells the concepts apart.
    """
    check_concept(concept)
    game = game or diagnostic_game(concept.temperature or 1.0)
    try:
        inspect.signature(check_is_agent(agent).respond).bind("env", "concept", "policy")
    except TypeError as fault:
        raise AgentError(f"respond(env, concept, policy) cannot be called. {fault}") from None
    env = MeanFieldEnv(game)
    stateless = not hasattr(agent, "set_state")
    twin = _copy_of(agent) if stateless else agent
    answer, steps = _ask(agent, env, concept, seed), env.step_count.steps

    error = _error(game, env.flow, answer, concept)
    if error > tolerance:
        raise AgentError(
            f"The response is {error:.3f} from that of {concept}, above {tolerance}. "
            + _diagnosis(game, env.flow, answer, concept, tolerance)
        )
    if twin is not None and not np.allclose(answer, _ask(twin, env, concept, seed)):
        raise AgentError(
            "The same seed gave two different responses. Draw all random numbers from "
            "env.np_random, which the loop seeds."
        )
    return AgentReport(repr(concept), error, steps)


def diagnostic_game(temperature: float = 1.0) -> Game:
    """A game whose three smooth responses lie far apart at `temperature`.

    At each of two junctions an agent takes a road. The wide road offers twelve equal choices,
    which only entropy pays for. The risky road offers one good choice and eleven bad ones, which
    only an agent who expects to err fears. The plain road offers one choice.
    """
    junction, wide, risky, plain = range(4)
    transition, reward, legal = np.zeros((4, 12, 4)), np.zeros((4, 12)), np.ones((4, 12), bool)
    transition[junction, :3, 1:], transition[1:, :, junction] = np.eye(3), 1
    reward[wide], reward[risky], reward[risky, 0] = -0.5, -1.0, 1.0
    legal[junction, 3:] = legal[plain, 1:] = False
    return Game(
        4,
        np.eye(4)[junction],
        12,
        transition,
        temperature * reward,
        legal=legal,
        discount=0.95,
        state_names=("junction", "wide", "risky", "plain"),
        name="telling",
    )


def _ask(agent: Any, env: MeanFieldEnv, concept: Concept, seed: int) -> Floats:
    if hasattr(agent, "set_state"):
        agent.set_state({})
    env.reset(seed=seed)
    env.action_space.seed(seed + 1)
    given = uniform_policy(env.game)
    handed = given.copy()
    try:
        answer = checked_response(env.game, agent, agent.respond(env, concept, handed))
    except ResetNeeded as error:
        raise AgentError(
            f"It steps past the end: stop when `terminated` is true. {error}"
        ) from error
    except GameError as error:
        raise AgentError(f"{error} (info['action_mask'] marks the legal actions.)") from error
    if not np.array_equal(handed, given):
        raise AgentError("respond changed its argument `policy`. Work on policy.copy().")
    return answer


def _copy_of(agent: Any) -> Any:
    try:
        return copy.deepcopy(agent)
    except TypeError:
        return None


def _error(game: Game, flow: Floats, answer: Floats, concept: Concept) -> float:
    exact = respond(game, flow, concept)
    if concept.temperature:
        # QPiRE may be answered from the given policy's values or from the response's own.
        one_step = respond(game, flow, concept, uniform_policy(game))
        return min(weighted_distance(game, answer, each) for each in (exact, one_step))
    best, found, blind = (value(game, each, flow) for each in (exact, answer, uniform_policy(game)))
    return max(best - found, 0.0) / max(best - blind, 1e-9)


def _diagnosis(game: Game, flow: Floats, answer: Floats, concept: Concept, tolerance: float) -> str:
    temperature = concept.temperature or 1.0
    others = [Nash(), QPiRE(temperature), QStarRE(temperature), RE(temperature)]
    errors = {other: _error(game, flow, answer, other) for other in others if other != concept}
    nearest = min(errors, key=errors.__getitem__)
    if errors[nearest] <= tolerance:
        return f"It matches {nearest} instead: see concept.backup and concept.choose."
    return "Train for longer, explore more, and use the discount in reset's info."
