"""Bounds where the crowd moves no dynamics, and the distance from a response among N agents."""

import functools
import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import agents
import mfg_envs
from agents import RE, Nash, QPiRE, finite_distance, finite_exploitability, plots
from agents.evaluation.finite.expected_rewards import mean_log_company
from mfg_envs import Affine, Game, Population, make_game, multi_population_game
from tests import oracle
from tests.made_games import random_policy, varied_definition
from tests.support import COUPLINGS, SMOOTH, concept_of, wider_game


def walkers(seed, coupling="state", bend=None, horizon=3):
    """Fixed transitions, with everything else at once. `bend` makes the reward a function."""
    rng, its = np.random.default_rng(seed), varied_definition(seed, coupling, horizon=horizon)
    shape = (3,) if coupling == "state" else (3, 3)
    base, slope = rng.normal(size=(horizon, 3, 3)), rng.normal(size=(3, 3, *shape))
    reward = Affine(base, slope, crowding=0.7)
    if bend:
        reward = lambda t, mu: base[t] + bend(slope.reshape(3, 3, -1) @ mu.ravel())  # noqa: E731
    tables = {"transition": rng.dirichlet([1] * 3, (horizon, 3, 3)), "reward": reward}
    ending = (lambda mu: bend(2 * mu)) if bend else rng.normal(size=3)
    return Game(**its | tables, terminal_reward=ending)


def flocks(coupling, reward=None):
    rng, shape = np.random.default_rng(0), (2,) if coupling == "state" else (2, 2)

    def flock(share):
        slopes = {name: rng.normal(size=(2, 2, *shape)) for name in "ab"}
        pay = reward or Affine(rng.normal(size=(2, 2)), slopes, crowding=share)
        return Population(
            [0.3, 0.7], 2, rng.dirichlet([1, 1], (2, 2)), pay, share, terminal_reward=[0, share]
        )

    return multi_population_game(3, {"a": flock(1), "b": flock(3)}, coupling=coupling)


@pytest.mark.parametrize("case", wider_game("four_rooms_finite")["cases"])
def test_four_rooms_has_the_reference_gain(case):
    game = make_game("four_rooms")
    gap = finite_exploitability(game, mfg_envs.uniform_policy(game), case["n_agents"])
    assert (gap.value, gap.lower) == pytest.approx((case["value"], case["gain"]), abs=1e-9, rel=0)
    assert (gap.lower, gap.method, gap.verdict) == (
        gap.upper,
        "independent",
        f"exactly {case['gain']:.4g}",
    )


@given(st.sampled_from([0, 1, 7, 1000, 10**5, 10**7, 10**9]), st.floats(-12, 0))
def test_the_mean_logarithm_is_the_binomial_sum(others, exponent):
    law = stats.binom(others, 10**exponent)
    counts = np.arange(
        max(0, int(law.mean() - 12 * law.std() - 40)), int(law.mean() + 12 * law.std() + 40)
    )
    expected = np.average(np.log1p(counts), weights=law.pmf(counts))
    assert mean_log_company(others, np.array([10**exponent]))[0] == pytest.approx(
        expected, abs=1e-12
    )


@given(st.integers(0, 10**6), st.sampled_from(COUPLINGS), st.integers(1, 4))
def test_it_equals_the_count_chain(seed, coupling, n_agents):
    policy = random_policy(game := walkers(seed, coupling), seed)
    ours, chain = (
        finite_exploitability(game, policy, n_agents, method) for method in ("auto", "exact")
    )
    assert (ours.value, ours.lower, ours.upper) == pytest.approx(
        (chain.value, chain.lower, chain.lower), abs=1e-10
    )
    assert (ours.method, chain.method) == ("independent", "exact")


@pytest.mark.parametrize("coupling", COUPLINGS)
def test_it_equals_the_count_chain_for_each_population(coupling):
    policy, sizes = random_policy(game := flocks(coupling), 0), {"a": 3, "b": 2}
    ours, chain = (
        finite_exploitability(game, policy, sizes, method) for method in ("auto", "exact")
    )
    for name in sizes:
        one, other = ours.by_population[name], chain.by_population[name]
        assert (one.value, one.upper) == pytest.approx((other.value, other.lower), abs=1e-10)


