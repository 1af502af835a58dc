import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from gymnasium.wrappers import TransformObservation, TransformReward
from numpy.testing import assert_array_equal

import mfg_envs
from mfg_envs import Actor, Game, GameError, MeanFieldEnv, MeanFieldVectorEnv, make_game
from tests.made_games import varied_definition

FEATURES = np.array([[0.5, -2], [3, 0], [1, 1]])


def test_a_grid_shows_its_row_and_column_and_not_its_cells():
    game = make_game("crowd_grid", map="#..\n.S.", horizon=2)
    seen, info = MeanFieldEnv(game, observation="features").reset(seed=0)
    assert (seen.tolist(), info["time"], info["state"]) == ([1, 0, 0, 0, 1, 0, 1, 0], 0, 3)
    large = make_game("crowd_grid", map="\n".join(["." * 200] * 200), horizon=2)
    assert MeanFieldEnv(large, observation="features").observation_space.shape == (3 + 400,)


def test_every_environment_shows_the_features_of_the_state_in_its_info():
    def check(seen, info):
        assert_array_equal(seen, np.hstack([np.eye(5)[info["time"]], FEATURES[info["state"]]]))

    game = Game(**varied_definition(0), features=FEATURES)
    options, act = (
        {"observation": "features", "illegal": "replace"},
        Actor(game, mfg_envs.uniform_policy(game), seed=0),
    )
    check_env(MeanFieldEnv(game, **options), skip_render_check=True)
    for env in (MeanFieldEnv(game, **options), MeanFieldVectorEnv(game, num_envs=9, **options)):
        seen, *_, info = env.step(act(env.reset(seed=0)[0]))
        check(seen, info)
    envs = mfg_envs.sb3_vec_env(game, num_envs=9, **options)
    seen, *_, infos = envs.step(act(envs.reset()))
    check(seen[8], infos[8])
    crowd = mfg_envs.parallel_env(game, 9, **options)
    seen, *_, infos = crowd.step(act(crowd.reset(seed=0)[0]))
    check(seen["agent_8"], infos["agent_8"])
    turns = mfg_envs.aec_env(game, 2, **options)
    turns.reset(seed=0)
    check(turns.last()[0], turns.last()[-1])


def test_an_actor_tells_features_from_one_hot_states_or_asks():
    def game_with(features):
        return Game(1, [1, 0], 2, np.full((2, 2, 2), 0.5), np.zeros((2, 2)), features=features)

    own = np.eye(2)[None]  # Play the state's number.
    assert Actor(game_with([[1, 1], [2, 0]]), own)(np.array([1, 0, 2, 0])) == 1
    assert Actor(game_with([[1, 1], [2, 0]]), own)(np.array([1, 0, 1, 0])) == 0
    with pytest.raises(GameError, match="pass `observation`"):
        Actor(swapped := game_with([[0, 1], [1, 0]]), own)(np.array([1, 0, 1, 0]))
    assert Actor(swapped, own, observation="features")(np.array([1, 0, 1, 0])) == 1
    with pytest.raises(GameError, match="of several"):
        Actor(game_with([[7], [7]]), own)(np.array([1, 0, 7]))


@pytest.mark.parametrize(
    ("features", "message"),
    [
        (FEATURES.T, r"shape \(2, 3\), not \(3, features\)"),
        ([[0], [np.nan], [1]], "state '1' must be finite"),
    ],
)
def test_bad_features_are_named(features, message):
    with pytest.raises(GameError, match=message):
        Game(**varied_definition(0), features=features)


def test_all_observations_go_through_the_wrappers():
    game = Game(**varied_definition(0), features=FEATURES)
    env = TransformObservation(
        MeanFieldEnv(game, observation="features"), lambda seen: 2 * seen, None
    )
    env = TransformReward(env, abs)
    assert_array_equal(mfg_envs.all_observations(env)[3, 1], [0, 0, 0, 2, 0, 6, 0])
    assert_array_equal(mfg_envs.all_action_masks(env), varied_definition(0)["legal"])
