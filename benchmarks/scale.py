"""How time and memory grow on open grids, and how near the largest is to the memory's speed."""

import time
import warnings

import numpy as np

import agents
import mfg_envs
from benchmarks.harness import (
    duration,
    in_own_process,
    peak_memory,
    publish,
    side_by_side,
    times,
    verdict,
)
from mfg_envs.base import threads


def measure(side, horizon):
    """An iteration's seconds, a run's peak bytes, and the least bytes that an iteration moves."""
    warnings.simplefilter("ignore", agents.ConvergenceWarning)
    agents.solve(mfg_envs.make_game("crowd_grid"), agents.RE(1.0), agents.GFP(), max_iter=1)
    before, stamps = peak_memory(), []
    game = mfg_envs.make_game("crowd_grid", map="\n".join(["." * side] * side), horizon=horizon)
    options = {"max_iter": 6, "tol": 0, "callback": lambda _: stamps.append(time.perf_counter())}
    agents.solve(game, agents.RE(1.0), agents.GFP(), **options)
    # Two sweeps read the table. Eight passes read or write a policy: forward, the average's
    # three, backward, the distance's two, and the rewards.
    table = game.transition(0, game.initial).nnz * 12 + game.legal.size * 8
    traffic = horizon * (2 * table + 8 * 8 * game.legal.size)
    return np.median(np.diff(stamps)), peak_memory() - before, traffic


def measure_alone(side, horizon):
    with threads.one_thread():
        return measure(side, horizon)


def bandwidth():
    """Bytes read and written in a second by copies on two threads."""
    source, target = np.ones((2, 2, 50_000_000))
    (seconds,) = side_by_side(
        lambda: threads.in_threads(lambda i: np.copyto(target[i], source[i]), 2)
    )
    return 2 * source.nbytes / seconds


if __name__ == "__main__":
    seconds, peak, traffic = in_own_process(measure, 500, 100)
    size = f"{peak / 1e9:.2f} GB"
    rows = [
        [
            "500 x 500, horizon 100",
            duration(seconds),
            size,
            "",
            "within 8 GB",
            verdict(peak < 7.8e9),
        ]
    ]
    for label, smaller in (
        ("a tenth of the states", (158, 100)),
        ("a tenth of the horizon", (500, 10)),
    ):
        its_seconds, its_peak, _ = in_own_process(measure, *smaller)
        growth = (seconds / its_seconds, peak / its_peak)
        cells = [
            duration(its_seconds),
            f"{its_peak / 1e9:.2f} GB",
            "{} the time, {} the memory".format(*map(times, growth)),
        ]
        rows.append([label, *cells, "at most 13x", verdict(max(growth) <= 13)])
    alone = in_own_process(measure_alone, 500, 100)[0]
    rows.append(
        ["on one thread", duration(alone), "", f"{seconds / alone:.0%} of the time", "", ""]
    )
    floor = traffic / (speed := bandwidth())
    label = f"moving its {traffic / 1e9:.0f} GB at the {speed / 1e9:.0f} GB/s of a copy"
    rows.append([label, duration(floor), "", f"{times(seconds / floor)} the time", "", ""])
    publish(
        "scale", ["grid", "one iteration", "memory", "the first row takes", "target", "met"], rows
    )
