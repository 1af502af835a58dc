import csv
import json
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from PIL import Image

import agents
from agents.cli.demo import three_roads
from tests import oracle
from tests.support import ROOT, reference_cases

USER_FILE = """
import numpy as np, agents, mfg_envs

def build(cost=2.0):
    print("building")
    return mfg_envs.Game(2, [1, 0], 2, np.tile(np.eye(2), (2, 1, 1)),
                         lambda t, mu: -np.outer(mu * [1, cost], [1, 1]))

game = build()
def broken(): return 1 / 0
class Mine(agents.ExactAgent): pass
"""


def is_a_picture(path):
    with Image.open(path) as image:
        return len(image.convert("RGB").getcolors(2**24)) > 50


def test_games_lists_the_catalogue_and_shows_parameters(mfg):
    assert "mfg_envs/FourRooms-v0" in mfg("games").out
    assert "recovery_rate" in mfg("games sis").out


def test_solve_prints_the_reference_as_json(mfg):
    case = reference_cases("equilibria")[5]
    run = mfg(
        "solve sis --concept re -t 0.2 --method gfp --beta 0.9 --tol 1e-11 -p horizon=50 --json"
    )
    found = json.loads(run.out)
    assert (run.code, found["converged"], found["method"]) == (0, True, "GFP")
    assert found["exploitability"] == pytest.approx(case["exploitability"], abs=1e-8)


def test_solve_with_a_lookahead_saves_plots_and_warm_starts(mfg):
    command = "solve rps -p horizon=10 --lookahead 5 --schedule parallel --tol 1e-9 --measures"
    assert mfg(f"{command} --out a.npz").code == 0
    assert_allclose(
        agents.Solution.load("a.npz").policy, reference_cases("receding")[0]["policy"], atol=1e-7
    )
    assert json.loads(mfg(f"{command} --warm-start a.npz --json").out)["iterations"] == 0
    assert mfg("plot a.npz").code == 0
    assert is_a_picture("a.png")


def test_a_solve_that_does_not_converge_exits_with_1_and_keeps_its_result(mfg):
    run = mfg("solve rps --method gfpi --max-iter 20 --out a.npz")
    assert run.code == 1
    assert run.err.startswith("Not converged")
    assert not agents.Solution.load("a.npz").converged


def test_ctrl_c_saves_the_best_iterate(mfg):
    Path("tired.py").write_text("class Agent:\n def respond(self, *_): raise KeyboardInterrupt")
    assert mfg("solve sis --agent tired.py:Agent --out a.npz").code == 130
    assert agents.Solution.load("a.npz").iterations == 0


def test_a_users_game_and_agent_come_from_a_file(mfg):
    Path("mine.py").write_text(USER_FILE)
    for command, left in (("game", 2 / 3), ("build -p cost=3", 3 / 4)):
        found = json.loads(mfg(f"solve mine.py:{command} -c nash --json --out a.npz").out)
        assert found["flow"][1][0] == pytest.approx(left)
    assert "--game file.py:name" in mfg("validate a.npz").err
    assert mfg("validate a.npz --game mine.py:build -p cost=3 --agents 2").code == 0
    assert mfg("solve mine.py:game --agent mine.py:Mine --method gfp --beta 0.5").code == 0


def test_solve_takes_a_learner(mfg):
    found = json.loads(
        mfg("solve sis -p horizon=5 -c re --agent tabular -m gfpi --tol 0.02 --json").out
    )
    assert found["converged"]
    assert found["settings"]["agent"].startswith("SoftQLearning")


@pytest.mark.parametrize("source", ["sis", "a.npz"])
def test_validate_prints_the_reference_bounds_and_draws_them(mfg, source):
    mfg("solve sis --out a.npz")
    run = mfg(f"validate {source} --agents 2,10,1e6 --episodes 100")
    assert run.code == 0
    assert "10.6623" in run.out
    assert "10.0622" in run.out
    assert "falls like N^-0." in run.out
    assert is_a_picture("validation.png")
    sizes = json.loads(mfg(f"validate {source} --agents 10 --json").out)["sizes"]
    assert sizes[0]["value"] == pytest.approx(reference_cases("finite_n")[1]["value"], abs=1e-6)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("solve sys", "Did you mean 'sis'"),
        ("solve sis -c qre", "Unknown concept 'qre'"),
        ("solve sis -t 0", "temperature must be"),
        ("solve sis -c nash -t 1", "Nash has no temperature"),
        ("solve sis -m gpf", "Did you mean 'gfp'"),
        ("solve sis --beta 0.5", "beta belongs to the method gfp"),
        ("solve sis -m gfp --beta high", "beta must be"),
        ("solve sis -p horizon", "NAME=VALUE"),
        ("solve sis -p horizn=3", "Did you mean 'horizon'"),
        ("solve sis -p horizon=many", "horizon must be"),
        ("solve sis -p as_printed=no", "true or false"),
        ("solve sis --schedule parallel", "needs --lookahead"),
        ("solve sis --agent q-learning", "Use ExpectedSARSA"),
        ("solve sis --out nowhere/a.npz", "no folder nowhere"),
        ("solve sis --warm-start none.npz", "none.npz: No such file"),
        ("solve none.py:game", "no file none.py"),
        ("solve mine.py", "mine.py:NAME"),
        ("solve mine.py:gmae", "Did you mean 'game'"),
        ("solve mine.py:np", "Expected a Game"),
        ("solve mine.py:game -p cost=1", "already built"),
        ("solve mine.py:broken", "mine.py, line 10: ZeroDivisionError"),
        ("solve typo.py:game", "typo.py, line 1"),
        ("plot mine.py", "not an mfg-toolkit solution"),
        ("validate sis --agents 10,x", "n_agents must be"),
        ("validate rps --agents 1000 -m exact", "monte_carlo"),
        ("validate sis --out a.npz", "end its name in .png"),
        ("reproduce simplx", "Did you mean 'simplex'"),
        ("sweep none.toml", "No such file"),
    ],
)
def test_a_mistake_gets_one_clear_error(mfg, command, message):
    Path("mine.py").write_text(USER_FILE)
    Path("typo.py").write_text("def (")
    run = mfg(command)
    assert run.code == 2
    assert message in run.err
    assert "Traceback" not in run.err


