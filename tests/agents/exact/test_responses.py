import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import agents
import mfg_envs
from mfg_envs import Game
from tests import oracle
from tests.made_games import random_policy, varied_definition
from tests.support import CONCEPTS, COUPLINGS, SMOOTH, concept_of


def choice(concept, values):
    """The response in a game of one step and one state."""
    game = Game(1, [1], len(values), np.ones((1, len(values), 1)), [values])
    return agents.respond(game, [[1]], concept)[0, 0]


@given(st.integers(0, 10**6), st.sampled_from(CONCEPTS), st.sampled_from(COUPLINGS), st.booleans())
def test_values_and_responses_agree_with_plain_numpy(seed, name, coupling, with_policy):
    definition = varied_definition(seed, coupling)
    game, plain = Game(**definition), oracle.plain_game(**definition)
    flow = oracle.flow(plain, random_policy(game, seed))
    policy, concept = random_policy(game, seed + 1) if with_policy else None, concept_of(name, 0.4)
    q, _ = oracle.induction(plain, flow, oracle.backup_of(plain, name, 0.4, policy))
    assert_allclose(agents.q_values(game, flow, concept, policy), q, atol=1e-12)
    expected = oracle.response(plain, flow, name, 0.4, policy)
    assert_allclose(agents.respond(game, flow, concept, policy), expected, atol=1e-12)
    other = random_policy(game, seed + 2)
    expected = oracle.residual(plain, other, name, 0.4)
    assert agents.distance(game, other, concept) == pytest.approx(expected, abs=1e-12)


def test_exploitability_is_the_best_gain_over_all_pure_policies():
    definition = varied_definition(5, n_states=2, n_actions=2, horizon=3)
    definition["legal"] = np.ones((2, 2), bool)
    game, plain = Game(**definition), oracle.plain_game(**definition)
    policy = random_policy(game, 0)
    flow = oracle.flow(plain, policy)
    pure = [np.eye(2)[np.reshape(each, (3, 2))] for each in itertools.product((0, 1), repeat=6)]
    best = max(oracle.value(plain, each, flow) for each in pure)
    assert agents.exploitability(game, policy) == pytest.approx(best - oracle.value(plain, policy))
    assert agents.value(game, pure[9], flow) == pytest.approx(oracle.value(plain, pure[9], flow))


def test_regularized_exploitability_of_one_choice_is_a_relative_entropy():
    game = Game(1, [1], 3, np.ones((1, 3, 1)), [[0, 1, 3]])
    expected = 0.5 * stats.entropy([0.2, 0.8, 0], special.softmax([0, 2, 6]))
    assert agents.regularized_exploitability(game, [[[0.2, 0.8, 0]]], 0.5) == pytest.approx(
        expected
    )


def test_weighted_distance_counts_only_the_states_that_agents_are_in():
    game = Game(2, [0.25, 0.75, 0], 2, np.tile(np.eye(3)[:, None], (1, 2, 1)), np.zeros((3, 2)))
    one, other = np.tile([1.0, 0], (2, 3, 1)), np.tile([1.0, 0], (2, 3, 1))
    other[0, 0] = other[:, 2] = [0, 1]
    assert agents.weighted_distance(game, one, other) == pytest.approx(0.25 * 2 / 2)
    assert agents.weighted_distance(game, one, agents.RE(1.0)) == pytest.approx(1.0)


@given(st.lists(st.floats(-700, 0), min_size=1, max_size=9))
def test_the_compiled_softmax_is_exact_to_rounding_even_for_tiny_probabilities(values):
    values = [0.0, *values]
    assert_allclose(choice(agents.RE(1.0), values), special.softmax(values), rtol=2e-15)


@pytest.mark.parametrize("name", SMOOTH)
def test_responses_stay_finite_from_cold_to_hot(name):
    game = mfg_envs.make_game("four_rooms", horizon=8)
    uniform = mfg_envs.uniform_policy(game)
    flow = mfg_envs.induced_flow(game, uniform)
    responses = [agents.respond(game, flow, concept_of(name, 10.0**k)) for k in range(-8, 9)]
    assert_allclose(np.sum(responses, axis=-1), 1)
    best = agents.value(game, agents.respond(game, flow, agents.Nash()), flow)
    assert agents.value(game, responses[0], flow) == pytest.approx(best)
    # Entropy counts the choices ahead, so a hot regularised agent is uniform only at the end.
    steps = slice(-1, None) if name == "RE" else slice(None)
    assert_allclose(responses[-1][steps], uniform[steps], atol=1e-5)


@pytest.mark.parametrize("temperature", [0, -1, np.nan, np.inf, "1", None, True])
@pytest.mark.parametrize("name", SMOOTH)
def test_a_temperature_must_be_a_positive_number(name, temperature):
    with pytest.raises(ValueError, match="temperature must be a finite number above 0"):
        concept_of(name, temperature)


