"""Every residual is recomputed from the returned policy by the plain NumPy oracle."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import agents
from agents import Continuation, ConvergenceWarning, Nash, QPiRE
from agents.equilibrium.newton.direct import DirectSolver
from agents.equilibrium.newton.krylov import KrylovSolver
from agents.equilibrium.newton.logit_system import LogitSystem
from agents.equilibrium.problem import Problem
from mfg_envs import Game, make_game
from tests import oracle
from tests.made_games import HARD_SIS, rough_definition, varied_definition
from tests.support import COUPLINGS, SMOOTH, concept_of

CASES = [
    *itertools.product(["sis", "rps", "random"], [10, 1, 0.1]),
    ("rps", 0.01),
    ("random", 0.01),
]


def assert_solves(game, name, temperature=None, method=None, plain=None):
    found = agents.solve(game, concept_of(name, temperature), method)
    assert oracle.residual(plain or game, found.policy, name, temperature) <= 1.001e-8
    return found


@pytest.mark.parametrize("name", SMOOTH)
@pytest.mark.parametrize(("game", "temperature"), CASES)
def test_smooth_concepts_on_the_papers_games(game, temperature, name):
    assert_solves(make_game(game), name, temperature)


@pytest.mark.parametrize(
    ("game", "params"),
    [("sis", {}), ("rps", {}), ("random", {}), ("four_rooms", {}), ("sis", HARD_SIS)],
)
def test_nash(game, params):
    assert_solves(make_game(game, **params), "Nash")


@pytest.mark.parametrize("seed", range(500, 512))
def test_rough_games_of_plain_functions(seed):
    definition = rough_definition(seed)
    assert_solves(Game(**definition), SMOOTH[seed % 3], 0.02, plain=oracle.plain_game(**definition))


def test_a_sparse_game_is_solved_without_a_matrix():
    game = make_game("garnet", n_states=400, horizon=5, aversion=3.0)
    assert DirectSolver.flops(LogitSystem(Problem(game, QPiRE(0.1)))) == np.inf
    assert_solves(game, "QPiRE", 0.1)
    assert_solves(game, "QStarRE", 0.5, Continuation())


@pytest.mark.parametrize("name", ["Nash", *SMOOTH])
def test_damped_scores_take_a_crowd_to_the_end(name):
    game = make_game("crowd_grid", horizon=12)
    assert assert_solves(game, name, 1.0).method == "damped scores"


class Logistic(agents.QPiRE):
    """The logit choice, written as a user's own."""

    def choose(self, q):
        return oracle.softmax(q, self.temperature)


def test_damped_scores_serve_a_choice_rule_of_ones_own():
    game = make_game("crowd_grid", horizon=12)
    found = agents.solve(game, Logistic(1.0))
    assert found.method == "damped scores"
    assert oracle.residual(game, found.policy, "QPiRE", 1.0) <= 1.001e-8


def test_a_method_that_shows_no_progress_for_long_is_not_given_up():
    found = assert_solves(make_game("sis", horizon=500), "Nash")
    assert found.method == "GFPI"
    assert (found.history["method"] == "GFPI").sum() > 300


@pytest.mark.parametrize("name", SMOOTH)
@pytest.mark.parametrize("temperature", [0.01, 0.003])
def test_cold_sis(name, temperature):
    assert_solves(make_game("sis"), name, temperature)


def test_nash_where_the_crowd_jams():
    game = make_game("jam", horizon=25)
    assert oracle.exploitability(game, agents.solve(game, Nash(), tol=1e-6).policy) <= 1.001e-6


@pytest.mark.parametrize("stop", ["time_limit", "Ctrl-C"])
def test_a_run_ends_inside_a_linear_solve(stop, monkeypatch):
    """The clock is made to jump, or the key is pressed, at a solve's third product."""
    now, products, solving = [0.0], [], KrylovSolver.solve

    def solve(self, targets):
        at = self.system.at

        def counted(*arguments):
            products.append(1)
            if len(products) == 3:
                now[0] = 1e9
                if stop == "Ctrl-C":
                    raise KeyboardInterrupt
            return at(*arguments)

        with monkeypatch.context() as patch:
            patch.setattr(self.system, "at", counted)
            return solving(self, targets)

    monkeypatch.setattr(KrylovSolver, "solve", solve)
    monkeypatch.setattr("time.monotonic", lambda: now[0])
    game = make_game("garnet", n_states=400, horizon=5, aversion=3.0)
    ends = pytest.raises(agents.Interrupted)
    with ends if stop == "Ctrl-C" else pytest.warns(ConvergenceWarning, match="time limit"):
        agents.solve(game, QPiRE(0.1), Continuation(), time_limit=100)
    assert len(products) == 3


