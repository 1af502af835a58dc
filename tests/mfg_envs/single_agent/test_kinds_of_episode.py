"""Episodes under common noise and in stationary games, in every environment."""

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from numpy.testing import assert_allclose, assert_array_equal
from pettingzoo.test import api_test, parallel_api_test

import agents
import mfg_envs
from mfg_envs import Actor, Game, MeanFieldEnv, MeanFieldVectorEnv, induced_flow, make_game
from tests import wider_oracle
from tests.made_games import noisy_definition, random_policy, stationary_definition

KINDS = {"noise": noisy_definition, "stationary": stationary_definition}
SWEEPS = {"noise": wider_oracle.tree, "stationary": wider_oracle.lasting}
VIEWS = [
    ("one_hot", False),
    ("index", False),
    ("features", False),
    ("one_hot", True),
    ("features", True),
]


def within_noise(sample, expected):
    return abs(np.mean(sample) - expected) < 4 * np.std(sample) / len(sample) ** 0.5 + 2e-3


@pytest.mark.parametrize("kind", KINDS)
def test_returns_in_every_environment_have_the_exact_mean(kind):
    game = Game(**(definition := KINDS[kind](4) | {"discount": 0.6}))
    policy, length = random_policy(game, 0), game.horizon or 20
    flow, expected = induced_flow(game, policy), SWEEPS[kind](definition, policy)[2]
    cut, act = {} if game.horizon else {"episode_length": 20}, Actor(game, policy, seed=0)
    for env in (
        MeanFieldVectorEnv(game, flow, num_envs=20_000, **cut),
        MeanFieldEnv(game, flow, **cut),
    ):
        returns = []
        for seed in range(1 if hasattr(env, "num_envs") else 300):
            (seen, _), total = env.reset(seed=seed), 0.0
            for t in range(length):
                seen, reward, ended, truncated, _ = env.step(act(seen))
                total += 0.6**t * reward
                assert np.all(ended == (t + 1 == game.horizon))
                assert np.all(truncated == (t + 1 == 20))
            returns.append(total)
        assert within_noise(np.ravel(returns), expected)
    for trajectories in (False, True):
        runs = mfg_envs.simulate(
            game,
            policy,
            500 if trajectories else 10**6,
            episodes=300,
            seed=0,
            trajectories=trajectories,
            **cut,
        )
        assert within_noise(runs.returns, expected)
        assert_allclose(runs.flow, flow[runs.rows], atol=0.12 if trajectories else 0.004)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("observation", "watches"), VIEWS)
def test_observations_tell_the_row_and_the_state_in_every_environment(kind, observation, watches):
    game = Game(**KINDS[kind](5), features=[[0.5, 2], [1, 0], [-1, 3]])
    options = {"observation": observation, "observe_mean_field": watches, "illegal": "replace"}
    env, shape = MeanFieldEnv(game, **options), (len(mfg_envs.uniform_policy(game)), 3)
    check_env(env, skip_render_check=True)
    table = mfg_envs.all_observations(env)
    assert len(np.unique(table.reshape(np.prod(shape), -1), axis=0)) == np.prod(shape)
    pure = np.eye(3)[random_policy(game, 0).argmax(axis=2)]
    assert_array_equal(
        Actor(game, pure)(table.reshape(-1, *table.shape[2:])), pure.argmax(axis=2).ravel()
    )
    if watches:
        assert_allclose(table[:, 0, -3:], env.flow, atol=1e-7)

    seen, info = MeanFieldVectorEnv(game, num_envs=50, **options).reset(
        seed=0, options={"exploring_starts": 1}
    )
    assert_array_equal(seen, table[info["row"], info["state"]])
    crowd = mfg_envs.parallel_env(game, 5, **options)
    crowd.reset(seed=0)
    seen, *_, infos = crowd.step(dict.fromkeys(crowd.agents, 0))
    assert len({info["row"] for info in infos.values()}) == 1
    expected = np.array(table[infos["agent_2"]["row"], infos["agent_2"]["state"]])
    if watches:
        expected[-3:] = crowd.state()
    assert_array_equal(seen["agent_2"], expected)


def test_an_observation_shows_the_time_then_the_noise_newest_first():
    game = make_game("seasonal_sis", horizon=3)
    seen = mfg_envs.all_observations(MeanFieldEnv(game))[game.histories.index(["mild", "harsh"]), 1]
    assert seen.tolist() == [*(0, 1, 0, 0), *(0, 1), *(1, 0), *(0, 0), *(0, 1)]


def test_histories_are_drawn_by_their_chances():
    game = Game(**(definition := noisy_definition(6)))
    chances = np.array(list(wider_oracle.histories(definition).values()))
    runs = mfg_envs.simulate(game, mfg_envs.uniform_policy(game), 2, episodes=20_000, seed=0)
    assert_allclose(
        np.bincount(runs.rows.ravel(), minlength=len(chances)) / 20_000, chances, atol=0.012
    )
    assert tuple(runs.noise[7]) == game.histories[runs.rows[7, -1]]


def test_a_stationary_episode_starts_from_the_law_and_shows_no_time():
    law = np.eye(7)[[2]]
    env = gymnasium.make("mfg_envs/StationaryChain-v0", flow=law, episode_length=3)
    assert env.reset(seed=0)[0].tolist() == law[0].tolist()
    assert [env.step(1)[2:4] for _ in range(3)] == [(False, False), (False, False), (False, True)]
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step(1)
    envs = MeanFieldVectorEnv("stationary_chain", law, num_envs=2, observation="index")
    envs.set_flow(np.eye(7)[[5]], [1])
    assert envs.reset(seed=0)[0].tolist() == [2, 5]
    crowd = mfg_envs.parallel_env("stationary_chain", 4, start=law[0], episode_length=2)
    crowd.reset(seed=0)
    assert_array_equal(crowd.state(), law[0])
    ends = [crowd.step(dict.fromkeys(crowd.agents, 1))[2:4] for _ in range(2)][-1]
    assert (any(ends[0].values()), all(ends[1].values()), crowd.agents) == (False, True, [])


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("name", "options"), [("seasonal_sis", {}), ("stationary_chain", {"episode_length": 5})]
)
def test_pettingzoos_own_checks(name, options):
    parallel_api_test(mfg_envs.parallel_env(name, 3, observe_mean_field=True, **options))
    api_test(mfg_envs.aec_env(name, 3, **options), num_cycles=30)


@pytest.mark.parametrize("name", ["sis", "seasonal_sis", "stationary"])
def test_a_policy_that_watches_the_crowd_is_tabulated_in_the_crowd_that_it_makes(name):
    game = make_game("sis", horizon=None) if name == "stationary" else make_game(name, horizon=4)
    policy = mfg_envs.as_policy(game, lambda seen: [seen[-2], seen[-1]], observe_mean_field=True)
    assert_allclose(policy[:, 0], induced_flow(game, policy), atol=2e-6)
    assert agents.exploitability(game, policy) > 0


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: MeanFieldEnv("sis", episode_length=5), "for a stationary game"),
        (lambda: mfg_envs.parallel_env("sis", 2, start=[1, 0]), "for a stationary game"),
        (lambda: MeanFieldEnv("stationary_chain", episode_length=0), "at least 1"),
        (
            lambda: MeanFieldEnv("sis", observation="index", observe_mean_field=True),
            "whole numbers",
        ),
    ],
)
def test_a_mistake_is_named(mistake, message):
    with pytest.raises(ValueError, match=message):
        mistake()
