"""Learning under common noise and in stationary games."""

import gymnasium
import numpy as np
import pytest
from numpy.testing import assert_allclose

import agents
import mfg_envs
from agents.learners.checker import diagnostic_game
from mfg_envs import CommonNoise, Game, MeanFieldEnv, uniform_policy
from tests import wider_oracle
from tests.made_games import noisy_definition, stationary_definition

TABULAR = [
    (agents.ExpectedSARSA, agents.QPiRE),
    (agents.QLearning, agents.QStarRE),
    (agents.SoftQLearning, agents.RE),
]


def patient():
    """Waiting pays 0.3 now. A trip pays 1 in the next step, which only a bootstrap shows."""
    moves = np.array([np.eye(2), np.eye(2)[[0, 0]]])
    return Game(None, [1, 0], 2, moves, [[0.3, 0], [1, 1]], discount=0.9)


def remembering():
    """The state is the last step's noise, and the good action depends on it and on this step's."""
    moves, pay = (
        {z: np.tile(np.eye(2)[z], (2, 2, 1)) for z in (0, 1)},
        {0: 2 * np.eye(2), 1: 2 - 2 * np.eye(2)},
    )
    return Game(
        3, [1, 0], 2, moves, pay, common_noise=CommonNoise([0.5, 0.5], [[0.7, 0.3], [0.4, 0.6]])
    )


@pytest.mark.parametrize(("learner", "concept"), TABULAR)
@pytest.mark.parametrize("define", [noisy_definition, stationary_definition])
def test_tabular_learners_find_their_response(learner, concept, define):
    agents.check_agent(learner(steps=200_000), concept(0.5), Game(**define(7)), tolerance=0.02)


@pytest.mark.parametrize(("learner", "concept"), TABULAR)
def test_they_tell_the_concepts_apart_in_a_stationary_game(learner, concept):
    finite, mu = diagnostic_game(), np.eye(4)[0]
    game = Game(
        None,
        mu,
        12,
        finite.transition(0, mu),
        finite.reward(0, mu),
        legal=finite.legal,
        discount=0.95,
    )
    agents.check_agent(learner(steps=100_000), concept(1.0), game, tolerance=0.01)


@pytest.mark.parametrize(
    ("define", "sweep"),
    [(noisy_definition, wider_oracle.tree), (stationary_definition, wider_oracle.lasting)],
)
def test_evaluation_estimates_the_policys_values(define, sweep):
    game = Game(**(definition := define(8)))
    env, policy = MeanFieldEnv(game), uniform_policy(game)
    env.reset(seed=0)
    found = agents.QLearning(steps=600_000).evaluate(env, agents.Nash(), policy)
    assert_allclose(found[:, game.legal], sweep(definition, policy)[1][:, game.legal], atol=0.12)


@pytest.mark.parametrize("wrap", [lambda env: env, gymnasium.wrappers.RecordEpisodeStatistics])
def test_a_truncated_episode_bootstraps_from_its_own_last_state(wrap):
    game = patient()
    env = wrap(MeanFieldEnv(game, episode_length=1))
    env.reset(seed=0)
    found = agents.QLearning(steps=500, n_envs=4).evaluate(
        env, agents.Nash(), np.array([[[0, 1], [0.5, 0.5]]])
    )
    home = 0.9 / (1 - 0.81)
    assert_allclose(found[0], [[0.3 + 0.9 * home, home], [home / 0.9] * 2], rtol=1e-4)


@pytest.mark.parametrize(
    ("agent", "concept"),
    [
        (
            lambda: agents.PPOAgent(steps=4000, first_steps=50_000, n_envs=64, batch_size=512),
            agents.RE(0.3),
        ),
        (
            lambda: agents.DQNAgent(steps=2000, first_steps=20_000, n_envs=64, batch_size=128),
            agents.QStarRE(0.3),
        ),
    ],
    ids=["PPO", "DQN"],
)
@pytest.mark.parametrize("build", [remembering, patient])
def test_deep_learners_find_their_response(agent, concept, build):
    game = build()
    env, uniform = (
        MeanFieldEnv(game, **({} if game.horizon else {"episode_length": 2})),
        uniform_policy(game),
    )
    env.reset(seed=0)
    exact = agents.respond(game, env.flow, concept)
    apart = agents.weighted_distance(game, agent().respond(env, concept, uniform), exact)
    assert apart < 0.3 * agents.weighted_distance(game, uniform, exact)


@pytest.mark.parametrize("horizon", [3, None])
def test_a_network_that_watches_the_crowd_learns_and_is_read_back(horizon, tmp_path):
    from stable_baselines3 import PPO

    game = mfg_envs.make_game(
        "closing_bar" if horizon else "beach_bar", n_states=5, horizon=horizon
    )
    agent = agents.MunchausenAgent(
        steps=5000, updates=30, net_arch=[32, 32], observe_mean_field=True
    )
    found = agents.solve(game, agents.RE(0.5), agent=agent, max_env_steps=80_000, seed=0)
    assert found.gap < 0.05 * found.uniform_gap
    agent.model.save(tmp_path / "model.zip")
    policy = agents.policy_from_model(game, model := PPO.load(tmp_path / "model.zip"))
    env = MeanFieldEnv(game, mfg_envs.induced_flow(game, policy), observe_mean_field=True)
    seen = model.policy.obs_to_tensor(mfg_envs.all_observations(env)[-1])[0]
    assert_allclose(
        model.policy.get_distribution(seen).distribution.probs.detach(), policy[-1], atol=1e-5
    )
    assert agents.weighted_distance(game, policy, found) < 0.03
