"""Reduced versions of `benchmarks/learners.py`. Each learner works through `Blindfold`."""

import itertools
import random

import gymnasium
import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from stable_baselines3 import A2C, DQN, PPO

import agents
import mfg_envs
from agents import (
    RE,
    DQNAgent,
    ExpectedSARSA,
    Nash,
    PPOAgent,
    QLearning,
    QPiRE,
    QStarRE,
    SB3Agent,
    SoftQLearning,
)
from agents.learners.checker import diagnostic_game
from mfg_envs import MeanFieldEnv, make_game
from tests import oracle
from tests.support import SMOOTH, concept_of, cut_short

GAMES = {"sis": oracle.sis_definition(), "rps": oracle.rps_definition(10)}
TABULAR = [(ExpectedSARSA(), "QPiRE"), (QLearning(), "QStarRE"), (SoftQLearning(), "RE")]
DEEP = [
    (PPOAgent(first_steps=250_000), "QPiRE"),
    (DQNAgent(), "QStarRE"),
    (PPOAgent(first_steps=250_000), "RE"),
]


class Blindfold(gymnasium.Env):
    """Resets and steps, and holds no attribute that leads to the game."""

    def __init__(self, env):
        self.observation_space, self.action_space = env.observation_space, env.action_space
        self.np_random = env.np_random
        self.reset, self.step = (lambda **k: env.reset(**k)), (lambda action: env.step(action))


class FastBlindfold(Blindfold):
    """The same, with vector environments that are as blind."""

    def __init__(self, env):
        super().__init__(env)
        self._many = lambda *a, **k: env.vectorized(*a, **k)

    def vectorized(self, num_envs, observation):
        envs, blind = self._many(num_envs, observation=observation), gymnasium.vector.VectorEnv()
        for name in ("num_envs", "single_observation_space", "single_action_space", "metadata"):
            setattr(blind, name, getattr(envs, name))
        blind.reset, blind.step = (
            (lambda **k: envs.reset(**k)),
            (lambda actions: envs.step(actions)),
        )
        return blind


def learn(agent, game, concept, flow=None, wrapper=FastBlindfold):
    env = MeanFieldEnv(game, flow)
    env.reset(seed=0)
    getattr(agent, "set_state", dict)({})
    return agent.respond(wrapper(env), concept, mfg_envs.uniform_policy(game)), env.flow


def error(policy, expected, mass):
    return (abs(policy - expected).sum(axis=2) * mass).sum(axis=1).mean()


@pytest.mark.parametrize("game", GAMES)
@pytest.mark.parametrize(("agent", "name"), TABULAR + DEEP, ids=str)
def test_each_learner_finds_its_response_to_a_fixed_flow(agent, name, game):
    plain = oracle.plain_game(**GAMES[game])
    policy, flow = learn(agent, make_game(game, horizon=plain.horizon), concept_of(name))
    bound = 0.05 if isinstance(agent, SB3Agent) else 0.02
    assert error(policy, oracle.response(plain, flow, name, 1.0), flow) < bound


@pytest.mark.parametrize(("agent", "name"), TABULAR + DEEP, ids=str)
def test_each_learner_ends_nearest_to_its_own_concept(agent, name):
    game = diagnostic_game()
    policy, flow = learn(agent, game, concept_of(name))
    exact = {each: oracle.response(game, flow, each, 1.0) for each in SMOOTH}
    for one, other in itertools.permutations(exact.values(), 2):
        assert error(one, other, oracle.flow(game, other)) >= 0.2
    errors = {each: error(policy, exact[each], oracle.flow(game, exact[each])) for each in SMOOTH}
    assert min(errors, key=errors.get) == name
    assert errors[name] < 0.05
    assert not policy[:, ~game.legal].any()


@pytest.mark.parametrize(
    "agent", [QLearning(), PPOAgent(first_steps=200_000), DQNAgent(first_steps=100_000)], ids=str
)
def test_nash_learners_find_the_best_response(agent):
    game = diagnostic_game()
    policy, flow = learn(agent, game, Nash())
    assert oracle.value(game, policy, flow) == pytest.approx(0.95 + 0.95**3)


@pytest.mark.parametrize(
    "wrapper", [Blindfold, lambda env: gymnasium.wrappers.TransformReward(env, lambda r: 2 * r)]
)
def test_a_wrapper_is_stepped_and_never_bypassed(wrapper):
    game = diagnostic_game()
    policy, flow = learn(SoftQLearning(steps=8000, n_envs=4), game, RE(1.0), wrapper=wrapper)
    assert_allclose(
        policy, oracle.response(game, flow, "RE", 1.0 if wrapper is Blindfold else 0.5), atol=0.02
    )


def test_exploring_starts_reach_the_states_that_nobody_visits():
    game = make_game("rps", horizon=4)
    for share, learned in ((0.5, True), (0.0, False)):
        policy, flow = learn(QLearning(steps=200_000, exploring_starts=share), game, QStarRE(1.0))
        assert (
            np.allclose(policy[2, 0], oracle.response(game, flow, "QStarRE", 1.0)[2, 0], atol=0.02)
            == learned
        )


def test_tabular_learners_take_any_noise():
    game = mfg_envs.Game(1, [1], 2, np.ones((1, 2, 1)), [[1, 0]])
    policy, _ = learn(ExpectedSARSA(steps=100), game, QPiRE(1.0, noise=stats.norm()))
    assert policy[0, 0, 0] == pytest.approx(stats.norm.cdf(0.5**0.5))