def test_the_gain_of_four_rooms_nash_policy_falls_like_one_over_n():
    game = make_game("four_rooms")
    nash = agents.solve(game, Nash())
    gains = np.array(
        [finite_exploitability(game, nash, n).lower for n in (100, 10**4, 10**5, 10**6, 10**9)]
    )
    assert gains[0] == pytest.approx(0.2262, abs=2e-3)
    assert_allclose(gains[1:3] / gains[2:4], 10, rtol=0.15)
    assert 0 < gains[4] < 1e-7


def test_the_sampled_bracket_holds_the_exact_gain_in_90_of_100_seeds():
    policy = random_policy(game := walkers(0, bend=lambda x: np.sin(3 * x)), 0)
    exact = finite_exploitability(game, policy, 12)
    assert (exact.method, exact.lower) == ("exact", exact.upper)
    found = [
        finite_exploitability(game, policy, 12, "bracket", episodes=100, seed=seed)
        for seed in range(100)
    ]
    low, high = np.transpose([each.bracket for each in found])
    assert ((low <= exact.lower) & (exact.lower <= high)).sum() >= 90
    assert np.median(high - low) < 0.2 * exact.lower


@pytest.mark.parametrize(
    ("game", "sizes"),
    [
        (walkers(1, "state_action", np.square), 3),
        (flocks("state", lambda t, mu: np.outer(mu["a"] * mu["b"], [3, -2])), {"a": 3, "b": 2}),
        (flocks("state_action", lambda t, mu: 5 * mu["a"] * mu["b"]), {"a": 1, "b": 3}),
    ],
)
def test_the_bracket_serves_joint_laws_and_populations(game, sizes):
    policy = random_policy(game, 0)
    exact, found = (
        finite_exploitability(game, policy, sizes, method) for method in ("exact", "bracket")
    )
    assert (
        0.9 * exact.lower < found.bracket[0] <= exact.lower <= found.bracket[1] < 1.1 * exact.lower
    )
    assert found.value == pytest.approx(exact.value, abs=0.05)


def test_the_limit_takes_all_noise_from_a_linear_reward_and_auto_brackets_large_sizes():
    policy = random_policy(game := walkers(2, bend=lambda x: x), 0)
    found = finite_exploitability(game, policy, 5, "bracket", episodes=10)
    assert found.bracket == pytest.approx(
        (finite_exploitability(game, policy, 5).lower,) * 2, abs=1e-9
    )
    assert finite_exploitability(game, policy, 10**6).verdict.startswith("between")


def test_a_transition_function_is_never_taken_for_a_table():
    game = Game(**varied_definition(0) | {"transition": lambda t, mu: np.full((3, 3, 3), 1 / 3)})
    with pytest.raises(ValueError, match="pass them as a table"):
        finite_exploitability(game, mfg_envs.uniform_policy(game), 5, "bracket")
    with pytest.raises(ValueError, match="use 'bracket'"):
        finite_exploitability(
            walkers(0, bend=abs), mfg_envs.uniform_policy(walkers(0)), 5, "independent"
        )


def test_a_lower_bound_says_that_it_is_one_in_the_result_the_table_and_the_plot(mfg):
    game = make_game("sis", horizon=3)
    found = agents.validate(game, agents.solve(game, Nash()), [10**6])
    assert (found.gaps[0].interval, found.gaps[0].bracket) == ((0, 0), (0, np.inf))
    assert "lower bound only: no gain was found" in repr(found.gaps[0])
    assert (
        "lower bound only" in plots.plot_finite_gap(found).get_legend().get_texts()[-1].get_text()
    )
    assert "lower bound only" in mfg("validate sis -p horizon=3 --agents 1e6 --time-limit 1").out


def test_a_time_limit_chooses_the_method_and_sizes_the_samples(monkeypatch):
    ticks = itertools.count()
    monkeypatch.setattr("time.monotonic", lambda: next(ticks) / 100)  # Each reading takes 10 ms.
    policy = mfg_envs.uniform_policy(game := make_game("sis", horizon=20))
    hurried, patient = (
        finite_exploitability(game, policy, 200, time_limit=each) for each in (0.1, 100)
    )
    assert (hurried.method, patient.method) == ("monte_carlo", "exact")
    assert 2 <= hurried.episodes < 100
    monkeypatch.setattr("time.monotonic", lambda: next(ticks) / 10)
    assert finite_exploitability(game, policy, 10**6, episodes=50, time_limit=100).episodes == 50
    with pytest.raises(ValueError, match=r"more than time_limit=0\.1"):
        finite_exploitability(game, policy, 200, "exact", time_limit=0.1)


