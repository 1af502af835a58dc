"""`equilibria`: the distinct equilibria that a search from many starts finds."""

import itertools
import warnings
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from mfg_envs import Game, as_policy
from mfg_envs.base.arrays import Floats
from mfg_envs.base.errors import check_count, check_positive, check_seed, warn
from mfg_envs.model.game import check_game

from ..concepts import Concept
from ..results.solution import Solution
from .methods.auto import Local
from .outcome import ConvergenceWarning
from .solve import solve


def equilibria(
    game: Game,
    concept: Concept,
    *,
    starts: int | Iterable[Any] = 50,
    seed: int | None = 0,
    tol: float = 1e-8,
    apart: float = 1e-3,
    time_limit: float | None = None,
) -> list[Solution]:
    """The distinct equilibria that it finds, highest `value` first. There may be others.

    It runs the default solver, and then methods that stay near each start. Every solution in the
    list has converged. If none did, the list is empty, with a `ConvergenceWarning`.

    Args:
        game: The game.
        concept: The concept.
        starts: How many random policies to start from; or a list of policies or solutions.
        seed: Fixes the random starts.
        tol: The residual that counts as an equilibrium.
        apart: Two equilibria are distinct if some entry of their flows differs by more.
        time_limit: Seconds for each start.
    """
    check_game(game)
    apart, rng = check_positive("apart", apart), np.random.default_rng(check_seed(seed))
    found: list[Solution] = []
    policies: Iterable[Floats]
    if isinstance(starts, Iterable) and not isinstance(starts, str):
        policies = [as_policy(game, start) for start in starts]
    else:
        count = check_count("starts", starts, 0)
        policies = itertools.islice(_random_starts(game, rng, found), count)
    for start in itertools.chain([None], policies):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Not converged", ConvergenceWarning)
            method = None if start is None else Local()
            new = solve(game, concept, method, tol=tol, time_limit=time_limit, warm_start=start)
        if new.converged and all(_apart(new, old) > apart for old in found):
            found.append(new)
    if not found:
        advice = "Try more starts, a looser tol, or a longer time_limit."
        warn(f"No start reached an equilibrium within tol={tol:g}. {advice}", ConvergenceWarning)
    return sorted(found, key=lambda solution: -solution.value)


def _random_starts(game: Game, rng: np.random.Generator, found: list[Solution]) -> Iterator[Floats]:
    """Nearly pure policies. Two in three are blended with one that was `found`, shifted in time."""
    for count in itertools.count():
        lasting = rng.normal(size=game.legal.shape)
        passing = rng.uniform(0, 2) * rng.normal(size=(game.rules.rows.size, *game.legal.shape))
        policy = np.exp(3 * (lasting + passing)) * game.legal
        policy /= policy.sum(axis=2, keepdims=True)
        if found and count % 3:
            known = np.roll(found[rng.integers(len(found))].policy, rng.integers(-3, 4), axis=0)
            policy = known + rng.uniform() ** 3 * (policy - known)
        yield policy


def _apart(one: Solution, other: Solution) -> float:
    ends = [getattr(solution.flow, "final", None) for solution in (one, other)]
    at_the_end = 0.0 if ends[0] is None or ends[1] is None else abs(ends[0] - ends[1]).max()
    return float(max(abs(one.flow - other.flow).max(), at_the_end))
