import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse, stats

import agents
import mfg_envs
from mfg_envs import Game, GameError, induced_flow, make_game, uniform_policy
from tests import oracle, wider_oracle
from tests.made_games import game_of, random_policy, stationary_definition, two_populations
from tests.support import CONCEPTS, COUPLINGS, concept_of, wider_game


def chain(matrix, initial):
    """A game with one action."""
    table = matrix if callable(matrix) or sparse.issparse(matrix) else np.array(matrix)[:, None]
    return Game(None, initial, 1, table, np.arange(len(initial))[:, None], discount=0.9)


def law_of(game):
    return induced_flow(game, uniform_policy(game))[0]


def test_the_reference_values():
    game, expected = make_game("stationary_chain"), wider_game("stationary_chain")
    policy = uniform_policy(game)
    assert (game.horizon, policy.shape) == (None, (1, 7, 3))
    assert_allclose(law_of(game), expected["law"], atol=1e-12)
    assert agents.value(game, policy) == pytest.approx(expected["value"], abs=1e-9)
    assert agents.exploitability(game, policy) == pytest.approx(
        expected["exploitability"], abs=1e-9
    )


@given(st.integers(0, 10**6), st.sampled_from(COUPLINGS), st.sampled_from(CONCEPTS))
def test_the_solves_are_the_limits_of_plain_iteration(seed, coupling, name):
    definition = stationary_definition(seed, coupling)
    game, concept = Game(**definition), concept_of(name, 0.7)
    policy = random_policy(game, seed)
    flow, q, _ = wider_oracle.lasting(definition, policy, name, 0.7)
    assert_allclose(induced_flow(game, policy), flow, atol=1e-12)
    assert_allclose(agents.q_values(game, flow, concept, policy), q, atol=1e-10)
    value = wider_oracle.lasting(definition, policy)[2]
    assert_allclose(
        [agents.value(game, policy), agents.value(game, policy, flow)], value, atol=1e-10
    )
    residual = wider_oracle.residual(wider_oracle.lasting, definition, policy, name, 0.7)
    assert agents.distance(game, policy, concept) == pytest.approx(residual, abs=1e-10)


@given(st.integers(0, 10**6), st.sampled_from(["table", "function", "large"]))
def test_any_chain_has_its_long_run_average(seed, form):
    """Few links make chains that are periodic, reducible or both."""
    rng = np.random.default_rng(seed)
    matrix = np.eye(6)[rng.integers(6, size=6)] + rng.random((6, 6)) * (rng.random((6, 6)) < 0.08)
    matrix, initial = matrix / matrix.sum(axis=1, keepdims=True), rng.dirichlet(np.ones(6))
    lazy = (np.eye(6) + matrix) / 2
    for _ in range(40):
        lazy = lazy @ lazy
        lazy /= lazy.sum(axis=1, keepdims=True)
    if form == "large":
        game = chain(sparse.block_diag([matrix] * 60, "csr"), np.tile(initial / 60, 60))
        assert_allclose(60 * law_of(game)[:6], initial @ lazy, atol=1e-7)
    else:
        game = chain(matrix if form == "table" else lambda t, mu: matrix[:, None], initial)
        assert_allclose(law_of(game), initial @ lazy, atol=1e-12)
    assert agents.distance(game, uniform_policy(game), agents.Nash()) < 1e-12


def test_tiny_masses_are_right_to_rounding():
    up, down = np.eye(12, k=1) * 1e-20, np.eye(12, k=-1) * 0.5
    matrix = up + down + np.diag(1 - (up + down).sum(axis=1))
    assert_allclose(law_of(chain(matrix, np.eye(12)[5])), 2e-20 ** np.arange(12), rtol=1e-12)


