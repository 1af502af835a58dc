"""Our vector environments, beside Gymnasium's and Stable-Baselines3's own round `MeanFieldEnv`.

The game draws nothing at random, and its moves and its rewards both depend on the flow.
"""

import gymnasium
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from gymnasium.wrappers import TimeLimit
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_equal
from stable_baselines3.common.vec_env import DummyVecEnv

from mfg_envs import Game, MeanFieldEnv, MeanFieldVectorEnv, sb3_vec_env

N = 3
GAME = Game(
    3,
    [1, 0, 0],
    2,
    lambda t, mu: np.eye(3)[(np.arange(3)[:, None] + np.arange(2) + mu.argmax()) % 3],
    lambda t, mu: np.outer(mu + t, [1, 2]),
    legal=[[1, 1], [1, 0], [0, 1]],
    discount=0.9,
)
OPTIONS = {"illegal": "replace", "render_mode": "ansi"}
flows = st.integers(0, 99).map(lambda seed: np.random.default_rng(seed).dirichlet([1] * 3, 3))
options = st.just({}) | st.fixed_dictionaries({"flow": flows})
masks = st.lists(st.booleans(), min_size=N, max_size=N).filter(any).map(np.array)
actions = st.lists(st.integers(0, 1), min_size=N, max_size=N).map(np.array)
indices = st.none() | st.integers(0, N - 1) | masks.map(lambda mask: np.flatnonzero(mask).tolist())
limits = st.sampled_from([None, 2, 3])


def makers(limit):
    def make():
        env = MeanFieldEnv(GAME, **OPTIONS)
        return env if limit is None else TimeLimit(env, limit)

    return [make] * N


def assert_same(ours, theirs):
    for info in (ours[-1], theirs[-1]):
        if "final_obs" in info:  # Ours is one array, and theirs holds None for the other copies.
            info["final_obs"] = list(info["final_obs"][info["_final_obs"]])
    assert_equal(ours, theirs)


@settings(max_examples=150)
@given(st.sampled_from(AutoresetMode), limits, st.data())
def test_ours_is_gymnasiums_sync_vector_env(mode, limit, data):
    ours = MeanFieldVectorEnv(
        GAME, num_envs=N, autoreset_mode=mode, max_episode_steps=limit, **OPTIONS
    )
    theirs, over = SyncVectorEnv(makers(limit), autoreset_mode=mode), np.zeros(N, bool)
    assert_same(ours.reset(seed=[1, 2, 3]), theirs.reset(seed=[1, 2, 3]))
    for move in data.draw(st.lists(st.sampled_from("sssssrmf"), min_size=10, max_size=25)):
        if move == "f":
            ours.set_flow(flow := data.draw(flows))
            theirs.call("set_flow", flow)
        elif move == "s" and not over.any():
            answer = ours.step(chosen := data.draw(actions))
            over = (answer[2] | answer[3]) & (mode is AutoresetMode.DISABLED)
            assert_same(answer, theirs.step(chosen))
        else:
            given = data.draw(options) | ({} if move == "r" else {"reset_mask": data.draw(masks)})
            over &= ~given.get("reset_mask", np.True_)
            assert_same(ours.reset(options=given), theirs.reset(options=dict(given)))
        assert ours.render() == theirs.render()


@settings(max_examples=150)
@given(limits, st.data())
def test_ours_is_stable_baselines3s_dummy_vec_env(limit, data):
    def call(name, *arguments, **keywords):
        assert_equal(*(getattr(each, name)(*arguments, **keywords) for each in both))

    both = (
        sb3_vec_env(GAME, num_envs=N, max_episode_steps=limit, **OPTIONS),
        DummyVecEnv(makers(limit)),
    )
    call("reset")
    for move in data.draw(st.lists(st.sampled_from("sssssrof1a"), min_size=10, max_size=25)):
        which = data.draw(indices)
        if move == "s":
            call("step", data.draw(actions))
        elif move == "r":
            call("reset")
        elif move == "o":
            call("set_options", data.draw(options | st.lists(options, min_size=N, max_size=N)))
        elif move == "f":
            call("env_method", "set_flow", data.draw(flows), indices=which)
        elif move == "1":
            call("env_method", "reset", options=data.draw(options), indices=which)
        else:
            call("set_attr", "label", data.draw(st.integers()), which)
            call("get_attr", "label", which)
        assert_equal(*(each.reset_infos for each in both))
        for name in ("flow", "observation_space", "action_space", "render_mode"):
            call("get_attr", name, which)
        for name in ("action_masks", "render"):
            call("env_method", name, indices=which)


def test_make_vec_takes_a_time_limit():
    envs = gymnasium.make_vec("mfg_envs/SIS-v0", 2, max_episode_steps=2)
    envs.reset(seed=0)
    assert [envs.step([0, 0])[3].all() for _ in range(5)] == [False, True, False, False, True]


@pytest.mark.parametrize("mask", [[True], [True] * 3, [[True, False]], [0, 2]])
def test_a_reset_mask_must_fit(mask):
    with pytest.raises(ValueError, match=r"reset_mask must have shape \(2,\)"):
        MeanFieldVectorEnv("sis", num_envs=2).reset(options={"reset_mask": np.array(mask)})
