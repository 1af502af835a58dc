"""What the default method reaches with no tuning. Residuals are recomputed in plain NumPy."""

import itertools
import warnings

from mfglib.env import Environment

import agents
import mfg_envs
from benchmarks.harness import duration, publish, side_by_side, timed, times
from mfg_envs import Game, make_game
from tests import oracle
from tests.made_games import HARD_SIS, MFGLIB_GAMES, rough_definition
from tests.support import SMOOTH, concept_of

SEEDS = range(1000, 1100)


def attempt(game, name, temperature=None, plain=None, method=None, **options):
    concept = concept_of(name, temperature)
    seconds, found = timed(lambda: agents.solve(game, concept, method, **options))
    return oracle.residual(plain or game, found.policy, name, temperature), seconds, found.method


def row(game, concepts, attempts):
    residuals, seconds, methods = zip(*attempts, strict=True)
    reached = f"{max(*residuals, 0):.0e}".replace("0e+00", "0")
    cells = [game, concepts, reached, duration(max(seconds)), ", ".join(dict.fromkeys(methods))]
    print(*cells, flush=True)
    return cells


def rows():
    for name, temperatures in (("sis", (10,)), ("rps", (10, 0.01)), ("random", (10, 0.01))):
        cases = itertools.product(SMOOTH, temperatures)
        attempts = [attempt(make_game(name), *case) for case in cases]
        yield row(name, f"the smooth three at {', '.join(map(str, temperatures))}", attempts)
    yield row(
        "sis with MFGLib's parameters", "Nash", [attempt(make_game("sis", **HARD_SIS), "Nash")]
    )
    for name in MFGLIB_GAMES:
        game = mfg_envs.from_mfglib(getattr(Environment, name)())
        yield row(f"MFGLib's {name}", "Nash", [attempt(game, "Nash")])

    definitions = [rough_definition(seed) for seed in SEEDS]
    for name, method in [*((name, None) for name in SMOOTH), ("QPiRE", agents.GFP())]:
        attempts = [
            attempt(Game(**each), name, 0.02, oracle.plain_game(**each), method)
            for each in definitions
        ]
        solved = sum(gap <= 1.001e-8 and seconds <= 60 for gap, seconds, _ in attempts)
        slowest = duration(max(seconds for _, seconds, _ in attempts))
        yield [
            "100 rough games",
            f"{name}(0.02)",
            f"{solved} reach 1e-08",
            slowest,
            "GFP alone" if method else "various",
        ]

    plain, game = oracle.plain_game(**oracle.rps_definition()), make_game("rps")
    pairs = [
        side_by_side(
            lambda name=name: next(gap for _, gap in oracle.gfp(plain, name, 1.0) if gap <= 1e-10),
            lambda name=name: [agents.solve(game, concept_of(name), tol=1e-10) for _ in range(50)],
            rounds=5,
        )
        for name in SMOOTH
    ]
    speed = f"{times(min(50 * slow / fast for slow, fast in pairs))} plain GFP's speed"
    slowest = duration(max(fast for _, fast in pairs) / 50)
    yield ["rps", "the smooth three at 1, to 1e-10", speed, slowest, "Newton"]


if __name__ == "__main__":
    warnings.simplefilter("ignore", agents.ConvergenceWarning)
    attempt(make_game("four_rooms", horizon=2), "Nash", method=agents.OMD())  # Compile first.
    attempt(make_game("sis"), "RE", 1.0, method=agents.GFP())
    publish(
        "default solver",
        ["game", "concept", "reached", "time", "by"],
        list(rows()),
    )
