import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import agents
import mfg_envs
from agents import finite_exploitability
from agents.evaluation.finite.count_chain import CountChain
from mfg_envs import Game, make_game, simulate
from mfg_envs.many_agents.census import Census
from tests import oracle
from tests.made_games import random_policy, varied_definition
from tests.support import COUPLINGS, reference_cases

SMALL = {"horizon": 6, "initial_infected": 0.5, "infection_cost": 2.0}


@pytest.mark.parametrize("case", reference_cases("finite_n"))
def test_the_reference_bounds(case):
    game = make_game(case["game"], **case["params"])
    policy = mfg_envs.uniform_policy(game)
    if case["policy"] != "uniform":
        policy = agents.solve(game, agents.QPiRE(1.0), tol=1e-12)
    gap = finite_exploitability(game, policy, case["n_agents"], "exact")
    assert gap.value == pytest.approx(case["value"], abs=1e-8)
    assert gap.upper == pytest.approx(case["informed_gain"], abs=1e-8)
    assert gap.limit == pytest.approx(case["limit"], abs=1e-8)
    assert case["limit_response_gain"] - 1e-8 <= gap.lower <= gap.upper
    assert gap.interval == (gap.lower, gap.lower)
    if "exact_exploitability" in case:
        assert gap.lower == pytest.approx(case["exact_exploitability"], abs=1e-8)


@pytest.mark.parametrize("n_agents", [1, 3])
@pytest.mark.parametrize(
    "definition",
    [
        oracle.rps_definition(4),
        varied_definition(1),
        varied_definition(1, "state_action"),
        varied_definition(2, "state_action", n_states=1),
    ],
)
def test_the_exact_chain_agrees_with_brute_force_over_the_joint_state(definition, n_agents):
    game, plain = Game(**definition), oracle.plain_game(**definition)
    policy = random_policy(game, 0)
    gap, value = (
        finite_exploitability(game, policy, n_agents, "exact"),
        oracle.brute_force(plain, policy, n_agents, policy),
    )
    assert gap.value == pytest.approx(value, abs=1e-11)
    assert gap.upper == pytest.approx(
        oracle.brute_force(plain, policy, n_agents) - value, abs=1e-11
    )
    assert gap.lower == pytest.approx(
        oracle.brute_force(plain, policy, n_agents, gap.deviation) - value, abs=1e-11
    )


@pytest.mark.parametrize("n_agents", [3, 80])
def test_the_interval_covers_the_exact_gain_of_its_own_deviation(n_agents):
    game = make_game("sis", **SMALL)
    policy = mfg_envs.uniform_policy(game)
    chain, covered = CountChain(game, policy, Census(game, n_agents)), 0

    def value_of(own):
        return chain.value(lambda row, q: np.vecdot(q, own[row]))

    for seed in range(100):
        gap = finite_exploitability(game, policy, n_agents, "monte_carlo", episodes=300, seed=seed)
        gain = value_of(gap.deviation) - value_of(policy)
        covered += gap.interval[0] <= gain <= gap.interval[1]
    assert 90 <= covered < 100
    assert gap.upper is None


def test_sampling_finds_a_better_deviation_than_the_limits_response():
    case, game = reference_cases("finite_n")[4], make_game("sis", **SMALL)
    gap = finite_exploitability(game, mfg_envs.uniform_policy(game), 2, "monte_carlo")
    assert case["limit_response_gain"] + 0.2 < gap.interval[0] < case["exact_exploitability"]


@pytest.mark.parametrize("coupling", COUPLINGS)
def test_pettingzoo_and_both_simulators_agree_with_the_exact_value(coupling):
    definition = varied_definition(1, coupling)
    game, plain = Game(**definition), oracle.plain_game(**definition)
    policy, own = random_policy(game, 0), random_policy(game, 1)
    value, deviating = (oracle.brute_force(plain, policy, 3, each) for each in (policy, own))

    def assert_mean(samples, expected):
        assert abs(np.mean(samples) - expected) < 4 * np.std(samples) / len(samples) ** 0.5

    for trajectories in (False, True):
        options = {"episodes": 40_000, "seed": 0, "trajectories": trajectories}
        assert_mean(simulate(game, policy, 3, **options).returns, value)
        assert_mean(simulate(game, policy, 3, deviation=own, **options).tagged_returns, deviating)

    env, act, returns = (
        mfg_envs.parallel_env(game, 3),
        mfg_envs.Actor(game, policy, seed=0),
        np.zeros(1500),
    )
    for episode in range(returns.size):
        observations = env.reset(seed=episode)[0]
        for t in range(game.horizon):
            observations, rewards, *_ = env.step(act(observations))
            returns[episode] += 0.9**t * np.mean(list(rewards.values()))
    assert_mean(returns, value)

    gap = finite_exploitability(game, policy, 3, "pettingzoo", episodes=400)
    assert_allclose(
        gap.lower,
        oracle.brute_force(plain, policy, 3, gap.deviation) - value,
        atol=np.ptp(gap.interval),
    )


