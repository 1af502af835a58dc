"""What is known of one agent's gain among N."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mfg_envs.base.arrays import Floats
from mfg_envs.base.display import Summarised
from mfg_envs.many_agents.census import Census

from ..induced_mdp import InducedMDP
from ..populations import scores_of


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FiniteExploitability(Summarised):
    """What one of `n_agents` can gain by a policy of time and own state, as the paper defines it.

    Attributes:
        n_agents: N.
        value: One agent's return when all N play the policy.
        lower: The gain of `deviation`: exact, or an unbiased estimate, which may be negative.
        upper: An upper bound on the gain: exact, or for "bracket" an estimate whose mean is one.
            None where only a lower bound is known.
        interval: A 95% interval for `lower`. An exact one has no width.
        upper_interval: The same for `upper`, if there is one.
        limit: The exploitability with infinitely many agents.
        deviation: The best policy found, `(T, S, A)`.
        method: "independent", "exact", "bracket", "monte_carlo" or "pettingzoo".
        episodes: The size of the scoring sample; 0 if exact.
        by_population: For several populations, each one's own result. The figures above are then
            their means by share.
    """

    n_agents: int
    value: float
    lower: float
    upper: float | None
    interval: tuple[float, float]
    limit: float
    deviation: Floats
    method: str
    episodes: int
    upper_interval: tuple[float, float] | None = None
    by_population: dict[str, "FiniteExploitability"] = dataclasses.field(default_factory=dict)

    @property
    def bracket(self) -> tuple[float, float]:
        """Where the gain lies, surely or at 95%. Without an upper bound it ends at infinity."""
        return max(self.interval[0], 0.0), self.upper_interval[
            1
        ] if self.upper_interval else math.inf

    @property
    def verdict(self) -> str:
        """What is known of the gain, in words."""
        low, high = self.bracket
        if self.upper is None:
            found = f"at least {low:.4g} (95%)" if low > 0 else "no gain was found"
            return f"lower bound only: {found}; a better deviation may exist"
        if self.episodes:
            return f"between {low:.4g} and {high:.4g} (95%)"
        return f"exactly {low:.4g}" if low == high else f"surely between {low:.4g} and {high:.4g}"

    def facts(self) -> dict[str, Any]:
        facts = {k: v for k, v in vars(self).items() if k not in ("deviation", "by_population")}
        each = {name: its.facts() for name, its in self.by_population.items()}
        return {"verdict": self.verdict} | facts | ({"by_population": each} if each else {})


class Estimate(NamedTuple):
    """A number, and the half width of its 95% interval."""

    mean: float
    margin: float = 0.0

    @classmethod
    def of(cls, sample: Any, least_margin: float = 0.0) -> "Estimate":
        from scipy.special import stdtrit

        margin = stdtrit(len(sample) - 1, 0.975) * np.std(sample, ddof=1) / len(sample) ** 0.5
        return cls(float(np.mean(sample)), float(margin) + least_margin)

    @property
    def interval(self) -> tuple[float, float]:
        return self.mean - self.margin, self.mean + self.margin


class Gain(NamedTuple):
    """What a method finds for one population. `deviation` is over its own states and actions."""

    value: float
    lower: Estimate
    upper: Estimate | None
    deviation: Floats
    episodes: int = 0


def summarise(
    limit: InducedMDP, census: Census, gains: list[Gain], method: str
) -> FiniteExploitability:
    """The result, from each population's gain."""
    parts, limits = limit.timeline.rules.parts, [score.exploitability for score in scores_of(limit)]
    shares, sizes = np.array([part.share for part in parts]), census.by_name or {"": census.total}

    def result(which: list[int], weights: Floats, n_agents: int) -> FiniteExploitability:
        def mean(estimates: list[Any]) -> Estimate:
            # The populations may share their samples, so the margins add.
            return Estimate(*(weights @ np.array(estimates)).tolist())

        own, deviation = [gains[i] for i in which], limit.policy.copy()
        for i in which:
            parts[i].of(deviation)[:] = gains[i].deviation
        lower = mean([gain.lower for gain in own])
        upper = own[0].upper and mean([gain.upper for gain in own])
        return FiniteExploitability(
            n_agents=n_agents,
            value=float(weights @ [gain.value for gain in own]),
            lower=lower.mean,
            upper=upper.mean if upper else None,
            interval=lower.interval,
            upper_interval=upper.interval if upper else None,
            limit=float(weights @ [limits[i] for i in which]),
            deviation=deviation,
            method=method,
            episodes=min(gain.episodes for gain in own),
        )

    each = {name: result([i], np.ones(1), size) for i, (name, size) in enumerate(sizes.items())}
    if not census.by_name:
        return each[""]
    return dataclasses.replace(
        result(list(range(len(parts))), shares, census.total), by_population=each
    )
