"""Quantal choice under any noise: the probability that `q(u) + noise(u)` is the largest."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mfg_envs.base.arrays import Floats, to_floats
from mfg_envs.base.errors import check_count
from mfg_envs.base.limits import check_size
from mfg_envs.base.memory import require_memory

# Quantiles run over expit(-25 .. 25). What lies beyond weighs under 3e-11.
_EDGES = np.array([-25.0, -17, -11, -7, -4, -2, 0, 2, 4, 7, 11, 17, 25])
_PANEL_ERROR = 2e-12
_MOST_HALVINGS = 45
_NUMBERS_AT_ONCE = 2_000_000


@dataclass(frozen=True)
class SampledNoise:
    """Noise that may be correlated across actions, stood in for by a fixed sample.

    The choice probabilities are multiples of `1 / draws`, so a residual below that is luck.

    Args:
        sampler: `sampler(rng, (draws, A))` returns an array of that shape. A multivariate SciPy
            distribution serves too.
        draws: The size of the sample.
        seed: Fixes the sample.
    """

    sampler: Any
    draws: int = 20_000
    seed: int = 0
    _samples: dict[int, Floats] = field(default_factory=dict, init=False, compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "draws", check_size("draws", self.draws, "draws"))
        object.__setattr__(self, "seed", check_count("seed", self.seed, 0))

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_samples": {}}

    def __repr__(self) -> str:
        name = getattr(self.sampler, "__name__", type(self.sampler).__name__)
        return f"SampledNoise({name}, draws={self.draws}, seed={self.seed})"

    def choose(self, q: Floats) -> Floats:
        """Choice probabilities for `q` of shape `(rows, A)`. Ties share a draw equally."""
        sample = self._sample(q.shape[1])
        result = np.empty_like(q)
        for row, values in enumerate(q):
            seen = sample + values[:, None]
            wins = seen == seen.max(axis=0)
            result[row] = (wins / wins.sum(axis=0)).mean(axis=1)
        return result

    def _sample(self, n_actions: int) -> Floats:
        if n_actions not in self._samples:
            require_memory(40 * self.draws * n_actions, "The noise sample", "Use fewer draws.")
            rng, shape = np.random.default_rng(self.seed), (self.draws, n_actions)
            if hasattr(self.sampler, "rvs"):
                drawn = self.sampler.rvs(size=self.draws, random_state=rng)
            else:
                drawn = self.sampler(rng, shape)
            sample = to_floats("The noise sample", drawn)
            if sample.shape != shape:
                raise ValueError(f"The noise sample has shape {sample.shape}, not {shape}.")
            if not np.isfinite(sample).all():
                raise ValueError("The noise sample holds NaN or infinity.")
            self._samples[n_actions] = sample.T.copy()
        return self._samples[n_actions]


@dataclass(frozen=True)
class IndependentNoise:
    """The same continuous law for each action, independently.

        P(u) = int_0^1 prod_{v != u} F(F^-1(p) + q(u) - q(v)) dp

    SciPy's vector quadratures refine all integrals wherever any one needs it. Here each has its
    kinks in other places, so each is refined alone.
    """

    law: Any

    def __post_init__(self) -> None:
        try:
            median = self._quantile(0.5)
        except TypeError as error:
            raise ValueError(f"noise needs its shape parameters, as in t(df=3): {error}") from None
        if np.ndim(median) or not np.isfinite(median):
            raise ValueError(
                f"noise must be one law with valid parameters; its median is {median}."
            )

    def __repr__(self) -> str:
        if not hasattr(self.law, "dist"):
            return str(getattr(self.law, "name", self.law))
        given = [*map(str, self.law.args), *(f"{k}={v}" for k, v in self.law.kwds.items())]
        return f"{self.law.dist.name}({', '.join(given)})"

    def choose(self, q: Floats) -> Floats:
        """Choice probabilities for `q` of shape `(rows, A)`, with -inf for illegal actions."""
        rows, actions = np.nonzero(np.isfinite(q))
        rivals = (actions[:, None] + np.arange(1, q.shape[1])) % q.shape[1]
        leads = q[rows, actions, None] - q[rows[:, None], rivals]
        parts = np.array_split(leads, 1 + leads.size * 300 // _NUMBERS_AT_ONCE)
        result = np.zeros_like(q)
        result[rows, actions] = np.concatenate([self._integrate(part) for part in parts])
        return result / result.sum(axis=1, keepdims=True)

    @property
    def _quantile(self) -> Callable[..., Any]:
        return self.law.ppf if hasattr(self.law, "ppf") else self.law.icdf

    def _integrate(self, leads: Floats) -> Floats:
        """Halve each panel until the halves agree with the whole."""
        owner = np.repeat(np.arange(len(leads)), _EDGES.size - 1)
        low, width = np.tile(_EDGES[:-1], len(leads)), np.tile(np.diff(_EDGES), len(leads))
        whole, totals = self._panels(leads[owner], low, width), np.zeros(len(leads))
        for _ in range(_MOST_HALVINGS):
            owner, width = np.repeat(owner, 2), np.repeat(width / 2, 2)
            low = np.repeat(low, 2) + width * (np.arange(width.size) % 2)
            halves = self._panels(leads[owner], low, width)
            done = np.repeat(abs(halves[::2] + halves[1::2] - whole) <= _PANEL_ERROR, 2)
            totals += np.bincount(owner[done], halves[done], len(leads))
            owner, low, width, whole = owner[~done], low[~done], width[~done], halves[~done]
            if not owner.size:
                return totals
            if owner.size > 2000 * len(leads) or not np.isfinite(whole).all():
                break
        raise ValueError(
            f"The cdf of the noise {self} is too rough to integrate: use SampledNoise."
        )

    def _panels(self, leads: Floats, low: Floats, width: Floats) -> Floats:
        nodes, weights = _lobatto()
        # Panels recur across integrals, and the quantile function is the dearest part.
        distinct, inverse = np.unique(low + 1j * width, return_inverse=True)
        p = 1 / (1 + np.exp(-distinct.real[:, None] - distinct.imag[:, None] * nodes))
        with np.errstate(over="ignore", under="ignore"):
            beats = self.law.cdf(self._quantile(p)[inverse, :, None] + leads[:, None, :])
        return (beats.prod(axis=2) * (p * (1 - p))[inverse]) @ weights * width


@functools.cache
def _lobatto(order: int = 10) -> tuple[Floats, Floats]:
    """Gauss-Lobatto on [0, 1]. It includes the ends, so no rise of a monotone integrand hides."""
    polynomial = np.polynomial.Legendre.basis(order)
    nodes = np.concatenate([[-1.0], polynomial.deriv().roots().real, [1.0]])
    return (nodes + 1) / 2, 1 / (order * (order + 1) * polynomial(nodes) ** 2)


def as_noise(noise: Any) -> SampledNoise | IndependentNoise | None:
    """The noise law that a user's argument stands for."""
    if noise is None or isinstance(noise, SampledNoise | IndependentNoise):
        return noise
    kinds = {kind.__name__ for kind in type(getattr(noise, "dist", noise)).__mro__}
    if kinds & {"rv_discrete", "DiscreteDistribution"}:
        raise ValueError("noise must be continuous: a discrete law leaves ties between actions.")
    if hasattr(noise, "cdf") and (hasattr(noise, "ppf") or hasattr(noise, "icdf")):
        return IndependentNoise(noise)
    if callable(noise) or hasattr(noise, "rvs"):
        return SampledNoise(noise)
    raise ValueError(
        "noise must be a continuous SciPy distribution, such as scipy.stats.norm(), or a function "
        f"sampler(rng, shape); not {noise!r}."
    )
