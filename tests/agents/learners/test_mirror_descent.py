"""Mirror descent with learners, and the networks that are kept."""

import base64
import json
import zipfile

import gymnasium
import numpy as np
import pytest
from gymnasium.wrappers import NormalizeObservation, TransformObservation, TransformReward
from numpy.testing import assert_allclose, assert_array_equal
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback

import agents
import mfg_envs
from agents import OMD, RE, MunchausenAgent, Nash, QLearning, policy_from_model
from mfg_envs import Game, GameError, MeanFieldEnv, make_game
from tests import oracle
from tests.agents.learners.test_learners import Blindfold, FastBlindfold
from tests.made_games import random_policy, varied_definition
from tests.support import concept_of, cut_short

ROOM = make_game("crowd_grid", map="S..#.\n.#...\n...#G", horizon=10)
QUICK = {"steps": 3000, "updates": 24, "batch_size": 128, "net_arch": [64, 64]}


def reversed_view(env):
    space = gymnasium.spaces.Box(-1, 1, (env.observation_space.shape[0] + 1,))
    return TransformObservation(
        env, lambda seen: np.append(2 * seen[::-1] - 1, np.float32(1)), space
    )


@pytest.mark.parametrize("name", ["Nash", "RE"])
@pytest.mark.parametrize(
    "agent", [QLearning, agents.ExpectedSARSA, agents.SoftQLearning, MunchausenAgent]
)
def test_evaluate_finds_the_policys_values_from_steps_alone(agent, name):
    plain, game = oracle.plain_game(**varied_definition(3)), Game(**varied_definition(3))
    policy, env = random_policy(game, 0), MeanFieldEnv(game)
    env.reset(seed=0)
    q = agent(steps=400_000).evaluate(FastBlindfold(env), concept_of(name), policy)
    expected = oracle.policy_q(plain, policy, env.flow, concept_of(name).temperature)[0]
    assert_allclose(q[:, game.legal], expected[:, game.legal], atol=0.08)


def test_a_table_learns_four_rooms():
    game, agent = make_game("four_rooms"), QLearning(exploring_starts=0)
    run = agents.solve(game, Nash(), OMD(None), agent=agent, max_env_steps=4_000_000, seed=0)
    assert oracle.exploitability(game, run.policy) < 2


@cut_short
@pytest.mark.parametrize("agent", [None, QLearning(steps=2000)])
def test_the_step_needs_no_scale_of_the_rewards(agent):
    def run(scale):
        game = make_game("sis", horizon=9, infection_cost=scale, quarantine_cost=scale / 2)
        return agents.solve(game, Nash(), OMD(None), agent=agent, max_iter=9, tol=0, seed=0)

    assert_allclose(run(2.0**-20).policy, run(2.0**20).policy, atol=1e-9)
    assert run(1).gap < 0.2 * run(1).history["gap"][0]


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (np.zeros((2, 2)), "has shape"),
        (np.full((2, 2, 2), np.nan), "t=0 for state 'susceptible'.* nan"),
    ],
)
def test_bad_values_are_blamed_on_the_agent(answer, message):
    agent = type("Mine", (agents.ExactAgent,), {"evaluate": lambda *_: answer})()
    with pytest.raises(GameError, match=f"Mine.evaluate.*{message}"):
        agents.solve(make_game("sis", horizon=2), Nash(), OMD(), agent=agent)


@pytest.mark.parametrize(
    ("call", "reason"),
    [
        (lambda: agents.solve(ROOM, Nash(), OMD(), agent=agents.PPOAgent()), "has no evaluate"),
        (
            lambda: agents.solve(ROOM, agents.QPiRE(1.0), agent=MunchausenAgent()),
            "finds Nash and RE",
        ),
        (
            lambda: agents.solve(ROOM, agents.QPiRE(1.0), agents.GFP(), agent=MunchausenAgent()),
            "finds Nash and RE",
        ),
        (
            lambda: agents.solve_receding(
                ROOM, Nash(), agent=MunchausenAgent(), lookahead=2, schedule="parallel"
            ),
            "cannot hold the policies of all windows",
        ),
        (
            lambda: agents.solve(
                make_game("sis"), Nash(), agent=MunchausenAgent(observation="features")
            ),
            "no features",
        ),
        (
            lambda: agents.solve(
                ROOM, Nash(), agent=MunchausenAgent(), wrapper=NormalizeObservation
            ),
            "two observations for one time and state",
        ),
    ],
)
def test_what_cannot_work_is_refused_with_the_reason(call, reason):
    with pytest.raises(ValueError, match=reason):
        call()


def play(model, env, episodes=30):
    """The mean return by plain Stable-Baselines3 calls. An illegal action would raise."""
    total = 0.0
    model.set_random_seed(0)
    for episode in range(episodes):
        seen, over = env.reset(seed=episode)[0], False
        while not over:
            seen, reward, over, *_ = env.step(model.predict(seen)[0])
            total += reward
    return total / episodes


@pytest.mark.parametrize(
    ("name", "wrapper"), [("Nash", None), ("RE", None), ("Nash", reversed_view)]
)
def test_munchausens_network_is_the_solution_also_from_a_file(name, wrapper, tmp_path):
    agent = MunchausenAgent(**QUICK)
    run = agents.solve(
        ROOM, concept_of(name), agent=agent, wrapper=wrapper, max_env_steps=200_000, seed=0
    )
    assert oracle.gap(ROOM, run.policy, name, 1.0) < 0.04 * run.uniform_gap
    assert_allclose(policy_from_model(ROOM, agent.model), run.policy, atol=1e-6)
    agent.model.save(tmp_path / "net")
    model, env = PPO.load(tmp_path / "net"), MeanFieldEnv(ROOM, run, observation="features")
    assert_allclose(policy_from_model(ROOM, model, wrapper=wrapper), run.policy, atol=1e-6)
    assert play(model, wrapper(env) if wrapper else env) == pytest.approx(run.value, rel=0.05)
    if wrapper:
        with pytest.raises(ValueError, match="pass it as `wrapper`"):
            policy_from_model(ROOM, model)


