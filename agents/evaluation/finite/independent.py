"""One agent's gain where the crowd moves no dynamics: exact, or bracketed by sampled tables."""

import numpy as np

from ...concepts import Nash
from ..induced_mdp import InducedMDP
from ..populations import scores_of, values_of
from .expected_rewards import with_rewards
from .gain import Estimate, Gain
from .sampled_rewards import RewardSampler, mean_of

BATCHES = 10
_ROUNDING = 1e-12


def exact_gains(mdp: InducedMDP) -> list[Gain]:
    """`mdp` holds the expected reward table."""
    best, each = mdp.response(Nash()), zip(mdp.timeline.rules.parts, scores_of(mdp), strict=True)
    return [
        Gain(its.value, Estimate(its.exploitability), Estimate(its.exploitability), part.of(best))
        for part, its in each
    ]


def bracketed_gains(sampler: RewardSampler, crowds: int, rng: np.random.Generator) -> list[Gain]:
    """A sample's best response gains too much there on average, and too little on a fresh one."""
    limit, tables = sampler.limit, sampler.estimates(2 * BATCHES, crowds, rng)
    first, fresh = ([with_rewards(limit, each) for each in tables[i::2]] for i in (0, 1))
    best = with_rewards(limit, mean_of(tables[::2])).response(Nash())
    uppers = np.array([[its.exploitability for its in scores_of(mdp)] for mdp in first])
    values, bests = (
        np.array([values_of(mdp, own) for mdp in fresh]) for own in (limit.policy, best)
    )
    gains = []
    for i, part in enumerate(limit.timeline.rules.parts):
        value = float(values[:, i].mean())
        rounding = _ROUNDING * (1 + abs(value))
        lower, upper = (
            Estimate.of(bests[:, i] - values[:, i], rounding),
            Estimate.of(uppers[:, i], rounding),
        )
        upper = upper._replace(mean=max(upper.mean, lower.mean))
        gains.append(Gain(value, lower, upper, part.of(best), BATCHES * crowds))
    return gains
