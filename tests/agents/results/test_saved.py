import errno
import json
import subprocess
import sys
import threading

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_equal

import agents
from agents import GFP, RE, FormatError, QPiRE, Solution
from agents.results import solution as solution_module
from mfg_envs import Game, make_game
from mfg_envs.base.files import replacing
from tests.support import DATA, cut_short, reference_cases

SAMPLE = DATA / "solution_v1.npz"


def contents(solution):
    return {k: list(map(contents, v)) if k == "windows" else v for k, v in vars(solution).items()}


def rewritten(path, drop=(), **changes):
    with np.load(SAMPLE) as file:
        arrays = {name: file[name] for name in file if name not in drop}
    header = json.loads(str(arrays["header"])) | changes.pop("header", {})
    np.savez(path, **arrays | {"header": json.dumps(header)} | changes)
    return path


@pytest.mark.parametrize("name", ["equilibrium_price", "crowd_grid", "rps"])
@pytest.mark.parametrize("lookahead", [None, 3])
def test_a_solution_comes_back_whole(name, lookahead, tmp_path):
    game, options = make_game(name, horizon=5), {"seed": 7, "record": ["value", RE(2.0)]}
    if lookahead:
        solution = agents.solve_receding(game, RE(2.0), lookahead=lookahead, **options)
    else:
        solution = agents.solve(game, RE(2.0), **options)
    solution.save(tmp_path / "no suffix")
    loaded = Solution.load(tmp_path / "no suffix")
    assert type(loaded) is type(solution)
    assert_equal(contents(loaded), contents(solution))
    assert (loaded.game_name, loaded.game_params["horizon"], loaded.settings["seed"]) == (
        name,
        5,
        7,
    )


def test_the_version_1_sample_opens_and_serves_as_a_warm_start():
    case, loaded = reference_cases("receding")[1], Solution.load(SAMPLE)
    assert_allclose(loaded.policy, case["policy"], atol=1e-7)
    assert (loaded.lookahead, len(loaded.windows), loaded.settings["concept"]) == (3, 8, "RE")
    game = make_game(loaded.game_name, **loaded.game_params)
    assert agents.solve_receding(game, RE(1.0), lookahead=3, warm_start=SAMPLE).iterations == 0


@given(st.floats(0, 1, exclude_max=True))
def test_a_truncated_file_is_named_as_such(tmp_path_factory, share):
    whole, path = SAMPLE.read_bytes(), tmp_path_factory.mktemp("cut") / "cut.npz"
    path.write_bytes(whole[: int(share * len(whole))])
    with pytest.raises(FormatError, match=r"cut\.npz is truncated or damaged"):
        Solution.load(path)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"header": {"format_version": 3}}, "version 3, and this release reads up to 2. Upgrade"),
        ({"header": {"format": "other"}}, "not an mfg-toolkit solution"),
        ({"header": {"settings": None}}, "damaged"),
        ({"drop": ["flow"]}, "lacks 'flow'"),
        ({"policy": np.ones((2, 2))}, "do not fit together"),
        ({"policy": np.full((10, 4, 3), np.nan)}, "not finite"),
    ],
)
def test_a_changed_file_is_refused_with_the_cause(changes, message, tmp_path):
    with pytest.raises(FormatError, match=message):
        Solution.load(rewritten(tmp_path / "a.npz", **changes))


def test_foreign_files_are_named_as_such(tmp_path):
    np.savez(tmp_path / "a.npz", policy=np.ones(3))
    np.save(tmp_path / "b.npy", np.ones(3))
    (tmp_path / "c.txt").write_text("policy")
    for path in tmp_path.iterdir():
        with pytest.raises(FormatError, match="not an mfg-toolkit solution"):
            Solution.load(path)


def test_opening_a_file_runs_no_code_from_it(tmp_path, mfg):
    marker = tmp_path / "ran"

    class Trap:
        def __reduce__(self):
            return marker.touch, ()

    with pytest.raises(FormatError):
        Solution.load(rewritten(tmp_path / "a.npz", policy=np.array([Trap()])))
    (tmp_path / "trap.py").write_text(f"open({str(marker)!r}, 'w')")
    rewritten(tmp_path / "b.npz", header={"game_name": "trap.py:game"})
    assert "Unknown game" in mfg("validate b.npz").err
    assert mfg("plot b.npz").code == 0
    assert not marker.exists()


def test_a_full_disk_leaves_the_earlier_file_whole(tmp_path, monkeypatch):
    def run_out(file, **arrays):
        file.write(b"PK half")
        raise OSError(errno.ENOSPC, "No space left on device")

    (path := tmp_path / "a.npz").write_bytes(b"earlier")
    monkeypatch.setattr(np, "savez", run_out)
    with pytest.raises(OSError, match=r"No space.*a\.npz"):
        Solution.load(SAMPLE).save(path)
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"earlier"]


def test_a_kill_in_mid_write_leaves_the_earlier_file_whole(tmp_path):
    (path := tmp_path / "a.npz").write_bytes(b"earlier")
    script = "import os, agents; os.fsync = lambda _: os._exit(9); "
    script += f"agents.Solution.load({str(SAMPLE)!r}).save({str(path)!r})"
    assert subprocess.call([sys.executable, "-c", script]) == 9
    assert path.read_bytes() == b"earlier"
    assert len(list(tmp_path.iterdir())) == 2
    with replacing(path) as file:  # A writer that is alive keeps its draft.
        Solution.load(SAMPLE).save(path)
        file.write(b"later")
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"later"]


