import itertools
import os
import signal
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import agents
import mfg_envs
from agents import GFP, GFPI, OMD, RE, ConvergenceWarning, Nash, QPiRE
from mfg_envs import Game, make_game
from tests import oracle
from tests.made_games import varied_definition
from tests.support import (
    CONCEPTS,
    COUPLINGS,
    SMOOTH,
    concept_of,
    cut_short,
    iterates,
    reference_cases,
)


@pytest.mark.parametrize("method", [GFP(), GFP(averaging="policy"), agents.Continuation(), None])
@pytest.mark.parametrize("case", reference_cases("equilibria"))
def test_the_reference_equilibria(case, method):
    game = make_game(case["game"], **case["params"])
    found = agents.solve(game, concept_of(case["concept"], case["temperature"]), method, tol=1e-11)
    assert_allclose(found.policy[case["steps"]], case["policy"], atol=1e-8, rtol=0)
    assert_allclose(found.flow[case["steps"]], case["flow"], atol=1e-8, rtol=0)
    assert found.value == pytest.approx(case["value"], abs=1e-8)
    assert found.exploitability == pytest.approx(case["exploitability"], abs=1e-8)


@cut_short
@given(
    st.integers(0, 10**6),
    st.sampled_from(CONCEPTS),
    st.sampled_from([0.8, None]),
    st.sampled_from(["occupancy", "policy"]),
    st.sampled_from(COUPLINGS),
    st.booleans(),
)
def test_gfp_makes_the_iterates_of_algorithm_2(seed, name, beta, averaging, coupling, fixed):
    definition = varied_definition(seed, coupling)
    if fixed:
        table = np.random.default_rng(seed).dirichlet(np.ones(3), (3, 3))
        definition["transition"] = lambda t, mu: table
    game = Game(**definition | ({"transition": table} if fixed else {}))
    expected = oracle.gfp(oracle.plain_game(**definition), name, 0.5, beta, averaging)
    ours = iterates(game, concept_of(name, 0.5), GFP(beta, averaging), 6)
    for found, (policy, residual) in zip(ours, expected, strict=False):
        assert_allclose(found.policy, policy, atol=1e-10)
        assert found.residual == pytest.approx(residual, abs=1e-10)


@cut_short
@pytest.mark.parametrize("name", CONCEPTS)
def test_gfpi_makes_the_iterates_of_algorithm_1(name):
    plain = oracle.plain_game(**oracle.sis_definition())
    policy, ours = (
        oracle.uniform(plain),
        iterates(make_game("sis"), concept_of(name), GFPI(), 3),
    )
    assert len(ours) == 3
    for found in ours:
        policy = oracle.response(plain, oracle.flow(plain, policy), name, 1.0, policy)
        assert_allclose(found.policy, policy, atol=1e-12)


@pytest.mark.parametrize("name", SMOOTH)
def test_gfpi_converges_on_sis_and_random_and_reports_failure_on_rps(name):
    concept, rps = concept_of(name), make_game("rps")
    assert agents.solve(make_game("sis"), concept, GFPI(), tol=1e-10).iterations <= 20
    assert agents.solve(make_game("random"), concept, GFPI(), tol=1e-10).iterations <= 10
    with pytest.warns(ConvergenceWarning, match="max_iter=200. Try the default method"):
        failed = agents.solve(rps, concept, GFPI(), max_iter=200)
    assert not failed.converged
    assert failed.history["residual"][-1] > 1.9
    assert failed.gap == pytest.approx(failed.history["gap"].min())
    assert failed.residual == pytest.approx(oracle.residual(rps, failed.policy, name, 1.0))
    assert 700 <= agents.solve(rps, concept, GFP(), tol=1e-10).iterations <= 900


def test_the_smooth_concepts_are_uniform_when_hot_and_differ_in_between():
    game = make_game("rps", horizon=7)
    for name in SMOOTH:
        assert_allclose(agents.solve(game, concept_of(name, 1e5), GFP()).policy, 1 / 3, atol=1e-4)
    warm = [agents.solve(game, concept_of(name, 5.0), GFP()).policy for name in SMOOTH]
    assert min(abs(one - other).max() for one, other in itertools.combinations(warm, 2)) > 0.02


@cut_short
def test_theorem_2_the_regularized_exploitability_falls_like_one_over_k():
    game = make_game("random", n_states=10, n_actions=3, aversion=3.0)
    run = agents.solve(
        game, RE(0.2), GFP(None), tol=0, max_iter=1000, record="regularized_exploitability"
    )
    gaps = run.history["regularized_exploitability"]
    assert len(gaps) == 1001
    assert (gaps <= gaps[0] / np.arange(1, 1002)).all()


def test_mirror_descent_finds_the_reference_re():
    case = next(
        c for c in reference_cases("equilibria") if (c["game"], c["concept"]) == ("sis", "RE")
    )
    found = agents.solve(make_game("sis"), RE(case["temperature"]), OMD(1.0), tol=1e-10)
    assert_allclose(found.policy[case["steps"]], case["policy"], atol=1e-8)


def test_mirror_descent_keeps_to_legal_actions():
    game = make_game("four_rooms", horizon=6)
    found = agents.solve(game, Nash(), OMD(0.2), tol=1e-3)
    assert oracle.exploitability(game, found.policy) <= 1e-3
    assert not found.policy[:, ~game.legal].any()