def test_the_demo_needs_no_torch_and_runs_beside_a_folder_named_agents(tmp_path):
    for name in ("agents/__init__.py", "blocked/torch/__init__.py"):
        (tmp_path / name).parent.mkdir(parents=True)
        (tmp_path / name).write_text("raise SystemExit('the wrong package was imported')")
    command = [
        "env",
        f"PYTHONPATH={tmp_path / 'blocked'}",
        Path(sys.executable).with_name("mfg"),
        "demo",
    ]
    printed = subprocess.check_output(command, cwd=tmp_path, text=True)
    rows = re.findall(r"^(\d+) +(\S+) +\S+ +\[(\S+), (\S+)\]", printed, re.MULTILINE)
    sizes, exact, low, high = np.array(rows, float).T
    game = three_roads()
    nash = agents.solve(game, agents.Nash()).policy
    best = oracle.brute_force(game, nash, 2, agents.finite_exploitability(game, nash, 2).deviation)
    assert exact[0] == pytest.approx(best - oracle.brute_force(game, nash, 2, nash), abs=1e-5)
    assert sizes[-1] == 100
    assert (abs(exact - (low + high) / 2) < high - low).all()  # Within four standard errors.
    assert is_a_picture(tmp_path / "demo.png")


def test_reproduce_writes_each_picture_and_its_numbers(mfg):
    assert mfg("reproduce --out paper").code == 0
    tables = {}
    for name in ("gfp", "gfpi", "simplex", "lookahead", "schedules"):
        assert is_a_picture(f"paper/{name}.png")
        tables[name] = list(csv.DictReader(Path(f"paper/{name}.csv").read_text().splitlines()))
    last = {(row["game"], row["concept"]): row for row in tables["gfp"]}
    for case in reference_cases("equilibria"):
        if case["temperature"] == 1:
            found = float(last[case["game"], case["concept"]]["exploitability"])
            assert found == pytest.approx(case["exploitability"], abs=1e-7)
    assert float(tables["simplex"][-1]["paper"]) == pytest.approx(1 / 21, abs=1e-5)
    ends = list({row["lookahead"]: float(row["distance"]) for row in tables["lookahead"]}.values())
    assert ends == sorted(ends, reverse=True)


def test_the_version_is_the_projects(mfg):
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert mfg("--version").out == f"mfg-toolkit {version}\n"


def test_a_saved_solution_keeps_the_parameters_of_a_files_game(mfg):
    Path("own.py").write_text(
        "import numpy as np, mfg_envs\n"
        "def build(pay): return mfg_envs.Game(1, [1], 1, np.ones((1, 1, 1)), [[pay]], name='sis')"
    )
    assert mfg("solve own.py:build -p pay=7 --out a.npz").code == 0
    assert agents.Solution.load("a.npz").game_params == {"pay": 7}
    assert "--game file.py:name" in mfg("validate a.npz").err
    run = mfg("validate a.npz --game own.py:build --agents 2 --json")
    assert json.loads(run.out)["sizes"][0]["value"] == 7


def test_plot_shows_a_grids_crowd_at_several_steps_or_at_those_asked_for(mfg, monkeypatch):
    steps, draw = [], agents.plots.plot_crowd
    monkeypatch.setattr(
        "agents.plots.plot_crowd",
        lambda *a, step, history: steps.append(step) or draw(*a, step=step),
    )
    mfg("solve crowd_grid -p horizon=10 -c RE -t 5 --out a.npz")
    assert mfg("plot a.npz").code == mfg("plot a.npz --step 2 --step -1").code == 0
    assert steps == [0, 3, 6, 9, 2, -1]
    assert "step must be" in mfg("plot a.npz --step 10").err
