"""One GFP iteration, residual included, beside the same computation in plain NumPy."""

import itertools
import warnings

import numpy as np

import agents
import mfg_envs
from benchmarks.harness import at_least, at_most, duration, publish, side_by_side
from tests import oracle

CONCEPT = agents.QPiRE(1.0)


def ours(game, count):
    return lambda: agents.solve(game, CONCEPT, agents.GFP(), tol=0, max_iter=count).policy


def plain(game, count):
    return lambda: list(itertools.islice(oracle.gfp(game, "QPiRE", 1.0), count))[-1][0]


def small_game(name, definition, target):
    game, count = oracle.plain_game(**definition), 400
    tasks = [plain(game, count), ours(mfg_envs.make_game(name), count)]
    tasks.append(ours(mfg_envs.Game(**definition), count))
    numpy, data, functions = (seconds / count for seconds in side_by_side(*tasks, rounds=31))
    for form, seconds, least in (("data", data, target), ("functions", functions, 2)):
        cells = [duration(seconds), f"plain NumPy: {duration(numpy)}"]
        yield [f"{name}, as {form}", *cells, *at_least(numpy / seconds, least)]


def random_game():
    game, count = mfg_envs.make_game("random"), 400
    tables = [game.transition(t, game.initial).reshape(1000, 100) for t in range(9)]
    weights, values = np.full(1000, 1e-3), np.ones(100)

    def products():
        for _ in range(count):
            for table in tables:
                weights @ table
            for table in reversed(tables):
                table @ values

    bare, seconds = (seconds / count for seconds in side_by_side(products, ours(game, count)))
    beside = f"the bare matrix products of its two sweeps: {duration(bare)}"
    yield ["random", duration(seconds), beside, *at_most(seconds / bare, 1.5)]


if __name__ == "__main__":
    warnings.simplefilter("ignore", agents.ConvergenceWarning)
    rows = [
        *small_game("sis", oracle.sis_definition(), 30),
        *small_game("rps", oracle.rps_definition(), 15),
        *random_game(),
    ]
    publish("iteration", ["game", "one iteration", "beside", "ratio", "target", "met"], rows)
