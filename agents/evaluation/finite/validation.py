"""A policy against the limit, over a range of population sizes."""

import math
import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mfg_envs import Game, as_policy, induced_flow
from mfg_envs.base.arrays import Floats
from mfg_envs.base.display import Summarised
from mfg_envs.base.errors import check_positive
from mfg_envs.many_agents.census import Census

from ...concepts import RE, Concept, QPiRE, QStarRE, check_concept
from .distance import FiniteDistance, finite_distance
from .exploitability import BLACK_BOX_SAMPLES, finite_exploitability, resolve_method
from .gain import FiniteExploitability
from .sampled import episodes_within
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
        distances: The finite distance at each; none unless the concept has a temperature.
    """

    n_agents: tuple[int, ...]
    gaps: tuple[FiniteExploitability, ...]
    flow_errors: Floats
    flow_rate: float | None
    distances: tuple[FiniteDistance, ...] = ()

    def facts(self) -> dict[str, Any]:
        return {
            "n_agents": self.n_agents,
            "gain": [gap.verdict for gap in self.gaps],
            "lower": [gap.lower for gap in self.gaps],
            **({"distance": [it.distance for it in self.distances]} if self.distances else {}),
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
    concept: Concept | None = None,
    time_limit: float | None = None,
) -> Validation:
    """`finite_exploitability` and `finite_distance` at each of the sizes, and the flow's error.

    `concept` is for the distance. It defaults to a solution's own, if that is a built-in one with
    Gumbel noise and no lookahead. `time_limit` is for all sizes together.
    """
    deadline = time.monotonic() + (
        math.inf if time_limit is None else check_positive("time_limit", time_limit)
    )
    concept = _concept_of(policy) if concept is None else check_concept(concept)
    smooth = concept is not None and concept.temperature > 0
    one = isinstance(n_agents, Mapping) or not isinstance(n_agents, Iterable)
    given: dict[int, Any] = {
        Census(game, size).total: size for size in ([n_agents] if one else n_agents)
    }
    sizes = sorted(given)
    if not sizes:
        raise ValueError("n_agents must hold at least one population size.")
    resolve_method(game, given[sizes[-1]], method)  # Refuse now, not after the small ones.
    table = as_policy(game, policy, samples=BLACK_BOX_SAMPLES if method == "pettingzoo" else None)
    gaps, distances, errors = [], [], np.empty(len(sizes))

    for done, size in enumerate(given[n] for n in sizes):
        seconds = time_limit and max(deadline - time.monotonic(), 1e-3) / (len(sizes) - done)
        options: dict[str, Any] = {
            "episodes": episodes,
            "seed": seed,
            "time_limit": seconds and seconds * (0.45 if smooth else 0.9),
        }
        gaps.append(
            finite_exploitability(
                game, policy if callable(policy) else table, size, method, **options
            )
        )
        if concept is not None and smooth:
            distances.append(finite_distance(game, table, concept, size, **options))
        errors[done] = flow_error(game, table, size, seed, seconds and seconds / 10)
    usable, rate = errors > 1e-14, None
    if usable.sum() >= 2:
        rate = float(
            np.polyfit(np.log(np.array(sizes, float)[usable]), np.log(errors[usable]), 1)[0]
        )
    return Validation(
        n_agents=tuple(sizes),
        gaps=tuple(gaps),
        flow_errors=errors,
        flow_rate=rate,
        distances=tuple(distances),
    )


def flow_error(
    game: Game, policy: Any, n_agents: Any, seed: int | None, seconds: float | None = None
) -> float:
    """The mean L1 distance between the mean fields of `n_agents` agents and of the limit."""
    table = as_policy(game, policy)
    sampler, limit = EpisodeSampler(game, table, Census(game, n_agents)), induced_flow(game, table)
    episodes = min(_FLOW_EPISODES, sampler.affordable, sampler.chunk)
    if seconds is not None:
        able = episodes_within(lambda it, *rest: it.play(None, *rest), sampler, seconds, episodes)
        episodes = max(able, 1)
    runs = sampler.play(None, episodes, seed)
    return float(abs(runs.flow - limit[runs.rows]).sum() / runs.rows.size)


def _concept_of(solution: Any) -> Concept | None:
    settings, kinds = (
        getattr(solution, "settings", {}),
        {kind.__name__: kind for kind in (QPiRE, QStarRE, RE)},
    )
    plain = (
        settings.get("concept") in kinds and not settings["noise"] and "lookahead" not in settings
    )
    return kinds[settings["concept"]](settings["temperature"]) if plain else None