def test_values_that_overflow_are_an_error_not_a_nan():
    game = Game(3, [1], 2, np.ones((1, 2, 1)), [[1e308, 0]])
    with pytest.raises(mfg_envs.GameError, match="overflow"):
        agents.solve(game, agents.RE(1.0))


@pytest.mark.parametrize("kind", [agents.QPiRE, agents.QStarRE])
@given(seed=st.integers(0, 10**6), temperature=st.sampled_from([1e-8, 0.05, 1.0, 1e8]))
def test_gumbel_noise_through_the_general_path_is_the_softmax(kind, seed, temperature):
    definition = varied_definition(seed)
    game, plain = Game(**definition), oracle.plain_game(**definition)
    flow = oracle.flow(plain, oracle.uniform(plain))
    general = agents.respond(game, flow, kind(temperature, noise=stats.gumbel_r()))
    assert_allclose(general, oracle.response(plain, flow, kind.__name__, temperature), atol=1e-9)


@pytest.mark.parametrize(
    ("law", "difference_cdf"),
    [
        (stats.norm(), lambda d: stats.norm.cdf(d / 2**0.5)),
        (stats.norm, lambda d: stats.norm.cdf(d / 2**0.5)),
        (stats.Normal(mu=3, sigma=2), lambda d: stats.norm.cdf(d / 8**0.5)),
        (stats.cauchy(), stats.cauchy(scale=2).cdf),
        (stats.uniform(), stats.triang(0.5, -1, 2).cdf),
        (stats.expon(), stats.laplace.cdf),
    ],
)
@given(lead=st.floats(-3, 3) | st.floats(-1e6, 1e6))
def test_two_actions_follow_the_law_of_the_noises_difference(law, difference_cdf, lead):
    found = choice(agents.QStarRE(0.7, noise=law), [lead, 0.0])
    assert found[0] == pytest.approx(difference_cdf(lead / 0.7), abs=1e-9)


def test_several_actions_agree_with_scipys_quadrature():
    law, values = stats.t(3), np.array([0.3, -1.0, 2.0, 0.0])

    def density(x, u):
        return law.pdf(x - values[u]) * np.prod(law.cdf(x - np.delete(values, u)))

    expected = [integrate.quad(density, -np.inf, np.inf, (u,), epsabs=1e-11)[0] for u in range(4)]
    assert_allclose(choice(agents.QPiRE(1.0, noise=law), values), expected, atol=1e-9)


@pytest.mark.parametrize("as_function", [True, False])
def test_correlated_noise_has_fixed_draws_and_the_right_law(as_function):
    covariance = [[1, 0.8], [0.8, 1]]

    def sampler(rng, shape):
        return rng.multivariate_normal([0, 0], covariance, shape[0])

    noise = sampler if as_function else stats.multivariate_normal(cov=covariance)
    first, again = (choice(agents.QPiRE(2.0, noise=noise), [1.0, 0.0]) for _ in range(2))
    other = choice(agents.QPiRE(2.0, noise=agents.SampledNoise(noise, seed=1)), [1.0, 0.0])
    assert first[0] == again[0] != other[0]
    assert first[0] == pytest.approx(stats.norm.cdf(0.5 / 0.4**0.5), abs=0.01)


def test_a_probit_equilibrium_satisfies_its_closed_form():
    plain = oracle.plain_game(**oracle.sis_definition(10))
    found = agents.solve(
        mfg_envs.make_game("sis", horizon=10), agents.QPiRE(0.1, noise=stats.norm())
    )
    backup = oracle.backup_of(plain, "QPiRE", policy=found.policy)
    q, _ = oracle.induction(plain, oracle.flow(plain, found.policy), backup)
    expected = stats.norm.cdf((q[..., 0] - q[..., 1]) / 0.1 / 2**0.5)
    assert_allclose(found.policy[..., 0], expected, atol=1e-8)


@pytest.mark.parametrize(
    ("noise", "message"),
    [
        (stats.poisson(2), "must be continuous"),
        ("normal", "continuous SciPy distribution"),
        (stats.t, "shape parameters"),
        (stats.norm(scale=-1), "valid parameters"),
        (lambda rng, shape: rng.normal(size=3), r"shape \(3,\), not \(20000, 2\)"),
        (lambda rng, shape: np.full(shape, np.nan), "NaN"),
    ],
)
def test_bad_noise_is_refused(noise, message):
    with pytest.raises(ValueError, match=message):
        choice(agents.QPiRE(1.0, noise=noise), [0, 1])


def test_a_users_concept_is_solved_with_its_own_backup():
    class Gloomy(agents.QStarRE):
        def backup(self, q, policy):
            return q.min(axis=-1)

    plain = oracle.plain_game(**oracle.rps_definition(5))
    found = agents.solve(mfg_envs.make_game("rps", horizon=5), Gloomy(1.0))
    q, _ = oracle.induction(plain, oracle.flow(plain, found.policy), lambda t, q: q.min(axis=1))
    assert_allclose(found.policy, oracle.softmax(q, 1.0), atol=1e-8)
