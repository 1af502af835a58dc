"""The default method on the catalogue, alone and beside the simple methods."""

import itertools
import os
import warnings
from statistics import median

import agents
from benchmarks.harness import duration, publish, timed, verdict
from benchmarks.solver import attempt
from mfg_envs import make_game
from tests.support import SMOOTH, concept_of

GAMES = [
    *("beach_bar", "building_evacuation", "crowd_grid", "equilibrium_price", "four_rooms"),
    *("garnet", "left_right", "linear_quadratic", "random", "rps", "sis"),
]
CASES = [("Nash", None), *itertools.product(SMOOTH, (1, 0.1, 0.02))]
GRACE = 0.2


def slowdown(game, name, temperature, seconds):
    """The default's time, less the grace, over the quickest simple method's that converges.

    A method is cut off at half the default's time, so a ratio below 2 is not measured.
    """
    worst = 0.0
    for method in (agents.GFPI(), agents.GFP(), agents.OMD()):
        if seconds > GRACE and (name in ("Nash", "RE") or not isinstance(method, agents.OMD)):
            concept = concept_of(name, temperature)
            its, found = timed(
                lambda m=method, c=concept: agents.solve(game, c, m, time_limit=seconds / 2)
            )
            worst = max(worst, (seconds - GRACE) / its if found.converged else 0.0)
    return worst


def rows():
    for name in GAMES:
        game = make_game(name)
        for concept in ("Nash", *SMOOTH):  # Compile first.
            agents.solve(game, concept_of(concept, 0.02), max_iter=40)
        residuals, seconds, methods = zip(*(attempt(game, *case) for case in CASES), strict=True)
        solved = sum(residual <= 1.001e-8 for residual in residuals)
        worst = max(slowdown(game, *case, s) for case, s in zip(CASES, seconds, strict=True))
        cells = [name, solved, duration(median(seconds)), duration(max(seconds))]
        cells += [", ".join(dict.fromkeys(methods)), "10 s, and 2x a simple method's time"]
        cells += [verdict(solved == len(CASES) and max(seconds) <= 10 and worst <= 2)]
        print(*cells, flush=True)
        yield cells


if __name__ == "__main__":
    warnings.simplefilter("ignore", agents.ConvergenceWarning)
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    header = ["game", "of 10 reach 1e-8", "median", "slowest", "by", "target", "met"]
    publish("catalogue", header, list(rows()))