@cut_short
def test_the_history_holds_the_measures_asked_for_and_a_callback_can_stop_the_run():
    game, seen = make_game("sis", horizon=9), []

    def watch(now):
        seen.append(now.policy)
        return now.iteration == 4

    run = agents.solve(
        game, QPiRE(1.0), GFP(), record=["exploitability", "value", RE(2.0)], callback=watch
    )
    assert run.iterations == 4
    assert_allclose(run.history["exploitability"], [oracle.exploitability(game, p) for p in seen])
    assert_allclose(run.history["value"], [oracle.value(game, p) for p in seen])
    assert_allclose(
        run.history["distance to RE(2.0)"], [oracle.residual(game, p, "RE", 2) for p in seen]
    )


def test_a_warm_start_at_the_equilibrium_takes_no_iteration():
    game = make_game("rps")
    first = agents.solve(game, RE(1.0))
    assert agents.solve(game, RE(1.0), GFP(), warm_start=first).iterations == 0


def test_ctrl_c_leaves_the_best_iterate():
    def press(now):
        if now.iteration == 30:
            os.kill(os.getpid(), signal.SIGINT)

    game = make_game("sis")
    with pytest.raises(KeyboardInterrupt, match="best iterate") as stop:
        agents.solve(game, QPiRE(1.0), GFP(), callback=press)
    expected, _ = next(itertools.islice(oracle.gfp(game, "QPiRE", 1.0), 29, None))
    assert_allclose(stop.value.solution.policy, expected, atol=1e-12)
    assert not stop.value.solution.converged


def test_the_progress_bar_shows_when_asked_and_never_in_a_pipe(capsys, monkeypatch):
    monkeypatch.setattr("agents.equilibrium.progress_bar._PATIENCE", 0.0)
    game = make_game("sis")
    agents.solve(game, QPiRE(1.0), GFP())
    assert capsys.readouterr().err == ""
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    agents.solve(game, QPiRE(1.0), GFP())
    assert "/5000" in capsys.readouterr().err


def test_the_exact_agent_through_the_environment_makes_the_same_run():
    class Plugged(agents.ExactAgent):
        pass

    game = Game(**varied_definition(2, "state_action"))
    direct = agents.solve(game, QPiRE(1.0), GFP(0.5))
    plugged = agents.solve(game, QPiRE(1.0), GFP(0.5), agent=Plugged())
    assert_allclose(plugged.history["residual"], direct.history["residual"], atol=1e-12)


@cut_short
def test_estimated_flows_land_near_the_equilibrium_and_follow_the_seed():
    game, concept = make_game("sis", horizon=10), QPiRE(1.0)
    exact = agents.solve(game, concept)
    runs = [
        agents.solve(game, concept, GFP(0.7), flow_agents=n, seed=1, max_iter=40)
        for n in (100, 100, 10**8)
    ]
    errors = [abs(run.policy - exact.policy).max() for run in runs]
    assert_array_equal(runs[0].policy, runs[1].policy)
    assert errors[2] < 1e-4 < errors[0] < 0.05
    assert runs[0].residual == pytest.approx(oracle.residual(game, runs[0].policy, "QPiRE", 1))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda g: agents.solve(g, agents.Nash), "Expected a concept"),
        (lambda g: agents.solve(g, Nash(), GFP), "Expected a method"),
        (lambda g: agents.solve(g, Nash(), tol=-1), "tol must be"),
        (lambda g: agents.solve(g, Nash(), max_iter=1.5), "max_iter must be"),
        (lambda g: agents.solve(g, Nash(), time_limit=0), "time_limit must be"),
        (lambda g: agents.solve(g, Nash(), record=["exploitabilty"]), "mean 'exploitability'"),
        (lambda g: agents.solve(g, Nash(), warm_start=np.ones(3)), "policy has shape"),
        (lambda g: agents.solve(g, Nash(), agent=object()), "needs a method respond"),
        (lambda g: agents.solve(g, Nash(), agent=agents.QLearning), r"pass QLearning\(\)"),
        (
            lambda g: agents.solve(g, Nash(), agents.Continuation(), agent=agents.QLearning()),
            "exact values",
        ),
        (lambda g: agents.solve(g, QPiRE(1), OMD()), "OMD finds Nash and RE"),
        (lambda g: GFP(beta=1), "below 1"),
        (lambda g: GFP(averaging="policies"), "Did you mean 'policy'"),
        (lambda g: OMD(0), "step must be"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call(make_game("sis"))


def test_a_tolerance_above_all_that_is_at_stake_is_pointed_out():
    game = make_game("sis", horizon=5, infection_cost=1e-9, quarantine_cost=5e-10)
    with pytest.warns(ConvergenceWarning, match=r"exceeds all that is at stake.* 7\.5e-09"):
        assert agents.solve(game, Nash()).converged
    assert agents.solve(game, Nash(), tol=1e-20).policy[0, 1, 0] == 1


def test_a_solution_of_another_game_is_pointed_out_and_an_array_is_not():
    solution = agents.solve(make_game("sis", horizon=3), Nash())
    road = Game(**oracle.sis_definition(3), state_names=["home", "road"])
    for use in (agents.exploitability, mfg_envs.MeanFieldEnv):
        with pytest.warns(
            UserWarning, match=r"states \[susceptible, infected\].*\[home, road\]"
        ) as seen:
            use(road, solution)
        assert seen[0].filename == __file__
    with warnings.catch_warnings(action="error"):
        agents.exploitability(road, solution.policy)
