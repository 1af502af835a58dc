import os
import subprocess
import sys

import pytest

from tests import oracle
from tests.support import ROOT

KERNEL = """
from mfg_envs.base.compiler import kernel
@kernel
def twice(x): return 2 * x
"""


def run(*arguments, cwd=ROOT, **variables):
    command = [sys.executable, *arguments]
    done = subprocess.run(
        command, cwd=cwd, env=os.environ | variables, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_malformed_tables_pass_no_bound_of_any_array(tmp_path):
    tests = (
        "-m",
        "pytest",
        "-q",
        "-p",
        "no:cacheprovider",
        "tests/mfg_envs/engine/test_malformed.py",
    )
    assert " passed" in run(
        *tests, NUMBA_BOUNDSCHECK="1", NUMBA_OPT="0", NUMBA_CACHE_DIR=str(tmp_path)
    )


def test_a_damaged_cache_is_renewed_and_a_full_disk_is_no_harm(tmp_path):
    def hits(before=""):
        script = f"from mine import *; {before}twice(4); print(len(twice.stats.cache_hits))"
        return int(run("-c", script, cwd=tmp_path, NUMBA_CACHE_DIR=str(tmp_path / "cache")))

    (tmp_path / "mine.py").write_text(KERNEL)
    assert hits("import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (9, 9)); ") == 0
    assert hits() == 0
    for ending in ("nbi", "nbc"):
        next(tmp_path.rglob(f"mine*.{ending}")).write_bytes(b"")
        assert hits() == 0
    assert hits() == 1


def test_everything_runs_without_the_compiler():
    script = """
import agents, mfg_envs
for name in ("crowd_grid", "sis"):
    game = mfg_envs.make_game(name, horizon=3)
    for method in (agents.GFP(0.5), agents.OMD()):
        agents.solve(game, agents.RE(9.0), method, tol=1e-2)
    agents.finite_exploitability(game, mfg_envs.uniform_policy(game), 2, "monte_carlo", episodes=2)
print(agents.finite_exploitability(game, mfg_envs.uniform_policy(game), 2).limit)
"""
    plain = oracle.plain_game(**oracle.sis_definition(3))
    found = float(run("-W", "error", "-c", script, NUMBA_DISABLE_JIT="1"))
    assert found == pytest.approx(oracle.exploitability(plain, oracle.uniform(plain)))