def brute_force_distance(game, policy, n_agents, name):
    """From the law of all agents' states and actions at each step."""
    n_states, n_actions = game.legal.shape
    law = {
        states: game.initial[list(states)].prod()
        for states in itertools.product(range(n_states), repeat=n_agents)
    }
    seen, rewards = np.zeros((2, *policy.shape))
    moves, mass = np.zeros((*policy.shape, n_states)), np.zeros(policy.shape[:2])
    for t in range(game.horizon):
        after = 0.0
        for states, chance in law.items():
            mass[t, states[0]] += chance
            for actions in itertools.product(*(np.flatnonzero(game.legal[x]) for x in states)):
                np.add.at(joint := np.zeros((n_states, n_actions)), (states, actions), 1 / n_agents)
                mu, own = (
                    joint.sum(axis=1) if game.coupling == "state" else joint,
                    (states[0], actions[0]),
                )
                weight, table = chance * policy[t][states, actions].prod(), game.transition(t, mu)
                seen[t][own] += weight
                rewards[t][own] += weight * game.reward(t, mu)[own]
                moves[t][own] += weight * table[own]
                after += weight * functools.reduce(np.kron, table[states, actions])
        law = dict(zip(law, after, strict=True))
    ending, there = np.zeros((2, n_states))
    for states, chance in law.items():
        there[states[0]] += chance
        ending[states[0]] += (
            chance
            * game.terminal_reward(np.bincount(states, minlength=n_states) / n_agents)[states[0]]
        )
    seen[seen == 0] = 1
    rewards, moves = rewards / seen, moves / seen[..., None]
    rewards[-1] += game.discount * moves[-1] @ (ending / there)
    tables = (lambda t, mu: moves[t]), (lambda t, mu: rewards[t])
    met = oracle.plain_game(
        game.horizon, game.initial, n_actions, *tables, legal=game.legal, discount=game.discount
    )
    response = oracle.response(met, mass, name, 0.5, policy)
    return (mass * abs(policy - response).sum(axis=2)).sum(axis=1).mean()


@pytest.mark.parametrize("name", SMOOTH)
@pytest.mark.parametrize("coupling", COUPLINGS)
def test_the_distance_is_exact_where_the_gain_is(coupling, name):
    policy = random_policy(game := walkers(3, coupling), 0)
    found, expected = (
        finite_distance(game, policy, concept_of(name, 0.5), 3),
        brute_force_distance(game, policy, 3, name),
    )
    assert (found.distance, *found.interval) == pytest.approx([expected] * 3)


@pytest.mark.parametrize("coupling", COUPLINGS)
def test_the_sampled_distance_holds_the_exact_one(coupling):
    game = Game(**varied_definition(1, coupling, horizon=3), terminal_reward=lambda mu: -2 * mu)
    policy = agents.solve(game, QPiRE(0.5)).policy
    expected = brute_force_distance(game, policy, 3, "QPiRE")
    found = [
        finite_distance(game, policy, QPiRE(0.5), 3, episodes=1000, seed=seed) for seed in range(10)
    ]
    assert sum(each.interval[0] <= expected <= each.interval[1] for each in found) >= 9
    assert found[0].interval[0] > expected / 2


@pytest.mark.parametrize(
    ("name", "params"),
    [
        ("sis", {}),
        ("rps", {"horizon": 5}),
        ("jam", {"size": 3, "horizon": 6}),
        ("predator_prey", {"horizon": 3}),
    ],
)
def test_at_an_equilibrium_the_distance_tends_to_0(name, params):
    game = make_game(name, **params)
    found = agents.validate(
        game, agents.solve(game, RE(1.0)), [6, 10**8], "monte_carlo", episodes=200
    )
    few, many = found.distances
    assert many.interval[1] < 2e-3
    assert few.distance > 30 * many.distance
    assert plots.plot_finite_distance(found).get_yscale() == "log"


def test_nash_has_no_distance_and_a_sweep_has_one_for_the_rest(tmp_path):
    with pytest.raises(ValueError, match="Use finite_exploitability"):
        finite_distance(game := walkers(0), random_policy(game, 0), Nash(), 3)
    nash, noisy = agents.sweep(
        game, concepts=["Nash", "RE"], temperatures=0.5, populations=3, out=tmp_path, workers=1
    )
    expected = brute_force_distance(
        game, agents.Solution.load(tmp_path / noisy["solution"]).policy, 3, "RE"
    )
    assert (nash["finite_distance"], noisy["finite_distance"]) == (None, pytest.approx(expected))
    assert nash["verdict"].startswith("exactly")