@pytest.mark.parametrize(
    ("rate", "recovery", "infected", "endemic"),
    [
        (0.8, 0.1, 0.1, 0.75),
        (0.8, 0.1, 1e-17, 0.75),
        (0.8, 0.1, 0, 0),
        (0.8, 0.5, 0.1, 0),
        (4e-5, 1e-5, 0.1, 0.5),
        (0.8, 0.4, 0.1, 0),
    ],
    ids=["endemic", "a rare seed", "no seed", "dies out", "slow", "critical"],
)
def test_an_epidemic_comes_to_the_rest_that_its_start_leads_to(rate, recovery, infected, endemic):
    game = make_game(
        "sis", horizon=None, infection_rate=rate, recovery_rate=recovery, initial_infected=infected
    )
    assert law_of(game)[1] == pytest.approx(endemic, abs=1e-6 if recovery == 0.4 else 1e-9)


def test_where_the_crowd_ends_depends_on_its_way_there():
    def sir(t, mu):
        return np.array([[[1 - 0.3 * mu[1], 0.3 * mu[1], 0]], [[0, 0.9, 0.1]], [[0, 0, 1]]])

    mu = initial = np.array([0.99, 0.01, 0])
    for _ in range(3000):
        mu = mu @ sir(0, mu)[:, 0]
    assert mu[0] > 0.04
    assert_allclose(law_of(chain(sir, initial)), mu, atol=1e-12)


@pytest.mark.parametrize("lean", [0.5, 0.3])
def test_a_crowd_that_never_settles_is_reported(lean):
    def fleeing(t, mu):
        return np.tile(oracle.softmax(-20 * (mu - [lean, 1 - lean]), 1.0), (2, 1, 1))

    game = chain(fleeing, [0.9, 0.1])
    with pytest.warns(UserWarning, match="never settles"):
        assert_allclose(law_of(game), [0.5, 0.5], atol=1e-4)
    with pytest.warns(agents.ConvergenceWarning, match="never settles"):
        solution = agents.solve(game, agents.Nash(), max_iter=2)
    assert not solution.converged
    assert solution.residual == solution.unrest > 1.9


@pytest.mark.parametrize(
    ("name", "method"),
    [
        *((name, None) for name in CONCEPTS),
        *(("QPiRE", agents.GFP(0.7)), ("QStarRE", agents.GFPI()), ("RE", agents.OMD(0.5))),
        ("RE", agents.Continuation()),
    ],
)
@pytest.mark.parametrize("coupling", COUPLINGS)
def test_each_method_finds_an_equilibrium(name, method, coupling):
    definition, temperature = stationary_definition(1, coupling), 2.0 if method else 0.1
    solution = agents.solve(Game(**definition), concept_of(name, temperature), method)
    assert (
        wider_oracle.residual(wider_oracle.lasting, definition, solution.policy, name, temperature)
        < 2e-8
    )


def test_a_choice_that_is_made_once_decides_the_law():
    """Agents settle for good on one of two sides, which cost their mass and twice their mass."""
    moves = np.array([np.eye(3)[1:], np.eye(3)[[1, 1]], np.eye(3)[[2, 2]]])
    game = Game(
        None, [1, 0, 0], 2, moves, lambda t, mu: np.outer(mu * [0, -1, -2], [1, 1]), discount=0.9
    )
    left = agents.solve(game, agents.RE(0.1), agents.Continuation(), max_iter=50).flow[0, 1]
    assert 0.1 * np.log(left / (1 - left)) == pytest.approx(9 * (2 * (1 - left) - left), abs=1e-6)


