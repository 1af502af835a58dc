import pickle

import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from numpy.testing import assert_allclose, assert_array_equal
from pettingzoo import test as conformance
from pettingzoo.test.state_test import test_parallel_env as check_state

import mfg_envs
from mfg_envs import Actor, GameError, aec_env, make_game, parallel_env
from tests import oracle


@pytest.mark.parametrize("n_agents", [1, 4])
@pytest.mark.parametrize("name", ["sis", "rps", "random", "four_rooms", "equilibrium_price"])
def test_pettingzoos_own_tests_pass(name, n_agents):
    game = make_game(name, horizon=6)
    conformance.api_test(aec_env(game, n_agents), num_cycles=20)
    conformance.parallel_api_test(parallel_env(game, n_agents), num_cycles=20)
    conformance.seed_test(lambda: aec_env(game, n_agents), num_cycles=20)
    # The parallel seed test takes no notice of masks.
    conformance.parallel_seed_test(
        lambda: parallel_env(game, n_agents, illegal="replace"), num_cycles=20
    )
    check_state(parallel_env(game, n_agents))


def test_rewards_use_the_empirical_mean_field_with_the_agent_in_it():
    env = parallel_env("left_right", 4)
    env.reset()
    env.step(dict(zip(env.agents, [0, 0, 0, 1], strict=True)))
    assert_array_equal(env.state(), [0, 0.75, 0.25])
    _, rewards, terminated, truncated, _ = env.step(dict.fromkeys(reversed(env.agents), 0))
    assert rewards == {"agent_0": -0.75, "agent_1": -0.75, "agent_2": -0.75, "agent_3": -0.5}
    assert all(terminated.values())
    assert not any(truncated.values())
    with pytest.raises(ResetNeeded, match="ended"):
        env.step({})


def test_a_state_action_mean_field_is_that_of_the_step_just_played():
    env = parallel_env("equilibrium_price", 2, capacity=0, max_output=1, max_order=0, demand=9)
    env.reset()
    rewards = env.step({"agent_0": 1, "agent_1": 0})[1]
    assert_array_equal(env.state(), [[0.5, 0.5]])
    assert rewards == {"agent_0": 9 / 1.5 - 4, "agent_1": 0}


def test_the_empirical_flow_approaches_the_limits():
    game, errors = make_game("rps", horizon=8), []
    policy = np.tile([0.6, 0.1, 0.3], (8, 4, 1))
    limit = oracle.flow(oracle.plain_game(**oracle.rps_definition(8)), policy)
    for n_agents in (20, 20_000):
        env, act = parallel_env(game, n_agents), Actor(game, policy, seed=0)
        observations, flow = env.reset(seed=0)[0], []
        while env.agents:
            flow.append(env.state())
            observations = env.step(act(observations))[0]
        errors.append(abs(flow - limit).sum(axis=1).mean())
    assert errors[1] < 0.015 < 0.1 < errors[0]


def test_both_environments_share_one_encoding():
    game = make_game("rps")
    single, crowd = mfg_envs.MeanFieldEnv(game), pickle.loads(pickle.dumps(parallel_env(game, 1)))
    assert crowd.observation_space("agent_0") == single.observation_space
    assert_allclose(crowd.reset()[0]["agent_0"], single.reset()[0])
    assert_allclose(crowd.step({"agent_0": 1})[0]["agent_0"], single.step(1)[0])


@pytest.mark.parametrize(
    ("actions", "message"),
    [
        ({"agent_0": 2}, "no action for agent_1"),
        ({"agent_0": 2, "agent_1": 2, "agent_9": 2}, "no agent 'agent_9'"),
        ({"agent_0": 2, "agent_1": 0}, r"agent_1 at t=0 in state '\(1, 1\)'.*illegal"),
        ({"agent_0": 2, "agent_1": 2.5}, "agent_1 .*not an integer"),
        ([2, 2], "dictionary"),
    ],
)
def test_bad_actions_name_the_agent(actions, message):
    env = parallel_env("four_rooms", 2)
    env.reset()
    with pytest.raises(GameError, match=message):
        env.step(actions)


def test_a_bad_action_is_refused_on_its_own_turn():
    env = aec_env("sis", 3)
    env.reset()
    with pytest.raises(GameError, match=r"agent_0 .*out of range"):
        env.step(7)
    env.step(0)
    assert env.agent_selection == "agent_1"


@pytest.mark.parametrize("used", [False, True])
def test_supersuits_unseeded_copies_differ(used):
    import supersuit

    crowd = mfg_envs.parallel_env("sis", 200, initial_infected=0.5)
    if used:
        crowd.reset()
    copies = supersuit.concat_vec_envs_v1(supersuit.pettingzoo_env_to_vec_env_v1(crowd), 4)
    # Two equal draws of 200 fair coins have a chance of 2 ** -200.
    assert len(np.unique(copies.reset()[0].reshape(4, -1), axis=0)) == 4
