import subprocess
import sys
import tracemalloc

import numpy as np
import pytest

import agents
import mfg_envs
from mfg_envs import Game, make_game
from mfg_envs.base import memory
from mfg_envs.base.limits import LIMITS
from tests.support import ROOT

SIS = make_game("sis", horizon=2)
POLICY = mfg_envs.uniform_policy(SIS)


@pytest.mark.parametrize(
    "request_",
    [
        lambda: Game(3, [1], 10**12, np.ones((1, 1, 1)), [[0]]),
        lambda: make_game("linear_quadratic", radius=10**6),
        lambda: make_game("linear_quadratic", max_push=10**9),
        lambda: make_game("beach_bar", n_states=10**9),
        lambda: make_game("garnet", n_states=10**9),
        lambda: make_game("building_evacuation", floors=10**7),
        lambda: make_game("equilibrium_price", max_output=10**5, max_order=10**5),
        lambda: agents.solve(make_game("sis", horizon=10**8), agents.Nash()),
        lambda: agents.solve_receding(make_game("sis", horizon=10**8), agents.Nash(), lookahead=2),
        lambda: mfg_envs.MeanFieldEnv("sis", horizon=10**8),
        lambda: mfg_envs.simulate(SIS, POLICY, 2, episodes=10**12),
        lambda: agents.finite_exploitability(SIS, POLICY, 2, "monte_carlo", episodes=10**12),
        lambda: mfg_envs.as_policy(SIS, lambda observation: 0, samples=10**12),
        lambda: agents.SampledNoise(np.random.Generator.normal, draws=10**12),
        lambda: agents.QLearning(steps=10**12),
        lambda: agents.SB3Agent(print, steps=10**12),
        lambda: agents.SB3Agent(print, first_steps=10**12),
        lambda: agents.sweep("sis", out="never", workers=10**6),
    ],
)
def test_a_request_past_a_limit_is_refused_unallocated_on_any_machine(request_, monkeypatch):
    monkeypatch.setattr(memory, "available_memory", lambda: np.inf)
    tracemalloc.start()
    try:
        with pytest.raises(MemoryError, match=r"asks for [\d,]+ .*, and the limit is [\d,]+"):
            request_()
        assert tracemalloc.get_traced_memory()[1] < 1e7
    finally:
        tracemalloc.stop()


def test_the_docs_state_each_limit():
    page = (ROOT / "docs/limits.md").read_text()
    assert [kind for kind, most in LIMITS.items() if f"| {kind} | {most:,} |" not in page] == []


@pytest.mark.parametrize(
    ("own", "files"),
    [
        ("0::/", {"memory.max": 10**10, "memory.stat": "anon 9000000000\nfile 900"}),
        (
            "0::/slurm/job/step",
            {
                "slurm/job/memory.max": 10**10,
                "slurm/job/memory.stat": "anon 9000000000",
                "slurm/job/step/memory.max": "max",
            },
        ),
        (
            "5:cpu,cpuacct:/other\n4:memory:/docker/abc",
            {
                "memory/memory.limit_in_bytes": 10**10,
                "memory/memory.stat": "rss 1\ntotal_rss 9000000000",
            },
        ),
    ],
)
def test_the_guard_sees_a_control_group(own, files, tmp_path, monkeypatch):
    for name, text in {**files, "own": own}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    monkeypatch.setattr(memory, "_OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(memory, "_GROUPS", tmp_path)
    with pytest.raises(MemoryError, match=r"needs about 1\.6 GB, and 1\.0 GB is free"):
        make_game("random", n_states=1000)


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux enforces this limit.")
def test_the_guard_sees_ulimit():
    script = (
        "import mfg_envs, psutil, resource\n"
        "most = psutil.Process().memory_info().vms + 10**9\n"
        "resource.setrlimit(resource.RLIMIT_AS, (most, most))\n"
        "mfg_envs.make_game('random', n_states=1000)"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "needs about 1.6 GB, and 1.0 GB is free" in done.stderr
