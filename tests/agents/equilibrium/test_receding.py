import numpy as np
import pytest
from numpy.testing import assert_allclose

import agents
from agents import GFP, GFPI, RE, QPiRE, solve_receding
from mfg_envs import Game, make_game
from tests import oracle
from tests.made_games import varied_definition
from tests.support import CONCEPTS, COUPLINGS, SMOOTH, concept_of, cut_short, reference_cases

both_schedules = pytest.mark.parametrize("schedule", ["sequential", "parallel"])


def plain_window(definition, start, length, law):
    shifted = {
        key: lambda t, mu, key=key: definition[key](start + t, mu)
        for key in ("transition", "reward")
    }
    return oracle.plain_game(**definition | shifted | {"horizon": length, "initial": law})


@both_schedules
@pytest.mark.parametrize("method", [GFP(), GFP(averaging="policy"), None])
@pytest.mark.parametrize("case", reference_cases("receding"))
def test_the_reference_policies(case, method, schedule):
    game, concept = (
        make_game(case["game"], **case["params"]),
        concept_of(case["concept"], case["temperature"]),
    )
    found = solve_receding(
        game, concept, method, lookahead=case["lookahead"], schedule=schedule, tol=1e-10
    )
    assert_allclose(found.policy, case["policy"], atol=1e-7, rtol=0)
    assert len(found.windows) == game.horizon - case["lookahead"] + 1


@both_schedules
@pytest.mark.parametrize("lookahead", [50, 99])
def test_lookahead_of_the_whole_horizon_is_the_ordinary_equilibrium(lookahead, schedule):
    case = reference_cases("equilibria")[0]
    found = solve_receding(
        make_game("sis"), QPiRE(1.0), GFPI(), lookahead=lookahead, schedule=schedule, tol=1e-11
    )
    assert_allclose(found.policy[case["steps"]], case["policy"], atol=1e-8)
    assert found.exploitability == pytest.approx(case["exploitability"])


@both_schedules
@pytest.mark.parametrize("name", CONCEPTS)
def test_lookahead_1_is_myopic(name, schedule):
    found = solve_receding(
        make_game("sis"), concept_of(name), GFPI(), lookahead=1, schedule=schedule
    )
    going_out = 1.0 if name == "Nash" else 1 / (1 + np.exp(-0.5))
    assert_allclose(found.policy[..., 0], going_out)


@both_schedules
@pytest.mark.parametrize("coupling", COUPLINGS)
@pytest.mark.parametrize("name", SMOOTH)
def test_a_game_that_changes_with_time_agrees_with_brute_force(name, coupling, schedule):
    definition = varied_definition(4, coupling, horizon=6)
    law, expected, gains = definition["initial"], [], []
    for start in range(4):
        window = plain_window(definition, start, 3, law)
        plan = next(policy for policy, gap in oracle.gfp(window, name, 1.0, 0.5) if gap < 1e-11)
        expected += list(plan if start == 3 else plan[:1])
        gains.append(oracle.exploitability(window, plan))
        law = oracle.flow(window, plan)[1].reshape(3, -1).sum(axis=1)
    found = solve_receding(
        Game(**definition), concept_of(name), GFP(0.5), lookahead=3, schedule=schedule, tol=1e-10
    )
    whole = oracle.plain_game(**definition)
    assert_allclose(found.policy, expected, atol=1e-8)
    assert_allclose(found.flow, oracle.flow(whole, found.policy), atol=1e-12)
    assert found.exploitability == pytest.approx(sum(gains))
    assert found.full_horizon_exploitability == pytest.approx(
        oracle.exploitability(whole, found.policy)
    )
    assert (found.regularized_exploitability < 1e-12) == (name == "RE")


@cut_short
@both_schedules
@pytest.mark.parametrize(("name", "max_iter"), [("QPiRE", 20), ("Nash", None)])
def test_each_windows_residual_is_from_its_final_initial_law(name, max_iter, schedule):
    definition, method = oracle.rps_definition(8), GFP() if max_iter else None
    found = solve_receding(
        make_game("rps", horizon=8),
        concept_of(name),
        method,
        lookahead=3,
        schedule=schedule,
        max_iter=max_iter,
    )
    flow = oracle.flow(oracle.plain_game(**definition), found.policy)
    residuals = [
        oracle.residual(plain_window(definition, t, 3, flow[t]), window.policy, name, 1.0)
        for t, window in enumerate(found.windows)
    ]
    assert_allclose([window.residual for window in found.windows], residuals, atol=1e-12)
    assert found.converged == (max(residuals) <= 1e-8) == (max_iter is None)


@pytest.mark.parametrize("averaging", ["occupancy", "policy"])
def test_parallel_takes_under_a_third_of_the_sequential_iterations(averaging):
    game, method = make_game("rps", horizon=10), GFP(averaging=averaging)
    sequential, parallel = (
        solve_receding(game, QPiRE(1.0), method, lookahead=5, schedule=schedule, tol=1e-10)
        for schedule in ("sequential", "parallel")
    )
    assert sequential.iterations == sum(window.iterations for window in sequential.windows)
    assert parallel.iterations < sequential.iterations / 3


@cut_short
@both_schedules
def test_a_learner_serves_each_window(schedule):
    game = make_game("sis", horizon=6)
    exact = solve_receding(game, RE(0.5), lookahead=3)
    options = {"agent": agents.SoftQLearning(steps=50_000), "seed": 0, "max_iter": 3}
    learned = solve_receding(game, RE(0.5), GFPI(), lookahead=3, schedule=schedule, **options)
    assert agents.weighted_distance(game, learned, exact) < 0.03
    assert 12 * 50_000 <= learned.history["env_steps"][-1] < 12 * 55_000


@both_schedules
def test_ctrl_c_leaves_a_whole_receding_solution(schedule):
    def press(now):
        if now.iteration == 5:
            raise KeyboardInterrupt

    with pytest.raises(agents.Interrupted) as stop:
        solve_receding(
            make_game("sis"), RE(1.0), GFP(), lookahead=4, schedule=schedule, callback=press
        )
    found = stop.value.solution
    assert (found.iterations, len(found.windows), found.converged) == (5, 47, False)


def test_bad_arguments_are_named():
    with pytest.raises(ValueError, match="lookahead must be a whole number of at least 1"):
        solve_receding(make_game("sis"), RE(1.0), lookahead=0)
    with pytest.raises(ValueError, match="Did you mean 'parallel'"):
        solve_receding(make_game("sis"), RE(1.0), lookahead=2, schedule="paralel")
