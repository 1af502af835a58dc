"""Linear-quadratic, as MFGLib describes it after Perrin et al. (2020, arXiv:2007.03458)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..base.arrays import Floats
from ..base.errors import GameError, check_count, check_number, check_positive
from ..base.limits import check_limit
from ..base.sparse import sparse_rows
from ..model.game import Game
from .registry import catalogued

# Below this many states a dense table is the quicker to build.
_SPARSE_FROM = 64


@catalogued("LinearQuadratic-v0")
def linear_quadratic(
    radius: int = 5,
    max_push: int = 2,
    horizon: int = 4,
    sigma: float = 3.0,
    delta: float = 0.1,
    k: float = 1.0,
    q: float = 0.01,
    kappa: float = 0.5,
    terminal_cost: float = 1.0,
    initial: Sequence[float] | None = None,
) -> Game:
    """Agents on a line are drawn towards the crowd's mean, and pay to push.

    States `x`: `-radius .. radius`, by default from a uniform start. Actions `u`:
    `-max_push .. max_push`. With `m` the mean position, the next state is
    `x + (k (m - x) + u) delta + sigma e sqrt(delta)`, rounded and clipped. The noise `e` takes
    the values `-3 sigma, .., 3 sigma` with standard normal weights. A step pays
    `(-u^2 / 2 + q u (m - x) - kappa (m - x)^2 / 2) delta`, and the last one
    `-terminal_cost (m - x)^2 / 2`. The defaults are MFGLib's.

    The rounding makes the game discontinuous in the mean field, so an equilibrium may not exist.
    """
    if horizon is None:
        raise GameError(
            "linear_quadratic pays differently at its last step, so it needs a horizon."
        )
    radius, max_push = check_count("radius", radius, 0), check_count("max_push", max_push, 0)
    entries = 7 * (2 * radius + 1) * (2 * max_push + 1)
    kind = "entries in a table that is rebuilt at each step"
    check_limit(entries, kind, "This game", "Lower its radius or max_push.")
    places, pushes = np.arange(-radius, radius + 1), np.arange(-max_push, max_push + 1)
    delta, noise = (
        check_positive("delta", delta),
        np.arange(-3, 4) * check_number("sigma", sigma, 0),
    )
    chances = np.exp(-(noise**2) / 2)
    dynamics = _Dynamics(
        places.astype(float),
        check_number("k", k) * delta,
        (places * (1 - k * delta))[:, None, None]
        + pushes[:, None] * delta
        + sigma * noise * delta**0.5,
        np.tile(chances / chances.sum(), (places.size, pushes.size, 1)),
    )
    effort, pull = -delta * pushes**2 / 2, delta * check_number("q", q) * pushes
    kappa, terminal_cost = map(check_number, ("kappa", "terminal_cost"), (kappa, terminal_cost))
    return Game(
        horizon,
        np.full(places.size, 1 / places.size) if initial is None else initial,
        pushes.size,
        dynamics,
        _Costs(dynamics.places, effort, pull, delta * kappa / 2, terminal_cost / 2, horizon),
        state_names=list(map(str, places)),
        action_names=list(map(str, pushes)),
    )


@dataclass
class _Dynamics:
    places: Floats
    attraction: float
    landing: Floats
    chances: Floats

    def __call__(self, t: int, mu: Floats) -> Any:
        n = self.places.size
        # Landings fall on exact halves. Rounding twice keeps the last bit from deciding them.
        landing = (self.landing + self.attraction * (self.places @ mu)).round(9)
        reached = (np.rint(landing).astype(np.int64) + n // 2).clip(0, n - 1)
        if n >= _SPARSE_FROM:
            return sparse_rows(reached, self.chances, n)
        cells = reached.reshape(-1, 7) + np.arange(0, reached.size // 7 * n, n)[:, None]
        table = np.bincount(cells.ravel(), self.chances.ravel(), len(cells) * n)
        return table.reshape(n, -1, n)


@dataclass
class _Costs:
    places: Floats
    effort: Floats
    pull: np.ndarray
    running: float
    terminal: float
    horizon: int

    def __call__(self, t: int, mu: Floats) -> Floats:
        gap = (self.places @ mu - self.places)[:, None]
        if t == self.horizon - 1:
            return np.repeat(-self.terminal * gap**2, self.effort.size, axis=1)
        return self.effort + gap * (self.pull - self.running * gap)
