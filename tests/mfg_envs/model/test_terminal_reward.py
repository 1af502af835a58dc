"""Over the whole horizon a terminal reward is one more step, which the oracle can compute."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import agents
import mfg_envs
from agents import GFP, OMD, RE
from agents.equilibrium.newton.direct import DirectSolver
from agents.equilibrium.newton.logit_system import LogitSystem
from mfg_envs import Game, GameError, MeanFieldEnv, MeanFieldVectorEnv
from tests import oracle
from tests.made_games import padded, random_policy, varied_definition, with_one_more_row
from tests.support import COUPLINGS, SMOOTH, concept_of, wider_game

BONUS = np.array([1.0, -2.0, 0.5])


def crowded(mu):
    return BONUS - 3 * mu**2


def pair(seed=0, coupling="state", function=True, **options):
    definition = varied_definition(seed, coupling, **options)
    game = Game(**definition, terminal_reward=crowded if function else BONUS)
    return game, padded(definition, crowded if function else lambda mu: BONUS)


def test_the_reference_values():
    game = Game(**oracle.sis_definition(8), terminal_reward=lambda mu: [0, -2 - 5 * mu[1]])
    policy, expected = mfg_envs.uniform_policy(game), wider_game("terminal_reward")
    assert agents.value(game, policy) == pytest.approx(expected["value"], abs=1e-9)
    assert agents.exploitability(game, policy) == pytest.approx(
        expected["exploitability"], abs=1e-9
    )


@given(st.integers(0, 10**6), st.sampled_from(COUPLINGS), st.booleans())
def test_values_and_responses_agree_with_one_more_step(seed, coupling, function):
    game, longer = pair(seed, coupling, function)
    policy = random_policy(game, seed)
    flow, fields = (
        mfg_envs.induced_flow(game, policy),
        oracle.flow(longer, with_one_more_row(policy)),
    )
    assert_allclose(flow, fields[:-1])
    expected = oracle.response(longer, fields, "QStarRE", 0.5)[:-1]
    for given_as in (flow, pickle.loads(pickle.dumps(flow)), flow.copy(), fields):
        assert_allclose(agents.respond(game, given_as, agents.QStarRE(0.5)), expected, atol=1e-12)
    assert agents.value(game, policy, flow) == pytest.approx(
        oracle.value(longer, with_one_more_row(policy))
    )


def test_a_flow_without_its_last_law_is_refused_only_where_that_matters():
    flow = np.array(MeanFieldEnv(pair()[0]).flow)
    with pytest.raises(GameError, match="needs the law at time T"):
        MeanFieldEnv(pair()[0], flow)
    assert_array_equal(MeanFieldEnv(pair(function=False)[0], flow).flow, flow)
    game = pair(coupling="state_action")[0]
    flow = MeanFieldEnv(game).flow
    assert_allclose(MeanFieldEnv(game, np.array(flow)).flow.final, flow.final)


@pytest.mark.parametrize(
    ("name", "method"),
    [
        ("Nash", None),
        ("QPiRE", None),
        ("QStarRE", agents.Continuation()),
        ("QPiRE", GFP(0.7)),
        ("QStarRE", agents.GFPI()),
        ("Nash", OMD(None)),
    ],
)
def test_each_solver_reaches_the_equilibrium(name, method, tmp_path):
    game, longer = pair(4)
    agents.solve(game, concept_of(name, 2.0), method, tol=1e-6).save(tmp_path / "a.npz")
    found = agents.Solution.load(tmp_path / "a.npz")
    last = oracle.uniform(longer)[-1:]
    assert oracle.residual(longer, np.vstack([found.policy, last]), name, 2.0) <= 1.01e-6
    assert agents.value(game, found, found) == pytest.approx(found.value)


@given(
    st.integers(0, 10**6),
    st.sampled_from(SMOOTH),
    st.sampled_from(COUPLINGS),
    st.sampled_from([1, 2, 4]),
    st.booleans(),
)
def test_newtons_direct_solver_knows_the_terminal_reward(seed, name, coupling, length, function):
    system = LogitSystem(
        agents.Problem(pair(seed, coupling, function)[0], concept_of(name), length)
    )
    point = system.at(np.random.default_rng(seed).normal(size=system.timeline.shape), 0.6)
    (solver := DirectSolver(system)).linearise(point)
    nudged = system.at(point.scores + 1e-6 * solver.solve(point.defect[None])[0], 0.6)
    assert_allclose((point.defect - nudged.defect) / 1e-6, point.defect, atol=3e-3)


@pytest.mark.parametrize("schedule", ["sequential", "parallel"])
def test_only_the_window_that_ends_at_the_horizon_sees_it(schedule):
    def receding(game, lookahead):
        return agents.solve_receding(game, RE(1.0), lookahead=lookahead, schedule=schedule).policy

    game, without = pair(1)[0], Game(**varied_definition(1))
    assert_allclose(receding(game, 4), agents.solve(game, RE(1.0)).policy, atol=1e-7)
    assert abs(receding(game, 4) - receding(without, 4))[-1].max() > 0.05
    assert_allclose(receding(game, 2)[:2], receding(without, 2)[:2], atol=1e-7)
    assert abs(receding(game, 2) - receding(without, 2))[-1].max() > 0.05


def test_every_environment_adds_it_to_the_last_reward_discounted_once():
    moves = np.tile(np.eye(2), (2, 1, 1))
    game = Game(
        2, [1, 0], 2, moves, np.ones((2, 2)), discount=0.5, terminal_reward=lambda mu: 8 * mu
    )
    flow = mfg_envs.induced_flow(game, np.tile([0.25, 0.75], (2, 2, 1)))
    (env := MeanFieldEnv(game, flow)).reset()
    assert [env.step(1)[1] for _ in range(2)] == [1, 1 + 0.5 * 6]
    (envs := MeanFieldVectorEnv(game, flow, num_envs=2)).reset()
    assert [envs.step([0, 1])[1].tolist() for _ in range(2)] == [[1, 1], [2, 4]]
    (crowd := mfg_envs.parallel_env(game, 4)).reset()
    actions = dict(zip(crowd.agents, [0, 1, 1, 1], strict=True))
    assert [list(crowd.step(actions)[1].values()) for _ in range(2)] == [[1] * 4, [2, 4, 4, 4]]


@pytest.mark.parametrize("coupling", COUPLINGS)
def test_among_n_agents_it_agrees_with_brute_force(coupling):
    game, longer = pair(2, coupling, horizon=2)
    policy = random_policy(game, 0)
    whole = with_one_more_row(policy)
    value = oracle.brute_force(longer, whole, 3, whole)
    exact = agents.finite_exploitability(game, policy, 3, "exact")
    assert (exact.value, exact.upper) == pytest.approx(
        (value, oracle.brute_force(longer, whole, 3) - value)
    )
    for trajectories in (False, True):
        runs = mfg_envs.simulate(
            game, policy, 3, episodes=20_000, seed=0, trajectories=trajectories
        )
        assert (runs.returns.mean(), runs.tagged_returns.mean()) == pytest.approx(
            (value, value), abs=0.05
        )
    for method in ("monte_carlo", "pettingzoo"):
        sampled = agents.finite_exploitability(game, policy, 3, method, episodes=1000)
        assert sampled.interval[0] - 0.05 < exact.lower < sampled.interval[1] + 0.05


@pytest.mark.parametrize(("name", "method"), [("QPiRE", GFP(0.5)), ("RE", OMD(None))])
@pytest.mark.parametrize("options", [{}, {"lookahead": 2, "schedule": "parallel"}])
def test_a_learner_finds_it_by_playing(name, method, options):
    game, find = pair(1)[0], agents.solve_receding if options else agents.solve
    learning = {"agent": agents.ExpectedSARSA(steps=100_000), "max_env_steps": 3_000_000, "seed": 0}
    learned = find(game, concept_of(name), method, **learning, **options)
    assert agents.weighted_distance(game, learned, find(game, concept_of(name), **options)) < 0.03


@pytest.mark.parametrize(
    ("terminal", "message"),
    [
        ([0, 1], r"terminal_reward has shape \(2,\)"),
        (lambda mu: [0, np.nan, 0], r"terminal_reward\(mu\) for state '1' is nan"),
    ],
)
def test_a_bad_one_is_named(terminal, message):
    with pytest.raises(GameError, match=message):
        Game(**varied_definition(0), terminal_reward=terminal)
