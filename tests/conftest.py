import gc
import os
import signal

# Two test processes share the cores, and pictures must need no display.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["MPLBACKEND"] = "Agg"

from types import SimpleNamespace

import pytest
from hypothesis import settings

from agents.cli import main
from agents.experiments import runs

settings.register_profile("quick", max_examples=25, derandomize=True, deadline=None, database=None)
settings.load_profile("quick")
# A shell's background job starts with Ctrl-C ignored, and some tests press it.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_collection_finish():
    """The libraries hold a million objects, which each full collection would visit."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture
def mfg(capsys, tmp_path, monkeypatch):
    """Runs the command line in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(command):
        with pytest.raises(SystemExit) as stop:
            main(command.split())
        printed = capsys.readouterr()
        return SimpleNamespace(code=stop.value.code, out=printed.out, err=printed.err)

    return run


@pytest.fixture
def solves(monkeypatch):
    """The cases that this process has solved."""
    done, solve = [], runs._solve
    monkeypatch.setattr(runs, "_solve", lambda job: done.append(job) or solve(job))
    return done
