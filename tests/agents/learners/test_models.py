"""A Stable-Baselines3 model is read as it plays, and trained only for what it can learn."""

import gymnasium
import numpy as np
import pytest
import torch
from gymnasium.wrappers import TransformReward
from numpy.testing import assert_allclose, assert_array_equal
from sb3_contrib import ARS, QRDQN, TRPO, MaskablePPO, RecurrentPPO
from stable_baselines3 import A2C, DQN, PPO, SAC
from stable_baselines3.common.vec_env import VecEnvWrapper, VecMonitor, VecNormalize

import agents
import mfg_envs
from agents import RE, Nash, QPiRE, QStarRE, SB3Agent, policy_from_model
from agents.learners.checker import diagnostic_game
from mfg_envs import MeanFieldEnv, make_game
from tests import oracle
from tests.agents.learners.test_learners import error, learn
from tests.support import concept_of, cut_short

ACTOR = {"n_steps": 8, "gae_lambda": 0.5, "learning_rate": lambda left: 3e-3 * left}
BATCHED = {**ACTOR, "batch_size": 2048, "n_epochs": 2}
CRITIC = {
    "buffer_size": 100_000,
    "batch_size": 256,
    "train_freq": 1,
    "target_update_interval": 1024,
    "exploration_final_eps": 0.5,
    "learning_rate": lambda left: 5e-3 * left,
}
BUILDERS = {
    "A2C": lambda env: A2C("MlpPolicy", env, **ACTOR | {"n_steps": 4, "use_rms_prop": False}),
    "TRPO": lambda env: TRPO("MlpPolicy", env, **ACTOR, batch_size=2048, n_critic_updates=2),
    "MaskablePPO": lambda env: MaskablePPO("MlpPolicy", env, **BATCHED),
    "QRDQN": lambda env: QRDQN("MlpPolicy", env, **CRITIC, policy_kwargs={"n_quantiles": 8}),
    "normalised PPO": lambda env: PPO(
        "MlpPolicy", VecNormalize(VecMonitor(env), norm_reward=False), **BATCHED
    ),
}


@pytest.mark.parametrize(
    ("algorithm", "name"),
    [
        *(("A2C", name) for name in ("Nash", "QPiRE", "RE")),
        *(("MaskablePPO", name) for name in ("Nash", "QPiRE", "RE")),
        *(("TRPO", "Nash"), ("QRDQN", "Nash"), ("QRDQN", "QStarRE"), ("normalised PPO", "RE")),
    ],
)
def test_an_algorithm_that_is_accepted_learns_the_response(algorithm, name):
    game, agent = diagnostic_game(), SB3Agent(BUILDERS[algorithm], first_steps=200_000, n_envs=256)
    policy, flow = learn(agent, game, concept_of(name))
    exact = oracle.response(game, flow, name, 1.0)
    if name == "Nash":
        assert oracle.value(game, policy, flow) == pytest.approx(oracle.value(game, exact, flow))
    else:
        assert error(policy, exact, oracle.flow(game, exact)) < 0.05


class Negated(VecEnvWrapper):
    def reset(self):
        return -self.venv.reset()

    def step_wait(self):
        observations, *rest = self.venv.step_wait()
        return -observations, *rest


@pytest.mark.parametrize(
    ("build", "concept", "reason"),
    [
        (lambda env: TRPO("MlpPolicy", env), QPiRE(1.0), "TRPO has no entropy bonus"),
        (lambda env: RecurrentPPO("MlpLstmPolicy", env), Nash(), "whole episode so far"),
        (lambda env: ARS("LinearPolicy", env), Nash(), "neither a DQN nor an actor-critic"),
        (lambda env: SAC("MlpPolicy", env), RE(1.0), "cannot be built for this game"),
        (lambda env: QRDQN("MlpPolicy", env, buffer_size=9), RE(1.0), "the optimal values"),
        (lambda env: DQN("MlpPolicy", env, buffer_size=9, n_steps=3), QStarRE(1.0), "n_steps=1"),
        (lambda env: PPO("MlpPolicy", VecNormalize(env)), RE(1.0), "norm_reward=False"),
        (lambda env: PPO("MlpPolicy", Negated(env)), RE(1.0), "changes the observations"),
        (
            lambda env: PPO("MlpPolicy", TransformReward(MeanFieldEnv("sis"), abs)),
            RE(1.0),
            "has a Gymnasium wrapper",
        ),
    ],
)
def test_an_algorithm_that_cannot_learn_it_is_refused_before_any_step(build, concept, reason):
    env = MeanFieldEnv("sis")
    with pytest.raises(ValueError, match=reason):
        SB3Agent(build, n_envs=1).respond(env, concept, mfg_envs.uniform_policy(env.game))
    assert env.step_count.steps == 0


