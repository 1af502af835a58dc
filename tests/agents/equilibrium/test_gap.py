"""A run is judged, stopped and logged by its gap."""

import csv
import json
import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from tensorboard.util.tensor_util import make_ndarray

import agents
from agents import GFP, OMD, RE, ConvergenceWarning, Nash, QLearning, QPiRE, SoftQLearning
from mfg_envs import Game, make_game
from tests import oracle
from tests.made_games import random_policy, varied_definition
from tests.support import CONCEPTS, COUPLINGS, DATA, concept_of, cut_short

SIS = make_game("sis", horizon=5, initial_infected=0.5)


@given(st.integers(0, 10**6), st.sampled_from(CONCEPTS), st.sampled_from(COUPLINGS))
def test_the_gap_agrees_with_plain_numpy(seed, name, coupling):
    definition = varied_definition(seed, coupling)
    policy = random_policy(game := Game(**definition), seed)
    expected = oracle.gap(oracle.plain_game(**definition), policy, name, 0.3)
    assert agents.gap(game, policy, concept_of(name, 0.3)) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("name", CONCEPTS)
def test_a_run_that_falls_short_returns_its_least_gap_and_an_equilibrium_has_none(name):
    game, seen = make_game("rps", horizon=5), []
    with pytest.warns(ConvergenceWarning):
        run = agents.solve(game, concept_of(name, 0.3), GFP(0.6), max_iter=12, callback=seen.append)
    expected = [oracle.gap(game, now.policy, name, 0.3) for now in seen]
    assert_allclose([run.history["gap"], [now.gap for now in seen]], [expected] * 2)
    assert_array_equal(run.policy, seen[np.argmin(expected)].policy)
    assert agents.solve(game, concept_of(name, 0.3)).gap < 1e-8


def test_tol_is_for_the_residual_unless_stop_on_says_otherwise():
    game = make_game("crowd_grid", horizon=8)
    by_gap, by_residual = (
        agents.solve(game, RE(1.0), GFP(), tol=0.1, stop_on=m) for m in ("gap", None)
    )
    assert oracle.gap(game, by_gap.policy, "RE", 1.0) <= 0.1 < by_gap.residual
    assert (by_gap.converged, by_residual.residual <= 0.1) == (True, True)
    with pytest.raises(ValueError, match="Did you mean 'gap'"):
        agents.solve(game, RE(1.0), stop_on="gaps")


@pytest.mark.parametrize(
    ("agent", "method", "options"),
    [
        (SoftQLearning(steps=9000), None, {}),
        (SoftQLearning(), None, {}),
        (QLearning(steps=7000), OMD(None), {}),
        (agents.PPOAgent(), None, {}),
        (agents.PPOAgent(steps=4096, first_steps=30_000, n_envs=128), None, {}),
        (QLearning(steps=3000), OMD(None), {"lookahead": 3}),
        (QLearning(steps=3000), OMD(None), {"lookahead": 3, "schedule": "parallel"}),
    ],
)
def test_spending_the_steps_is_a_normal_end_within_the_budget(agent, method, options):
    find = agents.solve_receding if options else agents.solve
    run = find(SIS, RE(0.2), method, agent=agent, max_env_steps=60_000, seed=0, **options)
    assert 50_000 < run.history["env_steps"][-1] <= 60_000
    assert not run.converged
    assert run.gap < run.uniform_gap
    if not options:
        assert run.uniform_gap == pytest.approx(oracle.gap(SIS, oracle.uniform(SIS), "RE", 0.2))
        assert f"uniform_gap={run.uniform_gap:.6g}" in repr(run)


