"""How far a policy is from a concept's response among N real agents."""

import math
import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mfg_envs import Game, as_policy
from mfg_envs.base.arrays import Floats
from mfg_envs.base.display import Summarised
from mfg_envs.base.errors import check_positive, check_seed
from mfg_envs.base.limits import check_size
from mfg_envs.many_agents.census import Census

from ...concepts import Concept, check_concept
from ..induced_mdp import InducedMDP
from ..limit import checked_mdp
from .expected_rewards import expected_rewards, is_solved_exactly, with_rewards
from .met_tables import MetTables, totals_of
from .sampled import episodes_within
from .samplers import EpisodeSampler

_BATCHES, _RESAMPLES = 20, 100


@dataclass(frozen=True, repr=False, kw_only=True)
class FiniteDistance(Summarised):
    """The weighted distance from a policy to the response to what one of `n_agents` meets.

    Attributes:
        n_agents: N.
        distance: Exact, or an estimate, which sampling noise makes too large on average.
        interval: Where the distance lies, at 95% or more. An exact one has no width.
        limit: The same distance with infinitely many agents, which is 0 at an equilibrium.
        method: "independent", which is exact, or "monte_carlo".
        episodes: The size of the sample; 0 if exact.
    """

    n_agents: int
    distance: float
    interval: tuple[float, float]
    limit: float
    method: str
    episodes: int

    def facts(self) -> dict[str, Any]:
        return dict(vars(self))


def finite_distance(
    game: Game,
    policy: Any,
    concept: Concept,
    n_agents: int | Mapping[str, int],
    *,
    episodes: int | None = None,
    seed: int | None = 0,
    time_limit: float | None = None,
) -> FiniteDistance:
    """Validate a quantal or regularised equilibrium among N agents: this tends to 0 as N grows.

    While all play `policy`, one agent meets reward and transition tables, whose means given its own
    step, state and action are a decision process. The result is the L1 distance from `policy` to
    the concept's response there, weighted by where the agent is, as a mean over time. It is exact
    where `finite_exploitability` has the method "independent", and sampled otherwise.

    The arguments are those of `finite_exploitability`. For `Nash` use that function: a best
    response jumps, so its distance from a mixed equilibrium does not fall.
    """
    census, table, rules = Census(game, n_agents), as_policy(game, policy), game.rules
    if not check_concept(concept).temperature:
        raise ValueError(
            "A best response jumps, so its distance from a mixed Nash equilibrium does not fall "
            "with N. Use finite_exploitability."
        )
    episodes = None if episodes is None else check_size("episodes", episodes, "episodes", 2)
    seconds = None if time_limit is None else check_positive("time_limit", time_limit)
    limit, rng = checked_mdp(game, table), np.random.default_rng(check_seed(seed))

    def distance_in(mdp: InducedMDP) -> tuple[float, Floats]:
        return float(mdp.weighted_distance(response := mdp.response(concept))[0]), response

    known: dict[str, Any] = {"n_agents": census.total, "limit": distance_in(limit)[0]}
    if is_solved_exactly(rules):
        found = distance_in(with_rewards(limit, expected_rewards(limit, census)))[0]
        return FiniteDistance(
            distance=found, interval=(found, found), method="independent", episodes=0, **known
        )

    sampler = EpisodeSampler(game, table, census)
    if seconds is not None:
        per_batch = episodes and math.ceil(episodes / _BATCHES)
        able = episodes_within(totals_of, sampler, seconds / 2 / _BATCHES, per_batch) * _BATCHES
        episodes = max(min(able, episodes or able), 2)
    count = min(_BATCHES, episodes := episodes or sampler.affordable)
    batches = [
        totals_of(sampler, episodes // count, int(rng.integers(2**63))) for _ in range(count)
    ]
    met, deadline = MetTables(limit, census, batches), time.monotonic() + (seconds or math.inf) / 2
    found, response = distance_in(whole := met.mixed(np.ones(count)))

    # A distance's error is at most the response's own, which resampling the batches shows.
    errors: list[float] = []
    while len(errors) < _RESAMPLES and (len(errors) < 10 or time.monotonic() < deadline):
        again, its_response = distance_in(
            met.mixed(rng.multinomial(count, np.full(count, 1 / count)))
        )
        moved = float(whole.weighted_distance(its_response, response)[0])
        errors.append(max(moved, abs(again - found)))
    margin = float(np.quantile(errors, 0.95, method="higher")) * (count + 2) / (count - 1)
    interval = (max(found - margin, 0.0), found + margin)
    return FiniteDistance(
        distance=found,
        interval=interval,
        method="monte_carlo",
        episodes=episodes // count * count,
        **known,
    )
