import csv
import os
import subprocess
from pathlib import Path

import numpy as np
import pytest
from threadpoolctl import threadpool_info

import agents
from agents import sweep
from mfg_envs import Game
from tests.support import MFG, reference_cases

TOML = """games = ["sis"]  # épidémie
concepts = ["Nash", "RE"]
temperatures = [1, 0.2]

[parameters]
horizon = [4, 5]
"""


def lambda_game(cost=2.0, name="sides"):
    move = np.tile(np.eye(2), (2, 1, 1))
    return Game(
        2, [1, 0], 2, lambda t, mu: move, lambda t, mu: -np.outer(mu * [1, cost], [1, 1]), name=name
    )


def mixed_grid(out, **options):
    grid = {
        "concepts": ["QPiRE", "RE"],
        "lookaheads": [1, "full"],
        "seeds": [0, 1],
        "populations": [3, 10**4],
    }
    players = {"exact": "exact", "learner": agents.SoftQLearning(steps=500)}
    sweep([lambda_game()], agents=players, max_iter=5, out=out, **grid, **options)
    return Path(out, "results.csv").read_text()


def test_the_table_holds_the_reference_values(tmp_path):
    rows = sweep(
        ["sis"],
        concepts=["Nash", "QPiRE"],
        temperatures=[0.2, 1],
        populations=[2, 10],
        out=tmp_path,
        workers=1,
    )
    assert [(row["concept"], row["temperature"]) for row in rows[::2]] == [
        ("Nash", None),
        ("QPiRE", 0.2),
        ("QPiRE", 1),
    ]
    saved = list(csv.DictReader((tmp_path / "results.csv").read_text().splitlines()))
    for row, case in zip(saved[4:], reference_cases("finite_n"), strict=False):
        assert float(row["upper"]) == pytest.approx(case["informed_gain"], abs=1e-6)
        assert float(row["exploitability"]) == pytest.approx(case["limit"], abs=1e-6)
    assert agents.Solution.load(tmp_path / saved[4]["solution"]).value == float(saved[4]["value"])


def test_results_are_the_same_for_any_workers_and_on_a_cluster(tmp_path):
    from distributed import LocalCluster

    alone = mixed_grid(tmp_path / "one", workers=1)
    # The learner refuses QPiRE, except at lookahead 1, where the start is the equilibrium.
    assert (alone.count("\n"), alone.count("cannot learn")) == (33, 4)
    assert mixed_grid(tmp_path / "two", workers=2) == alone
    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path}
    with LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **options) as cluster:
        assert mixed_grid(tmp_path / "dask", scheduler=cluster.scheduler_address) == alone
        assert cluster.scheduler.n_tasks >= 16


