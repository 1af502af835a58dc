from types import SimpleNamespace

import numpy as np
import pytest

import agents
import mfg_envs
from agents import RE, AgentError, Nash, QPiRE, QStarRE, check_agent
from tests.support import CONCEPTS, concept_of

UNSEEDED = np.random.default_rng(0)


def exact(env, concept):
    return agents.respond(env.game, env.flow, concept)


def never_stops(env, concept, policy):
    while True:
        env.step(0)


def scribbles(env, concept, policy):
    policy[:] = exact(env, concept)
    return policy


def wobbles(env, concept, policy):
    share = 0.05 * UNSEEDED.random()
    return (1 - share) * exact(env, concept) + share * policy


@pytest.mark.parametrize("name", CONCEPTS)
def test_the_exact_agent_passes_and_an_idle_one_does_not(name):
    assert check_agent(agents.ExactAgent(), concept_of(name)).error < 1e-12
    with pytest.raises(AgentError, match="The response is"):
        check_agent(SimpleNamespace(respond=lambda env, concept, policy: policy), concept_of(name))


def test_the_report_counts_the_steps():
    report = check_agent(
        agents.QLearning(steps=10_000, n_envs=100), Nash(), mfg_envs.make_game("rps", horizon=3)
    )
    assert report.env_steps == 10_000


@pytest.mark.parametrize(
    ("respond", "message"),
    [
        (None, "needs a method respond"),
        (lambda env: None, "too many positional arguments"),
        (lambda env, concept, policy: None, "not NoneType"),
        (lambda env, concept, policy: policy[0], r"shape \(4, 12\)"),
        (lambda env, concept, policy: 2 * policy, "sums to 2"),
        (lambda env, concept, policy: np.ones_like(policy) / 12, "which is illegal"),
        (lambda env, concept, policy: env.step(11), "illegal there"),
        (never_stops, "steps past the end"),
        (scribbles, "changed its argument"),
        (wobbles, "same seed gave two different"),
        (lambda env, concept, policy: exact(env, QStarRE(1.0)), r"matches QStarRE\(1.0\) instead"),
        (lambda env, concept, policy: exact(env, QPiRE(1.0)), r"matches QPiRE\(1.0\) instead"),
    ],
)
def test_each_fault_is_named(respond, message):
    with pytest.raises(AgentError, match=message):
        check_agent(SimpleNamespace(respond=respond), RE(1.0))


def test_the_loop_blames_the_agent_for_a_bad_policy():
    agent = SimpleNamespace(respond=lambda env, concept, policy: policy * np.nan)
    with pytest.raises(mfg_envs.GameError, match=r"SimpleNamespace\.respond returned.*NaN"):
        agents.solve(mfg_envs.make_game("sis"), RE(1.0), agent=agent)
