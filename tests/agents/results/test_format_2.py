"""What version 0.2.0 wrote still opens. `data/format_2` holds its files."""

import csv
import json
import shutil

import pytest
from numpy.testing import assert_allclose
from stable_baselines3 import PPO

import agents
import mfg_envs
from tests.data.format_2.write import GAMES, GRID, HERE, RUNS, run
from tests.support import cut_short

EXPECTED = json.loads((HERE / "expected.json").read_text())


@pytest.mark.parametrize("name", GAMES)
def test_a_solution_opens_whole(name):
    game, loaded = GAMES[name], agents.Solution.load(HERE / f"{name}.npz")
    assert agents.distance(game, loaded, agents.RE(1.0)) < 1e-7
    assert_allclose(loaded.flow, mfg_envs.induced_flow(game, loaded), atol=1e-12)
    assert agents.value(game, loaded, loaded.flow) == pytest.approx(loaded.value)
    assert list(loaded.histories or ()) == list(game.histories or ())
    assert (loaded.unrest is None, tuple(loaded.populations)) == (
        bool(game.horizon),
        game.populations,
    )


@cut_short
@pytest.mark.parametrize("name", RUNS)
def test_a_checkpoint_resumes(name, tmp_path):
    path, seen = shutil.copy(HERE / f"{name}_checkpoint.npz", tmp_path), []
    resumed = run(name, 3, checkpoint=path, callback=seen.append)[0]
    assert [now.iteration for now in seen] == [2, 3]
    assert_allclose(resumed.history["gap"][:3], EXPECTED[name])


def test_a_network_plays_its_policy():
    policy = agents.policy_from_model(GRID, PPO.load(HERE / "network.zip"))
    assert_allclose(policy, EXPECTED["policy"], atol=1e-6)


def test_a_sweep_folder_opens():
    rows = list(csv.DictReader((HERE / "sweep/results.csv").read_text().splitlines()))
    values = [agents.Solution.load(HERE / "sweep" / row["solution"]).value for row in rows]
    assert values == [float(row["value"]) for row in rows]
    assert len(values) == 2
