"""What `fit` returns."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mfg_envs.base.arrays import Floats, to_floats
from mfg_envs.base.display import Summarised
from mfg_envs.base.errors import check_choice

from ..concepts import Concept
from ..results.solution import Solution
from .intervals import profile_at
from .likelihood import Likelihood, Trial

_POINTS = 31


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(Summarised):
    """The equilibrium under which the observed choices are likeliest.

    Attributes:
        concept: The concept at the fitted temperature.
        lookahead: None for the whole horizon.
        temperature: Fitted, or as it was held.
        params: The game's fitted parameters.
        log_likelihood: The sum over all choices of the logarithm of their probability.
        aic: Twice the number of fitted values, less twice `log_likelihood`.
        intervals: Each fitted value's profile-likelihood interval, by name. An end that the data
            do not fix is the bound, or infinite.
        confidence: The level of the intervals.
        bootstrap: Each fitted value in each resample of the agents, by name; empty if none.
        bootstrap_intervals: Their percentile intervals.
        solutions: The equilibrium of each treatment.
        equilibria: Which one each of those is, in words.
        counts: Each treatment's choices, in the shape of its policy.
        converged: Whether the search stopped at a peak.
        failed_solves: How many solves fell short. None of them counted.
        warnings: What it warned of.
    """

    concept: Concept
    lookahead: int | None
    temperature: float
    params: dict[str, float]
    log_likelihood: float
    aic: float
    intervals: dict[str, tuple[float, float]]
    confidence: float
    bootstrap: dict[str, Floats]
    bootstrap_intervals: dict[str, tuple[float, float]]
    solutions: list[Solution]
    equilibria: list[str]
    counts: list[Floats]
    converged: bool
    failed_solves: int
    warnings: list[str]
    _source: tuple[Likelihood, Trial] | None = field(default=None, compare=False)

    def profile(self, name: str = "temperature", values: Any = None) -> tuple[Floats, Floats]:
        """Values of one fitted quantity, and the highest log-likelihood at each.

        By default they span twice its interval. Those at which no solve converges are left out.
        """
        if self._source is None:
            raise ValueError("A pickled fit has lost its games, so it has no profile: fit again.")
        likelihood, best = self._source
        unknowns = likelihood.unknowns
        j = unknowns.names.index(check_choice("fitted value", name, unknowns.names))
        if values is None:
            ends = np.array([unknowns.coordinate(j, end) for end in self.intervals[name]])
            unit = unknowns.units(best.x)[j] * (3 if j < unknowns.first_param else 0.9)
            known = np.where(np.isfinite(ends), ends, best.x[j])
            wide = np.where(
                np.isfinite(ends), 2 * ends - best.x[j], known + np.array([-unit, unit])
            )
            low, high = wide.clip(*unknowns.bounds[:, j])
            wanted = np.linspace(low, high, _POINTS)
        else:
            wanted = np.array(
                [unknowns.coordinate(j, it) for it in to_floats("values", values).ravel()]
            )
            if not np.isfinite(wanted).all():
                raise ValueError("values must be finite, and a temperature above 0.")
        found, centre = {}, best.x[j]
        for side in (np.sort(wanted[wanted < centre])[::-1], np.sort(wanted[wanted >= centre])):
            near = best
            for value in side.tolist():
                if trial := profile_at(likelihood, j, value, near):
                    found[unknowns.value(j, value)], near = trial.log_likelihood, trial
        return np.array(sorted(found)), np.array([found[value] for value in sorted(found)])

    def facts(self) -> dict[str, Any]:
        facts: dict[str, Any] = {"concept": type(self.concept).__name__}
        facts |= {} if self.concept.noise is None else {"noise": repr(self.concept.noise)}
        facts |= {} if self.lookahead is None else {"lookahead": self.lookahead}
        for name, value in {"temperature": self.temperature, **self.params}.items():
            facts[name] = value
            for kind, each in (
                ("interval", self.intervals),
                ("bootstrap", self.bootstrap_intervals),
            ):
                facts |= {f"{name}_{kind}": each[name]} if name in each else {}
        origins = list(dict.fromkeys(self.equilibria))
        return facts | {
            "confidence": self.confidence,
            "log_likelihood": self.log_likelihood,
            "aic": self.aic,
            "choices": round(sum(float(each.sum()) for each in self.counts)),
            "equilibrium": origins[0] if len(origins) == 1 else self.equilibria,
            "converged": self.converged,
        }

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_source": None}
