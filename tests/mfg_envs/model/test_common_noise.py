import itertools

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import agents
import mfg_envs
from agents.equilibrium.newton.direct import DirectSolver
from agents.equilibrium.newton.krylov import KrylovSolver
from agents.equilibrium.newton.logit_system import LogitSystem
from mfg_envs import Affine, CommonNoise, Game, GameError, Population, Successors, make_game
from tests import oracle, wider_oracle
from tests.made_games import (
    noisy_definition,
    random_policy,
    stationary_definition,
    two_populations,
    varied_definition,
)
from tests.support import CONCEPTS, COUPLINGS, concept_of, wider_game

SEASONS = CommonNoise([1, 0], [[0.8, 0.2], [0.3, 0.7]], ["mild", "harsh"])


def seasons(t, mu, z):
    table = np.zeros((2, 2, 2))
    table[0, 0, 1], table[1, :, 1] = (0.95 if z else 0.4) * mu[1], 0.6
    table[:, :, 0] = 1 - table[:, :, 1]
    return table


def seasonal(transition=seasons, horizon=8):
    return Game(horizon, [0.9, 0.1], 2, transition, [[0, -0.5], [-1, -1.5]], common_noise=SEASONS)


@pytest.mark.parametrize("form", ["data", "function", "compiled", "successors", "one of each"])
def test_the_reference_values_in_each_form(form):
    game = {
        "data": lambda: make_game("seasonal_sis"),
        "function": seasonal,
        "compiled": lambda: seasonal(numba.njit(seasons)),
        "successors": lambda: seasonal(Successors(np.tile([0, 1], (2, 2, 1)), seasons)),
        "one of each": lambda: seasonal(
            {"mild": mfg_envs.games.sis.contagion(0.4, 0.4), 1: seasons}
        ),
    }[form]()
    policy, expected = np.tile([[0.9, 0.1], [0.5, 0.5]], (255, 1, 1)), wider_game("common_noise")
    assert game.rules.calls_python == (form not in ("data", "compiled"))
    assert agents.value(game, policy) == pytest.approx(expected["value"], abs=1e-12)
    assert agents.exploitability(game, policy) == pytest.approx(
        expected["exploitability"], abs=1e-12
    )


@given(st.integers(0, 10**6), st.sampled_from(COUPLINGS), st.sampled_from(CONCEPTS), st.booleans())
def test_the_sweeps_are_the_recursion_over_histories(seed, coupling, name, terminal):
    definition = noisy_definition(seed, coupling, terminal=terminal)
    game, chances = Game(**definition), wider_oracle.histories(definition)
    assert list(game.histories) == list(chances)
    assert_allclose(game.histories.chances, list(chances.values()))
    policy, concept = random_policy(game, seed), concept_of(name, 0.7)
    flow, q, _ = wider_oracle.tree(definition, policy, name, 0.7)
    assert_allclose(found := mfg_envs.induced_flow(game, policy), flow, atol=1e-13)
    assert_allclose(agents.q_values(game, found, concept, policy), q, atol=1e-12)
    assert agents.value(game, policy) == pytest.approx(wider_oracle.tree(definition, policy)[2])
    residual = wider_oracle.residual(wider_oracle.tree, definition, policy, name, 0.7)
    assert agents.distance(game, policy, concept) == pytest.approx(residual, abs=1e-12)
    if name == "QPiRE":
        apart = abs(oracle.softmax(q, 0.7) - policy).sum(axis=2) * flow.reshape(
            *q.shape[:2], -1
        ).sum(axis=2)
        assert agents.gap(game, policy, concept) == pytest.approx(
            list(chances.values()) @ apart.sum(1) / 3
        )


@pytest.mark.parametrize("name", CONCEPTS)
def test_noise_that_changes_nothing_gives_the_plain_game(name):
    definition, concept = varied_definition(0), concept_of(name)
    plain = agents.solve(Game(**definition), concept, tol=1e-11)
    game = Game(**definition, common_noise=CommonNoise([0.4, 0.6], SEASONS.transition))
    noisy = agents.solve(game, concept, tol=1e-11)
    assert noisy.value == pytest.approx(plain.value, abs=1e-9)
    assert noisy.exploitability == pytest.approx(plain.exploitability, abs=1e-9)
    for history in itertools.product([0, 1], repeat=4):
        assert_allclose(noisy.along(history).policy, plain.policy, atol=1e-9)
        assert_allclose(noisy.along(history).flow, plain.flow, atol=1e-9)