def test_a_dqns_values_are_read_in_the_games_units_also_from_a_file(tmp_path):
    game = make_game("sis", horizon=3, infection_cost=20, quarantine_cost=10)
    agent = agents.DQNAgent(first_steps=100_000)
    response, flow = learn(agent, game, QStarRE(10))
    agent.model.save(tmp_path / "dqn")
    for model in (agent.model, DQN.load(tmp_path / "dqn")):
        assert_allclose(policy_from_model(game, model, QStarRE(10)), response, atol=1e-6)
    assert error(response, oracle.response(game, flow, "QStarRE", 10), flow) < 0.05
    del agent.model.mfg_reward_scale
    with pytest.warns(UserWarning, match="saved without the scale"):
        policy_from_model(game, agent.model, QStarRE(10))


def test_a_model_is_read_through_its_normalisation_or_not_at_all(tmp_path):
    game = make_game("rps", horizon=3)
    envs = VecNormalize(mfg_envs.sb3_vec_env(game, num_envs=8))
    model = PPO("MlpPolicy", envs, n_steps=32, learning_rate=1e-2, seed=0).learn(512)

    def as_it_plays(observation):
        seen = torch.as_tensor(envs.normalize_obs(observation[None]))
        return model.policy.get_distribution(seen).distribution.probs[0].detach().numpy()

    expected = mfg_envs.as_policy(game, as_it_plays)
    model.save(tmp_path / "ppo")
    for each in (model, PPO.load(tmp_path / "ppo", envs)):
        assert_allclose(policy_from_model(game, each), expected, atol=1e-5)
    with pytest.raises(ValueError, match="Load it with its VecNormalize"):
        policy_from_model(game, PPO.load(tmp_path / "ppo"))


@cut_short
def test_vector_wrappers_are_kept_across_responses_checkpoints_and_saving(tmp_path):
    def run(max_iter, **options):
        return agents.solve(game, Nash(), agent=agent, seed=0, max_iter=max_iter, **options)

    def build(env):
        return PPO("MlpPolicy", VecNormalize(VecMonitor(env)), n_steps=8, n_epochs=1)

    game, agent = make_game("rps", horizon=4), SB3Agent(build, steps=128, first_steps=128)
    run(3)
    expected, normaliser = policy_from_model(game, agent.model), agent.model.get_env()
    assert normaliser.obs_rms.count > 3 * 128
    assert normaliser.venv.episode_count == 3 * 128 // 4
    for max_iter in (1, 3):
        run(max_iter, checkpoint=tmp_path / "run.npz")
    agent.model.save(tmp_path / "ppo")
    assert_allclose(policy_from_model(game, PPO.load(tmp_path / "ppo")), expected, atol=1e-6)


def test_a_trained_model_gives_the_same_rows_for_any_workers(tmp_path):
    model = PPO("MlpPolicy", MeanFieldEnv("sis", horizon=3), n_steps=64, seed=0).learn(64)
    grid = {
        "agents": SB3Agent(model, steps=64, first_steps=64),
        "parameters": {"horizon": 3},
        "max_iter": 2,
    }
    one, two = (agents.sweep("sis", workers=n, out=tmp_path / str(n), **grid) for n in (1, 2))
    assert one == two
    assert (one[0]["error"], one[0]["iterations"]) == (None, 2)


def test_a_time_limit_of_the_whole_horizon_cuts_nothing_short():
    def respond(limit):
        env = gymnasium.make("mfg_envs/SIS-v0", horizon=4, max_episode_steps=limit)
        return agents.QLearning(steps=400).respond(env, Nash(), np.full((4, 2, 2), 0.5))

    assert_array_equal(respond(4)[3], [[1, 0], [1, 0]])  # Quarantine cannot pay at the last step.
    with pytest.raises(ValueError, match="truncated"):
        respond(3)