@pytest.mark.parametrize(("name", "params"), [("stationary_chain", {}), ("sis", {"discount": 0.9})])
def test_the_middle_of_a_long_game_approaches_the_stationary_equilibrium(name, params):
    concept, apart = agents.RE(1.0), []
    lasting = agents.solve(make_game(name, horizon=None, **params), concept, tol=1e-11)
    for horizon in (10, 40, 400):
        long = agents.solve(make_game(name, horizon=horizon, **params), concept, tol=1e-11)
        apart.append(
            max(
                abs(long.policy[horizon // 2] - lasting.policy).max(),
                abs(long.flow[horizon // 2] - lasting.flow).max(),
            )
        )
    assert apart[0] > apart[1] > apart[2] < 1e-8


@pytest.mark.parametrize("name", CONCEPTS)
def test_a_discount_near_one_takes_as_few_solves(name, monkeypatch):
    from agents.exact import stationary

    solves, resolvent = [], stationary.resolvent
    monkeypatch.setattr(
        stationary, "resolvent", lambda *given: solves.append(0) or resolvent(*given)
    )
    game, concept = make_game("stationary_chain", discount=0.9999), concept_of(name)
    flow = induced_flow(game, policy := uniform_policy(game))
    q = agents.q_values(game, flow, concept, policy)[0]
    ahead = game.transition(0, flow[0]) @ wider_oracle.back_up(name, 1.0, q, policy[0])
    assert_allclose(q, game.reward(0, flow[0]) + 0.9999 * ahead.reshape(7, 3), rtol=1e-13)
    assert len(solves) < 10
    assert agents.solve(game, concept).converged


class Cautious(agents.QStarRE):
    def backup(self, q, policy):
        return 0.5 * (q.max(axis=-1) + q.min(axis=-1))


@pytest.mark.parametrize(
    "concept", [agents.QPiRE(3.0), agents.QPiRE(3.0, stats.norm()), Cautious(3.0)]
)
def test_a_response_to_its_own_values_is_the_limit_of_long_horizons(concept):
    game, long = make_game("stationary_chain"), make_game("stationary_chain", horizon=220)
    flow = induced_flow(game, uniform_policy(game))
    expected = agents.q_values(long, flow.repeat(220, axis=0), concept)[:1]
    assert_allclose(agents.q_values(game, flow, concept), expected, atol=1e-6)


def test_a_large_sparse_game_stays_sparse():
    game = make_game("crowd_grid", map="\n".join(["." * 30] * 30), horizon=None, discount=0.999)
    policy = random_policy(game, 0)
    law = induced_flow(game, policy)[0]
    assert_allclose((law[:, None] * policy[0]).ravel() @ game.transition(0, law), law, atol=1e-14)
    mean = law @ (policy[0] * game.reward(0, law)).sum(axis=1)
    assert agents.value(game, policy) == pytest.approx(mean / 0.001, rel=1e-9)


def test_each_population_keeps_its_share():
    populations, stacked = two_populations(3, horizon=1)
    game = game_of(populations, stacked := stacked | {"horizon": None})
    solution = agents.solve(game, agents.QPiRE(0.3))
    assert (
        wider_oracle.residual(wider_oracle.lasting, stacked, solution.policy, "QPiRE", 0.3) < 2e-8
    )
    assert solution.flow[0, :2].sum() == pytest.approx(0.75)


@pytest.mark.parametrize("name", mfg_envs.list_games())
def test_each_game_with_lasting_tables_has_a_stationary_form(name):
    if name in ("linear_quadratic", "closing_bar", "seasonal_sis"):
        with pytest.raises(GameError, match="a horizon"):
            make_game(name, horizon=None)
        return
    game = make_game(name, horizon=None)
    again = make_game(name, **game.params)
    assert (again.horizon, again.discount, uniform_policy(again).shape[0]) == (None, 0.9, 1)
    finite = make_game(name, horizon=3, **({"stationary": True} if name == "random" else {}))
    mu = induced_flow(game, uniform_policy(game))[0]
    assert_allclose(game.reward(0, mu), finite.reward(2, mu))


@pytest.mark.parametrize(
    ("options", "message"),
    [({}, "discount must be below 1"), ({"discount": 0.5, "terminal_reward": [0]}, "no last step")],
)
def test_a_mistake_is_named(options, message):
    with pytest.raises(GameError, match=message):
        Game(None, [1], 1, [[[1]]], [[0]], **options)