def test_nobody_sees_the_future():
    """Bet on a coin, which pays 1 one step later; or take 0.6. A prophet would earn 1."""
    start, heads, tails, safe = np.eye(4)
    game = Game(
        2,
        start,
        3,
        np.tile([heads, tails, safe], (4, 1, 1)),
        lambda t, mu, z: np.outer((heads, tails)[z] + 0.6 * safe, np.ones(3)),
        common_noise=CommonNoise([1, 0], np.full((2, 2), 0.5)),
    )
    solution, uniform = agents.solve(game, agents.Nash()), mfg_envs.uniform_policy(game)
    assert_array_equal(solution.policy[0, 0], [0, 0, 1])
    assert (solution.value, solution.exploitability) == (pytest.approx(0.6), 0)
    assert agents.exploitability(game, uniform) == pytest.approx(0.6 - 1.6 / 3)
    assert agents.finite_exploitability(game, solution, 3).upper == pytest.approx(0, abs=1e-12)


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
    definition, temperature = noisy_definition(1, coupling), 2.0 if method else 0.1
    solution = agents.solve(Game(**definition), concept_of(name, temperature), method)
    assert (
        wider_oracle.residual(wider_oracle.tree, definition, solution.policy, name, temperature)
        < 2e-8
    )


@pytest.mark.parametrize("define", [noisy_definition, stationary_definition])
@pytest.mark.parametrize("coupling", COUPLINGS)
def test_newtons_direct_solver_inverts_the_maps_own_derivative(define, coupling):
    game = Game(**define(2, coupling))
    system = LogitSystem(agents.Problem(game, agents.QStarRE(0.5)))
    point = system.at(system.scores_of(random_policy(game, 0)), 0.5)
    found = []
    for solver in (DirectSolver(system), KrylovSolver(system)):
        solver.linearise(point)
        found.append(point.centred(solver.solve(point.defect[None])[0]) * game.legal)
    assert_allclose(*found, atol=2e-3 * abs(found[1]).max())


@pytest.mark.parametrize("form", [np.asarray, lambda it: sparse.csr_array(it.reshape(6, 3))])
def test_tables_by_noise_and_by_step_stay_data(form):
    rng = np.random.default_rng(0)
    moves, pay, slope = (
        rng.dirichlet(np.ones(3), (2, 4, 3, 2)),
        rng.normal(size=(2, 4, 3, 2)),
        rng.normal(size=(3, 2, 3)),
    )
    shared = {"horizon": 4, "initial": [1, 0, 0], "n_actions": 2, "common_noise": SEASONS}
    game = Game(
        transition={"mild": list(map(form, moves[0])), "harsh": moves[1, 0]},
        reward={"mild": Affine(pay[0], slope), "harsh": Affine(pay[1, 0], crowding=0.5)},
        terminal_reward={"mild": [1, 2, 3], "harsh": [0, 0, -4]},
        **shared,
    )
    written = shared | {
        "transition": lambda t, mu, z: moves[z, 0 if z else t],
        "reward": lambda t, mu, z: (
            pay[1, 0] - 0.5 * np.log(mu + 1e-25)[:, None] if z else pay[0, t] + slope @ mu
        ),
        "terminal_reward": lambda mu, z: np.array([[1, 2, 3], [0, 0, -4]][z]),
    }
    policy = random_policy(game, 0)
    assert agents.value(game, policy) == pytest.approx(wider_oracle.tree(written, policy)[2])
    assert_allclose(game.reward(2, [1, 0, 0], "mild"), written["reward"](2, np.eye(3)[0], 0))
    assert_array_equal(game.terminal_reward([1, 0, 0], "harsh"), [0, 0, -4])
    exact = agents.finite_exploitability(game, policy, 4)
    chain = agents.finite_exploitability(Game(**written), policy, 4, "exact")
    assert exact.method == "independent"
    assert (exact.value, exact.lower) == (pytest.approx(chain.value), pytest.approx(chain.lower))