def test_a_very_large_problem_keeps_to_the_best_methods_that_fit(monkeypatch):
    monkeypatch.setattr("agents.equilibrium.methods.auto._BYTES", 10)
    found = assert_solves(make_game("crowd_grid", horizon=12), "RE", 0.05)
    assert set(found.history["method"]) == {"start", "damped scores", "GFP"}


def test_functions_in_float32_are_solved_to_their_precision():
    definition = oracle.rps_definition()
    coarse = {
        k: lambda t, mu, k=k: definition[k](t, mu).astype("f4") for k in ("transition", "reward")
    }
    found = agents.solve(Game(**definition | coarse), QPiRE(0.1), tol=1e-4)
    assert oracle.residual(oracle.plain_game(**definition), found.policy, "QPiRE", 0.1) < 2e-4


@given(
    st.integers(0, 10**6),
    st.sampled_from(SMOOTH),
    st.sampled_from(COUPLINGS),
    st.sampled_from([1, 2, 4]),
)
def test_the_banded_solver_inverts_the_finite_difference_jacobian(seed, name, coupling, length):
    system = LogitSystem(
        Problem(Game(**varied_definition(seed, coupling)), concept_of(name), length)
    )
    point = system.at(np.random.default_rng(seed).normal(size=system.timeline.shape), 0.6)
    solver = DirectSolver(system)
    solver.linearise(point)
    nudged = system.at(point.scores + 1e-6 * solver.solve(point.defect[None])[0], 0.6)
    assert_allclose((point.defect - nudged.defect) / 1e-6, point.defect, atol=2e-3)


def test_the_path_passes_folds_and_each_point_is_an_equilibrium():
    definition = rough_definition(1)
    plain, path = (
        oracle.plain_game(**definition),
        agents.temperature_path(Game(**definition), QPiRE(0.02)),
    )
    assert path.complete
    assert path.temperatures[-1] == 0.02
    assert (np.diff(path.temperatures) > 0).any()
    for temperature, policy in zip(path.temperatures, path.policies, strict=True):
        assert oracle.residual(plain, policy, "QPiRE", temperature) < 1e-7


def test_the_path_runs_from_uniform_to_the_nash_end_of_rps():
    path = agents.temperature_path(make_game("rps", horizon=7), Nash(), hottest=1e4)
    assert_allclose(path.policies[0], 1 / 3, atol=1e-3)
    # No sign gains against the mixture in proportion c : b : a.
    assert_allclose(path.policies[-1, 0, 0], np.array([10, 1, 10]) / 21, atol=1e-7)


def test_a_path_that_is_cut_short_says_so():
    with pytest.warns(ConvergenceWarning, match="raise max_points"):
        path = agents.temperature_path(make_game("rps"), QPiRE(0.01), max_points=4)
    assert (len(path.temperatures), path.complete) == (4, False)


def test_the_default_is_deterministic_and_names_the_method_that_won():
    first, again = (agents.solve(make_game("rps"), Nash()) for _ in range(2))
    assert_array_equal(first.policy, again.policy)
    assert (first.history["method"][1], first.method) == ("GFPI", "Continuation")


def test_the_default_respects_its_limits_and_returns_its_best():
    game = make_game("rps")
    with pytest.warns(ConvergenceWarning, match="max_iter=60"):
        found = agents.solve(game, Nash(), max_iter=60)
    assert found.iterations == 60
    assert oracle.exploitability(game, found.policy) == pytest.approx(found.history["gap"].min())
    with pytest.warns(ConvergenceWarning, match="time limit"):
        assert agents.solve(game, Nash(), time_limit=1e-9).iterations == 0


@pytest.mark.parametrize("name", ["Nash", "QPiRE"])
def test_a_game_without_an_equilibrium_is_never_called_solved(name, monkeypatch):
    monkeypatch.setattr("agents.equilibrium.methods.auto._MOST_SWEEPS", 30_000)

    def reward(t, mu):
        return np.repeat(np.eye(2)[int(mu[0] > 0.4)][:, None], 2, axis=1)

    game = Game(2, [1, 0], 2, np.tile(np.eye(2), (2, 1, 1)), reward)
    with pytest.warns(ConvergenceWarning):
        found = agents.solve(game, concept_of(name, 0.1))
    assert not found.converged
    assert found.residual > 0.3
