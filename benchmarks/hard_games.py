"""The default method on large, long, cold and rough games. Residuals come from plain NumPy."""

import itertools
import warnings

import agents
from benchmarks.harness import duration, in_own_process, peak_memory, publish, timed
from benchmarks.solver import attempt, row
from mfg_envs import Game, make_game, uniform_policy
from tests import oracle
from tests.made_games import rough_definition
from tests.support import SMOOTH

SIDE, STEPS = 300, 100
ROUGH_SHAPE, ROUGH_GAMES, ROUGH_SECONDS = (20, 4, 30), 4, 40


def open_grid():
    """The exploitability as a share of the uniform policy's, the time, the memory, the method."""
    game = make_game("crowd_grid", map="S" + "\n".join(["." * SIDE] * SIDE)[1:], horizon=STEPS)
    uniform = agents.exploitability(game, uniform_policy(game))
    seconds, found = timed(
        lambda: agents.solve(game, agents.Nash(), tol=uniform / 1000, time_limit=300)
    )
    return found.exploitability / uniform, seconds, peak_memory(), found.method


def rough_row(coupling):
    """Games from the first seeds on which GFP fails."""
    definitions = (rough_definition(seed, ROUGH_SHAPE, coupling) for seed in range(1000, 1012))
    hard = (
        each
        for each in definitions
        if agents.solve(Game(**each), agents.QPiRE(0.05), agents.GFP()).residual > 1e-3
    )
    attempts = [
        attempt(Game(**each), "QPiRE", 0.05, oracle.plain_game(**each), time_limit=ROUGH_SECONDS)
        for each in itertools.islice(hard, ROUGH_GAMES)
    ]
    solved = [each for each in attempts if each[0] <= 1.001e-8]
    return [
        f"rough, 20 states, coupling {coupling}",
        "QPiRE(0.05)",
        f"{len(solved)} of {len(attempts)} reach 1e-08",
        duration(max(seconds for _, seconds, _ in solved or attempts)),
        ", ".join(dict.fromkeys(method for *_, method in solved)),
    ]


def rows():
    for name in ("jam", "predator_prey"):
        yield row(name, "QPiRE(0.1)", [attempt(make_game(name), "QPiRE", 0.1)])
        yield row(name, "Nash to 1e-06", [attempt(make_game(name), "Nash", tol=1e-6)])
    for horizon in (500, 5000):
        yield row(
            f"sis, {horizon:,} steps", "Nash", [attempt(make_game("sis", horizon=horizon), "Nash")]
        )
    for cold in (0.01, 0.003):
        attempts = [attempt(make_game("sis"), name, cold) for name in SMOOTH]
        yield row("sis", f"the smooth three at {cold}", attempts)
    share, seconds, peak, method = in_own_process(open_grid)
    reached, cost = f"{share:.1e} of uniform's", f"{duration(seconds)}, {peak / 1e9:.1f} GB"
    yield [f"open {SIDE} x {SIDE} crowd_grid, {STEPS} steps", "Nash", reached, cost, method]
    yield from map(rough_row, (6, 8))


if __name__ == "__main__":
    warnings.simplefilter("ignore", agents.ConvergenceWarning)
    for name, concept in itertools.product(("jam", "predator_prey"), ("Nash", "QPiRE")):
        attempt(make_game(name), concept, 0.1, max_iter=100)  # Compile first.
    publish("hard games", ["game", "concept", "reached", "time", "by"], list(rows()))