@cut_short
def test_the_network_goes_back_to_the_best_iterate_and_resumes_exactly(tmp_path):
    def run(max_iter, **options):
        agent = MunchausenAgent(**QUICK)
        found = agents.solve(
            ROOM, Nash(), OMD(1.0), agent=agent, max_iter=max_iter, seed=1, **options
        )
        assert_allclose(policy_from_model(ROOM, agent.model), found.policy, atol=1e-6)
        return found.history["gap"]

    whole = run(8)
    assert 0 < whole[:6].argmin() < 5  # The step is too long, so the run gets worse again.
    for max_iter in (5, 5, 8):
        assert_array_equal(run(max_iter, checkpoint=tmp_path / "a.npz"), whole[: max_iter + 1])


@pytest.mark.parametrize("concept", [Nash(), RE(1.0)])
def test_munchausen_also_responds_to_a_fixed_flow(concept):
    assert agents.check_agent(MunchausenAgent(**QUICK), concept).error < 0.05


@cut_short
@pytest.mark.parametrize(
    "wrapper", [Blindfold, lambda env: TransformReward(reversed_view(env), lambda r: r / 2)]
)
def test_munchausen_steps_through_any_other_wrapper(wrapper):
    game = Game(1, [1], 2, np.ones((1, 2, 1)), [[1, 0]])
    env, agent = MeanFieldEnv(game), MunchausenAgent(**QUICK | {"steps": 20, "n_envs": 2})
    env.reset(seed=0)
    lead = 1.0 if wrapper is Blindfold else 0.5
    policy = agent.respond(wrapper(env), RE(1.0), mfg_envs.uniform_policy(game))
    assert policy[0, 0, 0] == pytest.approx(1 / (1 + np.exp(-lead)), abs=0.01)


@pytest.mark.parametrize(
    ("agent", "name"),
    [
        (agents.PPOAgent(first_steps=200_000, observation="features"), "RE"),
        (agents.DQNAgent(first_steps=100_000, observation="auto"), "QStarRE"),
    ],
)
def test_ppo_and_dqn_learn_from_features_through_a_wrapper(agent, name):
    game, concept = make_game("crowd_grid", map="S.\n.G", horizon=3, aversion=0), concept_of(name)
    run = agents.solve(
        game,
        concept,
        agents.GFPI(),
        agent=agent,
        wrapper=reversed_view,
        stop_on="gap",
        tol=0.05,
        max_iter=1,
        seed=0,
    )
    assert oracle.gap(game, run.policy, name, 1.0) < 0.05 < run.uniform_gap / 4
    assert agent.model.observation_space.shape == (4 + 2 + 2 + 1,)
    assert_allclose(policy_from_model(game, agent.model, concept), run.policy, atol=1e-6)


class Counter(BaseCallback):
    def _on_step(self):
        return self.training_env is not None and self.logger is not None


@cut_short
@pytest.mark.parametrize("kind", [agents.PPOAgent, agents.DQNAgent, MunchausenAgent])
def test_a_callback_sees_every_step_of_training(kind):
    first = {} if kind is MunchausenAgent else {"first_steps": 2048}
    agent = kind(steps=2048, n_envs=128, callback=(counter := Counter()), **first)
    agents.solve(make_game("sis", horizon=4), Nash(), agent=agent, max_iter=2, tol=0, seed=0)
    assert counter.n_calls == 2 * 2048 // 128


@pytest.mark.parametrize("observation", ["one_hot", "features", "index"])
def test_a_distilled_model_plays_the_solution_with_plain_calls(observation, tmp_path):
    solution = agents.solve(ROOM, Nash(), agents.GFP(None), tol=1.0)
    agents.distill(ROOM, solution, seed=0, observation=observation, net_arch=[64, 64]).save(
        tmp_path / "a"
    )
    model = PPO.load(tmp_path / "a")
    found = oracle.exploitability(ROOM, policy_from_model(ROOM, model))
    assert found == pytest.approx(solution.exploitability, rel=0.2)
    assert play(model, MeanFieldEnv(ROOM, solution, observation=observation)) == pytest.approx(
        solution.value, rel=0.05
    )
    saved = json.loads(zipfile.ZipFile(tmp_path / "a.zip").read("data")).values()
    pickles = [
        base64.b64decode(part[":serialized:"])
        for part in saved
        if isinstance(part, dict) and ":serialized:" in part
    ]
    assert pickles
    assert not any(b"mfg_" in each for each in pickles)


def test_a_distilled_model_that_falls_short_says_so():
    with pytest.warns(UserWarning, match=r"falls short of the solution.*Raise max_updates"):
        agents.distill(ROOM, agents.solve(ROOM, RE(0.5)), max_updates=2)


@cut_short
def test_a_larger_game_gets_a_wider_network_and_a_released_checkpoint_keeps_its_own():
    def width(agent):
        agent.respond(env, RE(1.0), mfg_envs.uniform_policy(env.game))
        return agent.model.policy.action_net.in_features

    env, small = MeanFieldEnv("random"), {"steps": 1, "first_steps": 1, "n_envs": 128}
    agent, narrow = agents.PPOAgent(**small), agents.PPOAgent(**small, policy_kwargs={})
    assert (width(agent), width(narrow)) == (256, 64)
    agent.set_state(narrow.get_state())
    assert width(agent) == 64
