"""A policy against the limit, over a range of population sizes."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mfg_envs import Game, as_policy, induced_flow
from mfg_envs.base.arrays import Floats
from mfg_envs.base.display import Summarised
from mfg_envs.many_agents.census import Census

from .exploitability import (
    BLACK_BOX_SAMPLES,
    FiniteExploitability,
    finite_exploitability,
    resolve_method,
)
from .samplers import EpisodeSampler

_FLOW_EPISODES = 200


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Validation(Summarised):
    """The finite game beside the limit, for each size.

    Attributes:
        n_agents: The sizes, ascending.
        gaps: The finite exploitability at each.
        flow_errors: The L1 distance of the empirical mean field from the limit's, as a mean over
            time and episodes.
        flow_rate: The fitted `r` in `flow_error ~ N ** r`; None without two errors above zero.
    """

    n_agents: tuple[int, ...]
    gaps: tuple[FiniteExploitability, ...]
    flow_errors: Floats
    flow_rate: float | None

    def facts(self) -> dict[str, Any]:
        return {
            "n_agents": self.n_agents,
            "lower": [gap.lower for gap in self.gaps],
            "limit": self.gaps[0].limit,
            "flow_errors": self.flow_errors.tolist(),
            "flow_rate": self.flow_rate,
        }


def validate(
    game: Game,
    policy: Any,
    n_agents: Iterable[Any],
    method: str = "auto",
    *,
    episodes: int | None = None,
    seed: int | None = 0,
) -> Validation:
    """`finite_exploitability` at each of the sizes `n_agents`, and the error of the flow."""
    one = isinstance(n_agents, Mapping) or not isinstance(n_agents, Iterable)
    given: dict[int, Any] = {
        Census(game, size).total: size for size in ([n_agents] if one else n_agents)
    }
    sizes = sorted(given)
    if not sizes:
        raise ValueError("n_agents must hold at least one population size.")
    resolve_method(game, given[sizes[-1]], method)  # Refuse now, not after the small ones.
    gaps = [
        finite_exploitability(game, policy, given[n], method, episodes=episodes, seed=seed)
        for n in sizes
    ]
    table = as_policy(game, policy, samples=BLACK_BOX_SAMPLES if method == "pettingzoo" else None)
    errors = np.array([flow_error(game, table, given[size], seed) for size in sizes])
    usable, rate = errors > 1e-14, None
    if usable.sum() >= 2:
        rate = float(
            np.polyfit(np.log(np.array(sizes, float)[usable]), np.log(errors[usable]), 1)[0]
        )
    return Validation(n_agents=tuple(sizes), gaps=tuple(gaps), flow_errors=errors, flow_rate=rate)


def flow_error(game: Game, policy: Any, n_agents: Any, seed: int | None) -> float:
    """The mean L1 distance between the mean fields of `n_agents` agents and of the limit."""
    table = as_policy(game, policy)
    sampler, limit = EpisodeSampler(game, table, Census(game, n_agents)), induced_flow(game, table)
    episodes = min(_FLOW_EPISODES, sampler.affordable, sampler.chunk)
    return float(
        abs(sampler.play(None, episodes, seed).flow - limit).sum() / (episodes * game.horizon)
    )