@cut_short
@pytest.mark.parametrize(
    ("game", "agent", "name", "options", "bound"),
    [
        ("rps", ExpectedSARSA(steps=100_000), "QPiRE", {}, 0.05),
        (
            "sis",
            QLearning(steps=200_000),
            "QStarRE",
            {"method": agents.GFP(0.5), "max_iter": 8},
            0.05,
        ),
        ("sis", PPOAgent(steps=16_000), "RE", {"method": agents.GFP(0.5), "max_iter": 6}, 0.1),
        ("sis", DQNAgent(steps=10_000), "QStarRE", {"method": agents.GFP(0.5), "max_iter": 6}, 0.1),
        ("rps", DQNAgent(steps=10_000), "QStarRE", {}, 0.1),
    ],
    ids=str,
)
def test_gfp_with_a_learner_ends_near_the_exact_equilibrium(game, agent, name, options, bound):
    plain, seen = oracle.plain_game(**GAMES[game]), []
    exact = next(policy for policy, gap in oracle.gfp(plain, name, 1.0) if gap < 1e-4)
    run = agents.solve(
        make_game(game, horizon=plain.horizon),
        concept_of(name),
        agent=agent,
        seed=0,
        callback=seen.append,
        **options,
    )
    assert error(run.policy, exact, oracle.flow(plain, exact)) < bound
    third, history = seen[3], {key: column[3] for key, column in run.history.items()}
    response = oracle.response(plain, third.flow, name, 1.0, third.policy)
    assert history["weighted_distance"] == pytest.approx(error(third.policy, response, third.flow))
    assert history["exploitability"] == pytest.approx(oracle.exploitability(plain, third.policy))
    assert agent.steps <= np.diff(run.history["env_steps"])[2] < 1.25 * agent.steps


@cut_short
@pytest.mark.parametrize(
    ("agent", "concept"),
    [
        (PPOAgent(steps=2048, first_steps=2048, n_envs=128), RE(1.0)),
        (DQNAgent(steps=2048, first_steps=2048), QStarRE(1.0)),
        (SB3Agent(lambda env: A2C("MlpPolicy", env), steps=160), QPiRE(1.0)),
    ],
    ids=["ppo", "dqn", "factory"],
)
def test_one_seed_fixes_a_deep_run_across_a_checkpoint(agent, concept, tmp_path):
    def run(seed, max_iter, **options):
        game = make_game("crowd_grid", map="S.\n.G", horizon=3)
        return agents.solve(
            game, concept, agent=agent, seed=seed, max_iter=max_iter, **options
        ).history["residual"]

    before = random.getstate(), torch.get_rng_state()
    whole, _ = run(1, 4), run(1, 2, checkpoint=tmp_path / "run.npz")
    assert_array_equal(run(1, 4, checkpoint=tmp_path / "run.npz"), whole)
    assert run(2, 1)[1] != whole[1]
    assert random.getstate() == before[0]
    assert torch.equal(torch.get_rng_state(), before[1])


@cut_short
def test_a_users_model_is_trained_in_place_with_the_games_discount():
    game = diagnostic_game()
    model = PPO("MlpPolicy", MeanFieldEnv(game), n_steps=64, seed=0)
    agent, before = SB3Agent(model, steps=64, first_steps=64), agents.policy_from_model(game, model)
    run = agents.solve(game, QPiRE(1.0), agent=agent, seed=0, max_iter=2)
    assert agent.model is model
    assert (model.gamma, model.normalize_advantage, run.iterations) == (0.95, False, 2)
    assert not np.allclose(agents.policy_from_model(game, model), before)
    with pytest.raises(ValueError, match="model was built for"):
        agents.solve(make_game("sis"), QPiRE(1.0), agent=agent)


@pytest.mark.parametrize("observation", ["one_hot", "index"])
@pytest.mark.parametrize("kind", [PPO, DQN])
def test_a_models_table_picks_what_the_model_picks(kind, observation):
    game = make_game("rps", horizon=3)
    env = MeanFieldEnv(game, observation=observation)
    model = kind("MlpPolicy", env, seed=0, **({"buffer_size": 10} if kind is DQN else {}))
    picks = mfg_envs.as_policy(
        game, lambda o: model.predict(o, deterministic=True)[0], observation=observation, samples=1
    )
    assert_array_equal(agents.policy_from_model(game, model).argmax(axis=2), picks.argmax(axis=2))
    with pytest.raises(ValueError, match="does not encode 50 steps"):
        agents.policy_from_model(make_game("sis"), model)


@pytest.mark.parametrize(
    ("agent", "concept", "reason"),
    [
        (QLearning(), RE(1.0), "by its best action.*Use SoftQLearning"),
        (ExpectedSARSA(), QStarRE(1.0), "Use QLearning"),
        (SoftQLearning(), QPiRE(1.0), "Use ExpectedSARSA"),
        (PPOAgent(), QStarRE(1.0), "needs the optimal ones. Use DQNAgent"),
        (PPOAgent(), QPiRE(1.0, noise=stats.norm()), "softmax"),
        (DQNAgent(), RE(1.0), "learns the optimal values.*Use PPOAgent"),
        (DQNAgent(), QPiRE(1.0), "Use PPOAgent"),
        (PPOAgent(learning_rat=1), RE(1.0), "Did you mean 'learning_rate'"),
    ],
)
def test_a_pairing_that_cannot_learn_is_refused_with_the_reason(agent, concept, reason):
    with pytest.raises(ValueError, match=reason):
        agents.solve(make_game("sis"), concept, agent=agent)


def test_without_the_extra_the_error_says_how_to_install_it(monkeypatch):
    monkeypatch.setattr("importlib.util.find_spec", lambda name: None)
    with pytest.raises(ImportError, match=r"pip install '\.\[sb3\]'"):
        PPOAgent()