@pytest.mark.parametrize("workers", [1, 2])
def test_a_run_keeps_to_one_thread(tmp_path, workers, monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")

    class Counter:
        def respond(self, env, concept, policy):
            raise RuntimeError(max(pool["num_threads"] for pool in threadpool_info()))

    assert (
        sweep("sis", agents=Counter(), out=tmp_path, workers=workers)[0]["error"]
        == "RuntimeError: 1"
    )


def test_a_killed_sweep_resumes_and_repeats_nothing(tmp_path):
    (tmp_path / "mine.py").write_text(
        "import os, agents\n"
        "class Agent(agents.ExactAgent):\n"
        "    def respond(self, env, concept, policy):\n"
        "        if concept.temperature == 3 and os.getenv('DIE'): os._exit(9)\n"
        "        print(concept.temperature, flush=True)\n"
        "        return super().respond(env, concept, policy)\n"
    )
    (tmp_path / "a.toml").write_text(
        'games = "sis"\nagents = "mine.py:Agent"\nmax_iter = 1\ntemperatures = [1, 2, 3, 4]'
    )

    def run(**env):
        command = [*MFG, "sweep", "a.toml", "--workers", "1"]
        return subprocess.run(
            command, cwd=tmp_path, env=os.environ | env, capture_output=True, text=True
        ).stdout

    assert run(DIE="1") == "1.0\n2.0\n"
    assert run().startswith("3.0\n4.0\n4 rows")


def test_a_changed_setting_never_reuses_a_result(tmp_path, solves):
    def gloomy(q, policy):
        return q.min(axis=-1)

    first = {"games": lambda_game(), "concepts": "RE", "max_iter": 2, "out": tmp_path, "workers": 1}
    changes = [
        {},
        {"games": lambda_game(3.0)},
        {"games": lambda_game(3.0 + 1e-10)},
        {"tol": 1e-3},
        {"max_iter": 3},
        {"seeds": 1},
        {"lookaheads": 1},
        {"temperatures": 2},
        {"concepts": type("RE", (agents.RE,), {"backup": staticmethod(gloomy)})(1.0)},
        {"methods": {"same name": agents.GFP(0.5)}},
        {"methods": {"same name": agents.GFP(0.6)}},
        {"agents": {"same name": agents.SoftQLearning(steps=100)}},
        {"agents": {"same name": agents.SoftQLearning(steps=200)}},
    ]
    for count, change in enumerate(changes, 1):
        sweep(**first | change)
        assert len(solves) == count
    assert sweep(**first | {"games": lambda_game(), "populations": 2})[0]["upper"] > 0
    assert len(solves) == len(changes)


def test_a_game_that_counts_its_calls_is_still_the_same_game(tmp_path, solves):
    calls, move = [], np.tile(np.eye(2), (2, 1, 1))
    game = Game(2, [1, 0], 2, move, lambda t, mu: calls.append(t) or np.outer(mu, [1, 1]))
    assert sweep(game, out=tmp_path, workers=1) == sweep(game, out=tmp_path, workers=1)
    assert len(solves) == 1


def test_an_edited_file_never_reuses_a_result(tmp_path):
    errors = []
    for limit in (1, 2):
        (tmp_path / "mine.py").write_text(
            f"LIMIT = {limit}\ndef helper(): raise RuntimeError(LIMIT)\n"
            "class Agent:\n    def respond(self, env, concept, policy): helper()\n"
        )
        errors += [
            sweep("sis", agents="mine.py:Agent", base=tmp_path, out=tmp_path, workers=1)[0]["error"]
        ]
    assert errors == ["RuntimeError: 1", "RuntimeError: 2"]


def test_a_failing_run_is_recorded_and_the_rest_go_on(tmp_path, solves):
    grid = {
        "parameters": {"horizon": [0, 3]},
        "methods": ["omd", "gfpi"],
        "out": tmp_path,
        "workers": 1,
    }
    errors = [row["error"] for row in sweep("sis", **grid)]
    assert "horizon must be" in errors[0]
    assert "OMD finds" in errors[2]
    assert errors[3] is None
    sweep("sis", **grid)
    assert len(solves) == 2
    sweep("sis", retry_failed=True, **grid)
    assert len(solves) == 3


def test_a_run_that_kills_its_worker_fails_alone(tmp_path):
    class Fatal(agents.ExactAgent):
        def respond(self, env, concept, policy):
            return (
                os._exit(1) if concept.temperature == 2 else super().respond(env, concept, policy)
            )

    rows = sweep(
        "sis", agents=Fatal(), methods="gfpi", temperatures=[1, 2, 3], out=tmp_path, workers=2
    )
    assert [row["converged"] for row in rows] == [True, None, True]
    assert "worker process died" in rows[1]["error"]


def test_a_damaged_result_is_done_again(tmp_path):
    before = sweep("sis", out=tmp_path, workers=1)
    for file in (tmp_path / "runs").iterdir():
        file.write_bytes(file.read_bytes()[:20])
    assert sweep("sis", out=tmp_path, workers=1) == before


def test_names_stay_text_in_a_spreadsheet(tmp_path, capsys):
    names = ["=1+1", "-x", "@a", "007", "1e5", "3-4", "TRUE", "Mar-1", 'café, "b"', "market"]
    sweep({name: lambda_game() for name in names}, out=tmp_path, workers=1, progress=True)
    assert "/10" in capsys.readouterr().err
    raw = (tmp_path / "results.csv").read_bytes()
    rows = list(csv.DictReader(raw.decode("utf-8-sig").splitlines()))
    assert raw.startswith(b"\xef\xbb\xbf")
    assert [row["game"] for row in rows] == [f"'{name}" for name in names[:8]] + names[8:]
    assert float(rows[0]["value"]) < 0


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
def test_a_file_saved_on_windows_reads_the_same(mfg, encoding):
    Path("plain.toml").write_text(TOML, encoding="utf-8")
    Path("windows.toml").write_bytes(TOML.replace("\n", "\r\n").encode(encoding))
    assert "6 rows" in mfg("sweep plain.toml --workers 1").out
    assert mfg("sweep windows.toml --workers 1").code == 0
    assert (
        Path("results/plain/results.csv").read_text()
        == Path("results/windows/results.csv").read_text()
    )


def test_files_are_found_beside_the_toml_file(mfg):
    Path("study").mkdir()
    Path("study/hall.txt").write_text("S.G")
    Path("study/a.toml").write_text(
        'games = ["crowd_grid", "sis"]\n[parameters]\nhorizon = 3\n'
        '[parameters.crowd_grid]\nmap = "hall.txt"'
    )
    run = mfg("sweep study/a.toml --workers 1")
    assert (run.code, run.out[:6]) == (0, "2 rows")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            'games = "sis"\ntemperature = 1',
            "Unknown key 'temperature'. Did you mean 'temperatures'",
        ),
        ('games = "sis"\n[parameters]\nhorizn = 1', "Did you mean 'horizon'"),
        ('games = "sis"\n[parameters.sys]\nhorizon = 1', "Did you mean 'sis'"),
        ('games = "sis"\n[parameters]\nseeds = 1', "Move it above"),
        ('games = "sis"\nconcepts = ["Nsah"]', "Did you mean 'Nash'"),
        ('games = "sis"\ntemperatures = ["hot"]', "temperatures must be"),
        ('games = "sis"\nseeds = []', "seeds is empty"),
        ('games = "sis"\nseeds = [1, 2, 3]\nmax_runs = 2', "3 runs, above max_runs=2"),
        ("games = \u201csis\u201d", "use plain quotes"),
        ("seeds = 1", "names no games"),
    ],
)
def test_a_mistake_in_the_file_is_named_before_anything_runs(mfg, text, message):
    Path("a.toml").write_text(text, encoding="utf-8")
    run = mfg("sweep a.toml")
    assert (run.code, Path("results").exists()) == (2, False)
    assert message in run.err


def test_a_vast_grid_is_refused_before_it_is_expanded(tmp_path):
    with pytest.raises(ValueError, match="1,000,000,000,000,000,000 runs"):
        sweep("sis", seeds=range(10**9), parameters={"horizon": range(10**9)}, out=tmp_path)


def test_a_letter_of_another_code_page_is_harmless_only_in_a_comment(mfg):
    Path("a.toml").write_bytes(TOML.encode("cp1252"))
    assert "6 rows" in mfg("sweep a.toml --workers 1").out
    Path("a.toml").write_bytes('games = "caf\xe9.py:game"'.encode("cp1252"))
    assert "line 1, column 13: the byte 0xe9" in mfg("sweep a.toml").err
