import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import AutoresetMode
from numpy.testing import assert_allclose, assert_array_equal
from stable_baselines3.common.env_checker import check_env as check_sb3_env

import mfg_envs
from mfg_envs import Actor, Game, GameError, MeanFieldEnv, MeanFieldVectorEnv, make_game
from mfg_envs.games.registry import ENV_IDS
from tests import oracle
from tests.made_games import random_policy, varied_definition
from tests.support import COUPLINGS

PAPER_IDS = ["mfg_envs/SIS-v0", "mfg_envs/RPS-v0", "mfg_envs/Random-v0"]


def assert_mean(samples, expected):
    assert abs(np.mean(samples) - expected) < 4 * np.std(samples) / len(samples) ** 0.5


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("observation", ["one_hot", "index"])
@pytest.mark.parametrize("env_id", sorted({*PAPER_IDS, *ENV_IDS.values()}))
def test_both_checkers_pass_with_no_warning(env_id, observation):
    env = gymnasium.make(env_id, observation=observation, render_mode="rgb_array").unwrapped
    if not env.game.legal.all():  # The checkers take no notice of masks.
        env = gymnasium.make(
            env_id, observation=observation, render_mode="rgb_array", illegal="replace"
        ).unwrapped
    check_env(env)
    check_sb3_env(env, skip_render_check=False)


@pytest.mark.parametrize("coupling", COUPLINGS)
def test_sampled_returns_agree_with_the_exact_value(coupling):
    definition = varied_definition(1, coupling)
    game, plain = Game(**definition), oracle.plain_game(**definition)
    policy, flow = random_policy(game, 0), oracle.flow(plain, random_policy(game, 1))
    env, act, returns = MeanFieldEnv(game, flow), Actor(game, policy, seed=0), np.zeros(3000)
    env.reset(seed=0)
    for episode in range(returns.size):
        observation, info = env.reset()
        for t in range(game.horizon):
            observation, reward, terminated, truncated, _ = env.step(act(observation))
            returns[episode] += info["discount"] ** t * reward
            assert (terminated, truncated) == (t == game.horizon - 1, False)
    assert_mean(returns, oracle.value(plain, policy, flow))


@pytest.mark.parametrize("name", ["sis", "four_rooms", "equilibrium_price"])
def test_vector_returns_agree_with_the_exact_value(name):
    game = make_game(name)
    envs, policy = gymnasium.make_vec(ENV_IDS[name], num_envs=4000), random_policy(game, 0)
    assert isinstance(envs, MeanFieldVectorEnv)
    act, (observations, _), returns = Actor(game, policy, seed=0), envs.reset(seed=0), 0
    for _ in range(game.horizon):
        observations, rewards, *_ = envs.step(act(observations))
        returns += rewards
    assert observations in envs.observation_space
    assert_mean(returns, oracle.value(game, policy, oracle.flow(game, oracle.uniform(game))))


def test_observations_hold_time_and_state():
    one_hot, index = (
        MeanFieldEnv("rps", horizon=2, observation=kind) for kind in ("one_hot", "index")
    )
    assert_array_equal(one_hot.reset()[0], [1, 0, 0, 1, 0, 0, 0])
    assert_array_equal(one_hot.step(2)[0], [0, 1, 0, 0, 0, 0, 1])
    assert_array_equal([index.reset()[0], index.step(2)[0]], [[0, 0], [1, 3]])


def test_a_new_flow_holds_from_the_next_episode():
    rocks, papers = (np.tile(np.eye(4)[sign], (20, 1)) for sign in (1, 2))
    env = gymnasium.make("mfg_envs/RPS-v0", flow=rocks)
    env.reset()
    env.step(2)
    env.unwrapped.set_flow(papers)
    assert env.step(2)[1] == -1
    for options, reward in ((None, 10), ({"flow": rocks}, -1)):
        env.reset(options=options)
        assert [env.step(2)[1], env.step(2)[1]] == [0, reward]
    with pytest.raises(GameError, match="flow at t=0 sums to 2"):
        env.unwrapped.set_flow(2 * rocks)


def test_a_pickled_environment_goes_on_the_same_way():
    env = gymnasium.make("mfg_envs/Random-v0", observation="index")
    env.reset(seed=3)
    env.step(0)
    twin = pickle.loads(pickle.dumps(env))
    assert_array_equal([env.step(1)[0] for _ in range(9)], [twin.step(1)[0] for _ in range(9)])


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (0, r"t=0 in state '\(1, 1\)' chose action 0 \('up'\), which is illegal"),
        (5, "out of range"),
        (-1, "out of range"),
        (2.0, "not an integer"),
        (None, "not an integer"),
    ],
)
def test_a_bad_action_is_refused_and_loses_nothing(action, message):
    env, envs = MeanFieldEnv("four_rooms"), MeanFieldVectorEnv("four_rooms", num_envs=2)
    assert_array_equal(env.reset()[1]["action_mask"], [0, 0, 1, 1, 1])
    envs.reset()
    with pytest.raises(GameError, match=message):
        env.step(action)
    with pytest.raises(GameError, match=f"Environment 1 .*{message}"):
        envs.step([2, action])
    assert env.step(np.array(2))[0][1] == envs.step([2, 2])[0][0, 1] == 1


