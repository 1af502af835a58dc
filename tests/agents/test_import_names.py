"""`mfg_agents`, in projects that have an `agents/` folder of their own."""

import os
import pickle
import subprocess
import sys

import pytest

import agents
import mfg_agents
from tests.support import MFG

GAME = """
import numpy as np, mfg_envs, agents
from agents.mine import PAY
def road(bonus=0):
    def reward(t, mu):
        import agents.mine
        return [[PAY + agents.mine.PAY + bonus]]
    return mfg_envs.Game(1, [1], 1, np.ones((1, 1, 1)), reward)
class Agent(agents.ExactAgent): pass
"""


@pytest.fixture
def project(tmp_path):
    (tmp_path / "agents").mkdir()
    (tmp_path / "agents/__init__.py").touch()
    (tmp_path / "agents/mine.py").write_text("PAY = 21")
    (tmp_path / "game.py").write_text(GAME)
    (tmp_path / "a.toml").write_text('games = "game.py:road"\nseeds = [0, 1]')
    return tmp_path


def test_both_names_give_the_same_objects():
    from agents.equilibrium import loop
    from mfg_agents.equilibrium import loop as same

    assert (agents, loop) == (mfg_agents, same)
    assert pickle.loads(b"cagents.concepts\nRE\n.") is mfg_agents.RE
    with pytest.raises(ModuleNotFoundError, match=r"'agents\.nothing'"):
        import agents.nothing as _  # noqa: F401


def test_the_command_and_its_workers_run_in_such_a_project(project):
    def run(*words):
        variables = os.environ | {"PYTHONPATH": str(project)}
        return subprocess.check_output([*MFG, *words], cwd=project, env=variables, text=True)

    assert "four_rooms" in run("games")
    assert "0 failed" in run("sweep", "a.toml", "--workers", "2")
    assert ",42.0," in (project / "results/a/results.csv").read_text()


def test_a_file_gets_its_own_agents_even_where_ours_is_imported(project, mfg):
    assert "value           43" in mfg("solve game.py:road -p bonus=1 --agent game.py:Agent").out
    assert agents.sweep("game.py:road", out=project, workers=1)[0]["value"] == 42
    assert sys.modules["agents"] is mfg_agents
    assert "agents.mine" not in sys.modules


def test_numbas_cache_and_pickles_pass_from_one_name_to_the_other(project, tmp_path_factory):
    path = project / "solution.pickle"
    solve = "ours.solve(mfg_envs.make_game('sis', horizon=2), ours.RE(1.0), ours.GFPI())"
    first = f"import agents as ours; open({str(path)!r}, 'wb').write(pickle.dumps({solve}))"
    second = (
        f"import agents.mine, mfg_agents as ours; saved = pickle.load(open({str(path)!r}, 'rb')); "
        f"assert saved.value == {solve}.value; "
        "assert not ours.exact.backward.backward.stats.cache_misses"
    )
    for script, folder in ((first, tmp_path_factory.mktemp("plain")), (second, project)):
        command = [sys.executable, "-c", f"import pickle, mfg_envs; {script}"]
        assert subprocess.call(command, cwd=folder) == 0
