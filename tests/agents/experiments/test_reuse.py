"""A stored result answers its own question, and no other."""

import importlib
import subprocess
import sys
import threading

import numpy as np
import pytest
from scipy import stats

import agents
from agents import QPiRE, sweep
from mfg_envs import Game, make_game

#: One step in one state with one action, so that a run's value is its reward.
GAME = """
import functools, numba, numpy as np, mfg_envs
{setup}
def reward(t, mu):
    return np.full((1, 1), {paid})
def make():
    return mfg_envs.Game(1, [1], 1, np.ones((1, 1, 1)), reward)
"""
#: How a reward may come by the number in `config.py` or in its own file.
ROUTES = {
    "literal": ("", "PAY"),
    "dictionary": ("CFG = {'pay': PAY}", "CFG['pay']"),
    "module": ("import config", "config.pay"),
    "late import": ("def get():\n    from config import pay\n    return pay", "get()"),
    "cached": ("import config\n@functools.cache\ndef get(): return config.pay", "get()"),
    "class": ("class Rates:\n    _pay = PAY", "Rates._pay"),
    "compiled": ("from config import pay\n@numba.njit\ndef get(): return pay", "get()"),
}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An importable folder, whose modules are forgotten afterwards."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    yield tmp_path
    for name in ("mygame", "config", "helper"):
        sys.modules.pop(name, None)


def write_game(folder, route, pay):
    setup, paid = ROUTES[route]
    (folder / "config.py").write_text(f"pay = {pay}")
    (folder / "mygame.py").write_text(GAME.format(setup=setup, paid=paid).replace("PAY", str(pay)))


@pytest.mark.parametrize("route", ROUTES)
def test_an_edit_is_seen_by_any_route_and_no_edit_repeats_nothing(route, tmp_path, solves):
    for pay in (1, 1, 7, 7):
        write_game(tmp_path, route, pay)
        assert sweep("mygame.py:make", base=tmp_path, out=tmp_path, workers=1)[0]["value"] == pay
    assert len(solves) == 2


def test_workers_run_the_code_and_the_data_that_are_in_memory(folder):
    def value():
        return sweep(mygame.make, out=folder, workers=2)[0]["value"]

    write_game(folder, "late import", 1)
    mygame = importlib.import_module("mygame")
    assert value() == 1
    sys.modules["config"].pay = 5
    assert value() == 5
    write_game(folder, "literal", 100)
    assert value() == 5
    importlib.reload(mygame)
    assert value() == 100


def test_a_compiled_function_is_not_run_with_the_globals_of_its_first_call(folder):
    write_game(folder, "compiled", 1)
    mygame = importlib.import_module("mygame")
    for pay in (1, 2):
        mygame.pay = pay
        assert sweep(mygame.make, out=folder, workers=1)[0]["value"] == pay


def test_an_agents_helper_counts_and_keeps_its_own_globals(tmp_path):
    (tmp_path / "mine.py").write_text(
        "import helper\nclass Agent:\n    def respond(self, env, concept, policy):\n"
        "        helper.rate = 10\n        helper.improve()"
    )
    for factor, workers in ((2, 2), (3, 1)):
        (tmp_path / "helper.py").write_text(f"def improve(): raise RuntimeError({factor} * rate)")
        rows = sweep("sis", agents="mine.py:Agent", base=tmp_path, out=tmp_path, workers=workers)
        assert rows[0]["error"] == f"RuntimeError: {factor}0"


def test_two_files_each_get_their_own_neighbour(tmp_path):
    for pay in (1, 2):
        (tmp_path / str(pay)).mkdir()
        write_game(tmp_path / str(pay), "module", pay)
    rows = sweep(["1/mygame.py:make", "2/mygame.py:make"], base=tmp_path, out=tmp_path, workers=1)
    assert [row["value"] for row in rows] == [1, 2]


def test_noise_laws_that_print_alike_are_told_apart(tmp_path):
    laws = [stats.multivariate_normal([0, 0], [[1, r], [r, 1]]) for r in (-0.9, 0.95)]
    laws += [stats.rv_histogram(([1], [0, width]), density=False) for width in (1, 3)]
    game, options = make_game("sis", horizon=3), {"tol": 1e-3, "out": tmp_path, "workers": 1}
    values = [sweep(game, concepts=QPiRE(1, noise=law), **options)[0]["value"] for law in laws]
    assert values[:2] == pytest.approx([-0.9279, -0.5096], abs=2e-3)
    assert values[2] > values[3] + 0.1


def test_a_run_leaves_the_users_class_as_it_was(tmp_path):
    seen = []

    class Agent(agents.ExactAgent):
        def respond(self, env, concept, policy):
            seen.append(1)
            return super().respond(env, concept, policy)

    method = Agent.respond
    assert sweep("sis", agents=Agent(), methods="gfpi", out=tmp_path, workers=1)[0]["converged"]
    assert (Agent.respond, seen) == (method, [])


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.parametrize("why", ["_thread.lock", "import_module"])
def test_what_cannot_be_fingerprinted_is_run_again_with_the_reason(why, workers, tmp_path, solves):
    lock = threading.Lock()
    rewards = {
        "_thread.lock": lambda t, mu: [[1 + lock.locked()]],
        "import_module": lambda t, mu: [[importlib.import_module("math").cos(0)]],
    }
    for _ in range(2):
        with pytest.warns(UserWarning, match=f"cannot be fingerprinted.*{why}"):
            rows = sweep(
                Game(1, [1], 1, np.ones((1, 1, 1)), rewards[why]), out=tmp_path, workers=workers
            )
    assert (rows[0]["value"], len(solves)) == (1, 2)


SCRIPT = """
import dataclasses, enum, logging, sys, {name} as agents, mfg_envs, numpy as np, scipy.stats
from mfglib.env import Environment
from stable_baselines3 import PPO
import mygame

class Mode(enum.Enum):
    FAST = 1

@dataclasses.dataclass
class Agent(agents.ExactAgent):
    mode: Mode = Mode.FAST
    words: frozenset = frozenset("abcdef")
    log: logging.Logger = logging.getLogger("mine")

model = PPO("MlpPolicy", mfg_envs.MeanFieldEnv("sis", horizon=2), n_steps=64, seed=0).learn(64)
trained = agents.SB3Agent(model, steps=64, first_steps=64)
options = dict(out="out", workers={workers}, max_iter=1)
rows = agents.sweep([mygame.make, Environment.left_right()], agents=dict(mine=Agent()),
                    concepts=agents.QPiRE(1, noise=scipy.stats.norm()), **options)
rows += agents.sweep("sis", parameters=dict(horizon=2), agents=trained, **options)
assert [row["error"] for row in rows] == [None] * 3, rows
print(rows)
"""


def test_a_new_process_repeats_nothing_under_either_import_name(tmp_path):
    def run(**blanks):
        (tmp_path / "study.py").write_text(SCRIPT.format(**blanks))
        command = [sys.executable, "-W", "error::UserWarning", "study.py"]
        rows = subprocess.check_output(command, cwd=tmp_path)
        return rows, {file: file.stat().st_mtime_ns for file in tmp_path.glob("out/runs/*")}

    write_game(tmp_path, "late import", 1)
    assert run(name="agents", workers=1) == run(name="mfg_agents", workers=2)
