"""What release 9977e1d wrote still opens. `data/format_1` holds its files, and what it computed."""

import csv
import json
import shutil
import sys

import pytest
from numpy.testing import assert_allclose
from scipy import stats
from stable_baselines3 import PPO

import agents
from agents import GFP, OMD, RE, QPiRE, QStarRE
from mfg_envs import make_game
from tests import oracle
from tests.data.format_1 import own
from tests.support import DATA, cut_short

SAMPLES = DATA / "format_1"
EXPECTED = json.loads((SAMPLES / "expected.json").read_text())
SIS, GRID = make_game("sis", horizon=4), make_game("crowd_grid", map="S.\n.G", horizon=3)
SMALL_PPO = {"steps": 2048, "first_steps": 2048, "n_envs": 128, "policy_kwargs": {"net_arch": [8]}}
RUNS = {
    "exact": (SIS, QPiRE(0.5), GFP(), {}),
    "mirror": (GRID, RE(1.0), OMD(0.1), {"record": ["value"]}),
    "default": (make_game("rps", horizon=4), QStarRE(0.5, noise=stats.norm()), None, {}),
    "tabular": (SIS, RE(1.0), None, {"agent": agents.SoftQLearning(steps=2000)}),
    "ppo": (GRID, QPiRE(1.0), None, {"agent": agents.PPOAgent(**SMALL_PPO)}),
    "own": (own.road(), own.Cautious(1.0), GFP(0.5), {"agent": own.Halfway(0.5)}),
}


@pytest.fixture
def samples(tmp_path):
    return shutil.copytree(SAMPLES, tmp_path / "samples")


def test_a_receding_solution_opens_with_its_windows():
    loaded = agents.Solution.load(SAMPLES / "receding.npz")
    assert (loaded.lookahead, len(loaded.windows), loaded.converged) == (2, 2, True)
    assert loaded.layout.tolist() == [[0, 1], [2, 3]]
    assert "value" in loaded.windows[1].history
    last = make_game(loaded.game_name, **loaded.game_params).window(1, 2, loaded.flow[1])
    assert oracle.residual(last, loaded.windows[1].policy, "QPiRE", 0.5) < 1e-7


@cut_short
@pytest.mark.parametrize("name", RUNS)
def test_a_checkpoint_resumes(name, samples):
    if name == "own" and sys.version_info[:2] != (3, 11):
        pytest.skip("The file holds a digest of Python 3.11's bytecode.")
    (game, concept, method, options), seen = RUNS[name], []
    path = samples / f"{name}_checkpoint.npz"
    run = agents.solve(
        game, concept, method, max_iter=6, checkpoint=path, callback=seen.append, **options
    )
    assert (seen[0].iteration, run.iterations) == (3, 6)
    # The default begins its search again, and PyTorch's last bits differ between processors.
    same = 4 if name in ("default", "ppo") else 7
    assert_allclose(run.history["residual"][:same], EXPECTED[name][:same], rtol=1e-9)


@cut_short
def test_the_checkpoints_of_a_receding_run_resume(samples):
    path, seen = samples / "windows_checkpoint.npz", []
    options = {"lookahead": 3, "max_iter": 3, "checkpoint": path, "callback": seen.append}
    agents.solve_receding(SIS, RE(0.5), GFP(), **options)
    assert [now.iteration for now in seen] == [3, 3]


@cut_short
def test_a_checkpoint_of_another_run_is_still_refused(samples):
    with pytest.raises(ValueError, match="another concept and method"):
        agents.solve(SIS, RE(0.5), GFP(0.9), checkpoint=samples / "exact_checkpoint.npz")


@pytest.mark.filterwarnings("error")
def test_a_ppo_agents_model_loads_with_its_learning_rate():
    model = PPO.load(SAMPLES / "ppo_model.zip")
    assert (model.lr_schedule(1.0), model.lr_schedule(0.0)) == (3e-3, 1e-4)
    assert_allclose(agents.policy_from_model(GRID, model), EXPECTED["ppo_policy"], atol=1e-6)


def test_a_sweep_folder_keeps_its_runs_and_gives_the_same_table(samples):
    folder = samples / "sweep"
    before = list(csv.DictReader((folder / "results.csv").read_text().splitlines()))
    grid = {"concepts": ["Nash", "RE"], "parameters": {"horizon": 3}, "populations": [2]}
    for old, new in zip(before, agents.sweep("sis", out=folder, workers=1, **grid), strict=True):
        assert new["solution"] != old["solution"]  # Its key could have missed a change.
        assert_allclose([new["value"], new["upper"]], [float(old["value"]), float(old["upper"])])
        assert agents.Solution.load(folder / old["solution"]).value == float(old["value"])