def test_populations_share_the_noise():
    (calm, whole), (wild, other) = two_populations(0), two_populations(1)

    def either(*both):
        return lambda t, mu, z: both[z](t, mu)

    members = {
        name: Population(
            **its | {k: either(its[k], wild[name][k]) for k in ("transition", "reward")}
        )
        for name, its in calm.items()
    }
    game = mfg_envs.multi_population_game(3, members, discount=0.9, common_noise=SEASONS)
    whole |= {k: either(whole[k], other[k]) for k in ("transition", "reward")} | {
        "common_noise": SEASONS
    }
    solution = agents.solve(game, agents.RE(0.3))
    assert wider_oracle.residual(wider_oracle.tree, whole, solution.policy, "RE", 0.3) < 2e-8
    scores = agents.by_population(game, solution).values()
    assert sum(it.share * it.value for it in scores) == pytest.approx(
        wider_oracle.tree(whole, solution.policy)[2]
    )


def test_a_bar_that_never_closes_is_the_beach_bar_and_one_that_may_has_few_histories():
    never = agents.solve(make_game("closing_bar", p_close=0), agents.RE(1.0))
    assert_allclose(
        never.flow, agents.solve(make_game("beach_bar"), agents.RE(1.0)).flow, atol=1e-7
    )
    game = make_game("closing_bar")
    assert len(game.histories) == 15 * 16 // 2
    flow = agents.solve(game, agents.RE(1.0)).along(["open"] * 5 + ["closed"] * 10).flow
    assert flow[-1, 10] < flow[5, 10] / 1.5


def test_a_tree_of_a_hundred_thousand_rows_is_solved():
    game = make_game("seasonal_sis", horizon=17)
    assert len(game.histories) == 2**17 - 1
    assert agents.solve(game, agents.QPiRE(1.0)).converged


@pytest.mark.parametrize(
    ("horizon", "count"),
    [(50, f"{2**50 - 1:,}"), (5000, "about 1e1505"), (10**6, "more than 1e3017")],
)
def test_a_huge_tree_is_refused_with_its_count(horizon, count):
    with pytest.raises(MemoryError, match=f"{count} histories.*Shorten the horizon to 20"):
        seasonal(horizon=horizon)


def leaking(t, mu, z):
    return seasons(t, mu, z) * (0.5 if (t, z) == (3, 1) else 1)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (
            lambda: agents.solve(seasonal(leaking), agents.Nash()),
            r"transition\(t=3, mu, z=1\).*sums to 0.5",
        ),
        (lambda: seasonal({"mild": seasons}), "nothing for the noise 'harsh'"),
        (lambda: seasonal({"mild": seasons, "hars": seasons}), "Did you mean 'harsh'"),
        (
            lambda: seasonal({"mild": seasons, "harsh": np.ones((2, 2, 2))}),
            "Under the noise 'harsh'",
        ),
        (lambda: Game(2, [1], 1, {"a": [[[1]]]}, [[0]]), "needs a game with common_noise"),
        (
            lambda: Game(
                2, [1], 1, [[[1]]], [[0]], common_noise=CommonNoise([1, 0], [[1, 0], [1, 1]])
            ),
            "from '1' sums to 2",
        ),
        (
            lambda: Game(2, [1], 1, [[[1]]], [[0]], common_noise=CommonNoise([1, 0], np.eye(3))),
            "has shape",
        ),
        (lambda: seasonal(horizon=None), "endless histories"),
        (lambda: seasonal().reward(0, [1, 0]), "give z"),
        (lambda: seasonal().histories.rows_along(["harsh"]), r"\(harsh\) has probability 0"),
        (lambda: seasonal().histories.rows_along([0] * 9), "has 9 steps"),
        (
            lambda: agents.value(seasonal(), np.full((8, 2, 2), 0.5)),
            r"\(histories, states, actions\) = \(255",
        ),
        (
            lambda: agents.value(
                seasonal(horizon=2), np.arange(1, 4)[:, None, None] // 3 + np.full((3, 2, 2), 0.5)
            ),
            r"t=1 after \(mild, harsh\)",
        ),
        (lambda: agents.solve(make_game("sis"), agents.RE(1.0)).along([0]), "no common noise"),
    ],
)
def test_a_mistake_is_named(mistake, message):
    with pytest.raises(GameError, match=message):
        mistake()