def test_a_black_box_that_returns_actions_is_validated_in_pettingzoo():
    case, game, rng = (
        reference_cases("finite_n")[6],
        make_game("sis", **SMALL),
        np.random.default_rng(0),
    )
    gap = finite_exploitability(
        game, lambda observation: rng.integers(2), 5, "pettingzoo", episodes=500
    )
    assert gap.value == pytest.approx(case["value"], abs=0.25)
    assert gap.interval[0] < case["exact_exploitability"] < gap.interval[1] + 0.1


@pytest.mark.parametrize("name", ["rps", "four_rooms", "equilibrium_price"])
def test_the_flows_error_falls_like_one_over_root_n(name):
    game = make_game(name, horizon=6)
    result = agents.validate(
        game, random_policy(game, 0), [10**4, 10**6, 10**9, 10**12], episodes=50
    )
    assert result.flow_rate == pytest.approx(-0.5, abs=0.02)
    assert result.gaps[-1].lower == pytest.approx(
        oracle.exploitability(game, random_policy(game, 0)), rel=1e-3
    )


@given(st.integers(0, 10**6), st.sampled_from(COUPLINGS), st.integers(1, 30))
def test_trajectories_are_legal_and_add_up_to_their_flow_and_rewards(seed, coupling, n_agents):
    definition = varied_definition(seed, coupling)
    game = Game(**definition)
    runs = simulate(
        game, random_policy(game, seed), n_agents, episodes=2, seed=seed, trajectories=True
    )
    assert game.legal[runs.states, runs.actions].all()
    for episode, t in np.ndindex(2, game.horizon):
        pairs, joint = (runs.states[episode, t], runs.actions[episode, t]), np.zeros((3, 3))
        np.add.at(joint, pairs, 1 / n_agents)
        mu = joint.sum(axis=1) if coupling == "state" else joint
        assert_allclose(runs.flow[episode, t], mu)
        assert_allclose(runs.rewards[episode, t], definition["reward"](t, mu)[pairs], atol=1e-12)


def test_even_a_vast_crowd_takes_no_impossible_step():
    game = make_game("four_rooms", horizon=5)
    policy = random_policy(game, 0)
    flow = simulate(game, policy, 10**18, episodes=5, seed=0).flow
    assert not flow[:, oracle.flow(game, policy) == 0].any()


@pytest.mark.parametrize("trajectories", [False, True])
def test_one_seed_gives_both_arms_the_same_luck(trajectories):
    game = make_game("sis")
    policy, options = (
        mfg_envs.uniform_policy(game),
        {"episodes": 20, "seed": 5, "trajectories": trajectories},
    )
    late = policy.copy()
    late[30:] = [1, 0]
    one, other = (
        simulate(game, policy, 50, **options),
        simulate(game, policy, 50, deviation=late, **options),
    )
    assert_array_equal(one.states[:, :31], other.states[:, :31])
    assert not other.actions[:, 30:, 0].any()


def test_auto_is_exact_only_where_that_is_cheap_and_a_huge_chain_is_refused():
    game = make_game("rps", horizon=4)
    policy = mfg_envs.uniform_policy(game)
    assert [finite_exploitability(game, policy, n).method for n in (5, 500)] == [
        "exact",
        "monte_carlo",
    ]
    with pytest.raises(MemoryError, match=r"6\.69e\+08 states.*GB.*monte_carlo"):
        finite_exploitability(game, policy, 1000, "exact")
    with pytest.raises(MemoryError, match="trajectories=False"):
        simulate(game, policy, 10**12, trajectories=True)


@pytest.mark.parametrize("function", [simulate, finite_exploitability, agents.validate])
def test_no_agents_and_a_wrong_policy_get_clear_errors(function):
    game = make_game("sis")
    with pytest.raises(ValueError, match="n_agents must be a whole number from 1"):
        function(game, mfg_envs.uniform_policy(game), 0)
    with pytest.raises(mfg_envs.GameError, match=r"policy has shape \(2, 2\)"):
        function(game, np.eye(2), 3)