def test_illegal_actions_can_be_replaced_for_learners_that_know_no_masks():
    options = {"map": "S.", "noise": 0, "observation": "index", "illegal": "replace"}
    env, envs = (
        MeanFieldEnv("crowd_grid", **options),
        MeanFieldVectorEnv("crowd_grid", num_envs=2, **options),
    )
    env.reset()
    envs.reset()
    assert_array_equal(env.step(0)[0], [1, 0])
    assert_array_equal(envs.step([0, 3])[0], [[1, 0], [1, 1]])
    with pytest.raises(GameError, match="out of range"):
        env.step(9)


def test_a_step_outside_an_episode_is_refused():
    env = MeanFieldEnv("sis", horizon=1)
    with pytest.raises(ResetNeeded, match="not begun"):
        env.step(0)
    env.reset()
    env.step(0)
    with pytest.raises(ResetNeeded, match="ended at t=1"):
        env.step(0)


def test_rendering_shows_the_crowd_and_the_agent():
    frames = {}
    for name in ("rps", "four_rooms"):
        for mode in ("ansi", "rgb_array"):
            env = MeanFieldEnv(name, render_mode=mode)
            env.reset()
            frames[name, mode] = env.render()
    assert "> start    1.000" in frames["rps", "ansi"]
    assert frames["four_rooms", "ansi"].split("\n")[2] == "#@    #     #"
    assert tuple(frames["four_rooms", "rgb_array"][45, 45]) == tuple(
        frames["rps", "rgb_array"][0, 0]
    )


@pytest.mark.parametrize("mode", AutoresetMode)
def test_the_vector_environment_restarts_as_gymnasiums_own_does(mode):
    params = {"map": "S.G", "noise": 0, "horizon": 2}  # Nothing here is random.
    ours = gymnasium.make_vec("mfg_envs/CrowdGrid-v0", 2, autoreset_mode=mode, **params)
    theirs = gymnasium.vector.SyncVectorEnv(
        [lambda: MeanFieldEnv("crowd_grid", **params)] * 2, autoreset_mode=mode
    )
    assert ours.metadata["autoreset_mode"] is mode
    assert_array_equal(ours.reset(seed=0)[0], theirs.reset(seed=0)[0])
    for _ in range(7):
        (*found, info), (*expected, their_info) = ours.step([3, 2]), theirs.step([3, 2])
        for one, other in zip(found, expected, strict=True):
            assert_allclose(one, other)
        assert_array_equal(info["action_mask"], their_info["action_mask"])
        assert_array_equal(list(info.get("final_obs", [])), list(their_info.get("final_obs", [])))
        if mode is AutoresetMode.DISABLED and found[2].any():
            with pytest.raises(ResetNeeded):
                ours.step([3, 2])
            for mask in ([True, False], [False, True]):
                both = [
                    envs.reset(options={"reset_mask": np.array(mask)})[0] for envs in (ours, theirs)
                ]
                assert_array_equal(*both)


def test_exploring_starts_cover_every_time_and_state():
    envs = MeanFieldVectorEnv("rps", horizon=3, num_envs=500, observation="index")
    assert len(np.unique(envs.reset(seed=0, options={"exploring_starts": True})[0], axis=0)) == 12
    assert not envs.reset()[0].any()


def test_the_sb3_vector_environment_reports_ends_as_sb3_expects():
    envs = mfg_envs.sb3_vec_env("rps", horizon=2, num_envs=3, observation="index")
    envs.env_method("set_flow", np.tile([0, 1, 0, 0], (2, 1)))
    envs.reset()
    envs.step(np.array([0, 1, 2]))
    observations, rewards, dones, infos = envs.step(np.array([0, 1, 2]))
    assert_array_equal(rewards, [0, 10, -1])
    assert dones.all()
    assert not observations.any()
    assert_array_equal(infos[2]["terminal_observation"], [2, 3])
    assert not infos[2]["TimeLimit.truncated"]
    assert_array_equal(envs.env_method("action_masks"), np.ones((3, 3)))


@pytest.mark.parametrize("name", mfg_envs.list_games())
def test_frames_have_even_sides(name):
    env = MeanFieldEnv(name, render_mode="rgb_array")
    env.reset()
    assert [side % 2 for side in env.render().shape[:2]] == [0, 0]


@pytest.mark.parametrize(("fps", "delay"), [(120, 20), (10, 100)])
def test_a_gif_has_a_delay_that_players_honour(fps, delay, tmp_path):
    from PIL import Image

    env = MeanFieldEnv("sis", horizon=2)
    mfg_envs.save_gif(env.game, env.flow, tmp_path / "a.gif", fps=fps)
    assert Image.open(tmp_path / "a.gif").info["duration"] == delay