@cut_short
def test_a_killed_run_resumes_as_if_nothing_had_happened(tmp_path):
    script = """
import os, sys, agents, mfg_envs
agents.equilibrium.checkpoint._SHARE_OF_TIME = 1e9
agents.solve(
    mfg_envs.make_game("rps", horizon=4), agents.QPiRE(1.0), agent=agents.ExpectedSARSA(steps=2000),
    max_iter=8, checkpoint=sys.argv[1], callback=lambda now: now.iteration == 5 and os._exit(9),
)"""
    path = tmp_path / "run.npz"
    assert subprocess.call([sys.executable, "-c", script, path]) == 9
    game, seen = make_game("rps", horizon=4), []
    options = {"agent": agents.ExpectedSARSA(steps=2000), "max_iter": 8}
    resumed = agents.solve(game, QPiRE(1.0), checkpoint=path, callback=seen.append, **options)
    unbroken = agents.solve(game, QPiRE(1.0), seed=resumed.settings["seed"], **options)
    assert seen[0].iteration == 4
    assert_equal(contents(resumed), contents(unbroken))


@cut_short
@pytest.mark.parametrize("method", [GFP(None), agents.OMD(0.1)])
@pytest.mark.parametrize("schedule", ["sequential", "parallel"])
def test_receding_runs_resume_too(method, schedule, tmp_path):
    def run(max_iter, **options):
        game = make_game("sis", horizon=4)
        return agents.solve_receding(
            game, RE(1.0), method, lookahead=3, schedule=schedule, max_iter=max_iter, **options
        )

    def press(now):
        if now.iteration == 4:
            raise KeyboardInterrupt

    with pytest.raises(agents.Interrupted):
        run(9, checkpoint=tmp_path / "run.npz", callback=press)
    assert_equal(contents(run(9, checkpoint=tmp_path / "run.npz")), contents(run(9)))


@cut_short
def test_a_checkpoint_of_another_run_is_refused_and_kept(tmp_path):
    path = tmp_path / "run.npz"
    agents.solve(make_game("sis"), RE(1.0), GFP(), max_iter=3, checkpoint=path)
    before = path.read_bytes()
    with pytest.raises(ValueError, match="another game and concept"):
        agents.solve(make_game("sis", recovery_rate=0.3), RE(2.0), GFP(), checkpoint=path)
    assert path.read_bytes() == before


class Mine(agents.ExactAgent):
    def __init__(self, steps):
        self._steps, self.calls = steps, 0

    def respond(self, env, concept, policy):
        self.calls += 1
        return super().respond(env, concept, policy)


@cut_short
def test_a_checkpoint_tells_agents_apart_by_their_private_settings(tmp_path):
    def run(agent, max_iter):
        options = {"agent": agent, "max_iter": max_iter, "checkpoint": tmp_path / "run.npz"}
        agents.solve(make_game("sis", horizon=3), RE(1.0), **options)
        return agent.calls

    assert run(agent := Mine(200), 2) == 2
    assert (run(agent, 3), run(Mine(200), 4)) == (3, 1)  # As the run left it, and as it began.
    with pytest.raises(ValueError, match="another agent"):
        run(Mine(100_000), 4)


@cut_short
def test_a_checkpoint_sees_a_threshold_that_no_probe_would_cross(tmp_path):
    config = {"beds": 0.15}
    game = Game(2, [1, 0], 1, np.eye(2)[:, None], lambda t, mu: [[0], [mu[1] > config["beds"]]])
    agents.solve(game, RE(1.0), checkpoint=tmp_path / "run.npz")
    config["beds"] += 1e-9
    with pytest.raises(ValueError, match="another game"):
        agents.solve(game, RE(1.0), checkpoint=tmp_path / "run.npz")


@cut_short
def test_a_run_that_cannot_be_fingerprinted_begins_again_and_spares_the_file(tmp_path):
    game, options = make_game("sis", horizon=3), {"max_iter": 2, "checkpoint": tmp_path / "a.npz"}
    agents.solve(game, RE(1.0), agent=Mine(1), **options)
    before, agent = options["checkpoint"].read_bytes(), Mine(threading.Lock())
    with pytest.warns(UserWarning, match="agent cannot be fingerprinted.*_thread.lock"):
        agents.solve(game, RE(1.0), agent=agent, **options)
    assert (agent.calls, options["checkpoint"].read_bytes()) == (2, before)


@cut_short
@pytest.mark.parametrize("name", ["policy", "best", "memory/mass"])
def test_an_edited_checkpoint_never_reaches_a_kernel(name, tmp_path):
    options = {"max_iter": 2, "checkpoint": tmp_path / "a.npz"}
    agents.solve(make_game("sis"), RE(1.0), GFP(), **options)
    arrays = dict(np.load(options["checkpoint"]))
    np.savez(options["checkpoint"], **arrays | {name: arrays[name][:1]})
    with pytest.raises(FormatError, match=r"damaged.*has shape"):
        agents.solve(make_game("sis"), RE(1.0), GFP(), **options)


def test_loading_looks_at_each_array_a_fixed_number_of_times(tmp_path, monkeypatch):
    def looks(horizon):
        game = make_game("sis", horizon=horizon)
        agents.solve_receding(game, RE(1.0), lookahead=1).save(tmp_path / "a.npz")
        counts.clear()
        assert len(Solution.load(tmp_path / "a.npz").windows) == horizon
        return sum(counts)

    counts, under = [], solution_module.under
    monkeypatch.setattr(solution_module, "under", lambda k, a: counts.append(len(a)) or under(k, a))
    assert looks(100) < 10.1 * looks(10)