def test_each_warning_gives_the_advice_for_its_case():
    def warning(concept, method=None, **options):
        with pytest.warns(ConvergenceWarning) as seen:
            agents.solve(make_game("rps"), concept, method, seed=0, **options)
        return str(seen[0].message)

    learning = {"agent": QLearning(steps=4000), "max_env_steps": 9000}
    text = warning(Nash(), stop_on="gap", **learning)
    assert re.search(r"the gap is .* spent max_env_steps.*uniform policy's .*OMD\(None\)", text)
    text = warning(RE(1.0), agent=SoftQLearning(steps=4000), max_iter=2)
    assert re.search("the residual is .*pass stop_on='gap'", text)
    assert "temperature" not in warning(Nash(), GFP(), max_iter=1) + warning(Nash(), max_iter=1)
    assert "higher temperature" in warning(QPiRE(0.1), GFP(), max_iter=1)
    with pytest.raises(ValueError, match="max_env_steps is for a learning agent"):
        agents.solve(SIS, Nash(), max_env_steps=100)


def test_the_bar_and_the_command_line_show_the_gap(mfg, capsys):
    agents.solve(SIS, RE(1.0), progress=True)
    assert "gap" in capsys.readouterr().err
    command = (
        "solve sis -c Nash -p horizon=5 --agent tabular -m omd --step none --max-env-steps 1e5"
    )
    run = mfg(f"{command} --json --log-dir runs")
    assert (run.code, run.err, len(list(Path("runs").iterdir()))) == (0, "", 1)
    assert json.loads(run.out)["gap"] < json.loads(run.out)["uniform_gap"] / 2
    assert mfg(f"{command} --stop-on gap").code == 1


def test_a_sweep_gives_its_budget_to_the_learners(mfg):
    Path("a.toml").write_text(
        'games = "sis"\nconcepts = "RE"\nagents = ["exact", "tabular"]\nmax_env_steps = 100_000\n'
        'methods = [{name = "omd", step = "None"}]\n[parameters]\nhorizon = 5'
    )
    assert mfg("sweep a.toml --workers 1").code == 0
    exact, learned = csv.DictReader(Path("results/a/results.csv").read_text().splitlines())
    assert (exact["converged"], exact["env_steps"], learned["env_steps"]) == ("True", "", "100000")
    assert float(exact["gap"]) < float(learned["gap"]) < float(learned["uniform_gap"])


def read_log(folder):
    events = EventAccumulator(str(folder), {"tensors": 0}).Reload()
    return {
        tag: [
            (event.step, make_ndarray(event.tensor_proto).item()) for event in events.Tensors(tag)
        ]
        for tag in events.Tags()["tensors"]
    }


@cut_short
@pytest.mark.parametrize(
    ("agent", "loss"),
    [
        (SoftQLearning(steps=2000), "td_error"),
        (agents.PPOAgent(steps=2048, first_steps=2048, n_envs=128), "value_loss"),
        (agents.MunchausenAgent(steps=1000, updates=4), "policy_kl"),
    ],
)
def test_the_log_is_one_run_against_the_steps(agent, loss, tmp_path):
    seen = []
    run = agents.solve(
        SIS, RE(1.0), agent=agent, max_iter=3, log_dir=tmp_path, callback=seen.append
    )
    log, steps = read_log(tmp_path), run.history["env_steps"]
    assert len(list(tmp_path.iterdir())) == 1
    for tag, measure in {
        "gap": lambda policy: oracle.gap(SIS, policy, "RE", 1.0),
        "exploitability": lambda policy: oracle.exploitability(SIS, policy),
        "return": lambda policy: oracle.value(SIS, policy),
    }.items():
        assert_allclose(
            log[f"equilibrium/{tag}"],
            [(now.env_steps, measure(now.policy)) for now in seen],
            rtol=1e-5,
        )
    assert [step for step, _ in log[f"learner/{loss}"]] == list(steps[1:])


def test_files_of_format_1_have_a_gap_only_where_it_is_known():
    gaps = {
        (loaded := agents.Solution.load(path)).settings["concept"]: loaded.gap
        for path in DATA.glob("format_1/sweep/runs/*.npz")
    }
    assert gaps == {"Nash": 0, "RE": None}
