"""The reward table that one of N agents meets on average, where the crowd moves no dynamics.

The others then move independently of the agent, and each by the limit's own flow. So the agent
faces an ordinary decision process, whose rewards are means over `N - 1` independent others and
itself.
"""

import copy
import functools
import math
from typing import Any

import numpy as np

from mfg_envs.base.arrays import Floats, Ints
from mfg_envs.engine.rewards import AffineRewards, NoisyRewards
from mfg_envs.engine.rules import Rules
from mfg_envs.engine.tables import NO_TABLE, Rewards, by_stage
from mfg_envs.engine.transitions import AffineTransitions, FixedTransitions
from mfg_envs.many_agents.census import Census

from ..induced_mdp import InducedMDP

# From this many expected companions on, four moments give E log to rounding.
_MANY = 1e5
_NUMBERS_AT_ONCE = 2_000_000


def moves_independently(rules: Rules) -> bool:
    """Whether the transitions are tables. A function may use `mu` where no probe looks."""
    source = rules.transitions
    return isinstance(source, FixedTransitions) or (
        isinstance(source, AffineTransitions) and not source.slope.size
    )


def pays_by_data(rules: Rules) -> bool:
    each = rules.rewards.sources if isinstance(rules.rewards, NoisyRewards) else [rules.rewards]
    return all(isinstance(source, AffineRewards) for source in each)


def is_solved_exactly(rules: Rules) -> bool:
    """Whether `expected_rewards` is all that tells N agents from the limit."""
    terminal = rules.terminal and rules.terminal.function
    return moves_independently(rules) and pays_by_data(rules) and not terminal


def expected_rewards(limit: InducedMDP, census: Census, field: Floats | None = None) -> Rewards:
    """For rewards that are data, if the others are drawn from `field`, by default the limit's."""
    timeline, source = limit.timeline, limit.timeline.rules.rewards
    field = timeline.field(limit.mass, limit.policy) if field is None else field

    def along(source: Any, stages: Ints) -> Any:
        return functools.partial(_expected, source, stages, census)

    noisy = isinstance(source, NoisyRewards)
    at = source.along(timeline.stages, along) if noisy else along(source, timeline.stages)  # type: ignore[call-arg]
    return at(field)._replace(terminal=limit.model.rewards.terminal)


def _expected(source: AffineRewards, stages: Ints, census: Census, field: Floats) -> Rewards:
    from scipy.sparse import csr_array

    joint, n_rows, (n_states, n_actions) = field.ndim == 3, len(field), source.base.shape[1:]
    tables, which = source.base, by_stage(source.which, stages)
    if source.slope.size:
        pairs, cells = source.slope[:, :2].astype(np.int64).T
        states, owners = pairs // n_actions, cells // n_actions if joint else cells
        # One of its own population's agents is the agent itself, and is where it is.
        alike = census.population_of[states] == census.population_of[owners]
        entries = source.slope[:, 2] * (1 - alike / census.sizes[states])
        others = csr_array((entries, (pairs, cells)), (n_states * n_actions, source.width))
        is_own = cells == (pairs if joint else states)
        itself = np.bincount(
            pairs, source.slope[:, 2] * is_own / census.divisors[states], others.shape[0]
        )
        linear = (others @ field.reshape(n_rows, -1).T).T + itself
        tables, which = tables[which] + linear.reshape(n_rows, n_states, -1), np.arange(n_rows)
    if not np.any(source.crowding):
        return Rewards(tables, which, NO_TABLE)
    chances = np.clip(field.reshape(n_rows, n_states, -1).sum(axis=2) / source.share, 0, 1)
    for part, size in census.groups:
        chances[:, part.states] = mean_log_company(size - 1, chances[:, part.states]) - math.log(
            size
        )
    return Rewards(tables, which, -source.crowding * chances)


def mean_log_company(others: int, chances: Floats) -> Floats:
    """`E log(1 + B)`, where `B` is binomial, at a cost that does not grow with `others`.

    By Frullani's formula it is the integral of `e^-s (1 - E e^-sB) / s`. In `log s` that is smooth
    and falls off on both sides, where the trapezoid rule is exact to rounding.
    """
    p, inverse = np.unique(chances, return_inverse=True)
    top, variance = 1 + others * p, others * p * (1 - p)
    result = (
        np.log(top)
        - variance / (2 * top**2)
        + variance * (1 - 2 * p) / (3 * top**3)
        - 3 * variance**2 / (4 * top**4)
    )
    s, few = np.exp(np.arange(-36.0 - math.log(_MANY), 3.6, 0.25)), np.flatnonzero(top < _MANY)
    for part in np.array_split(few, 1 + few.size * s.size // _NUMBERS_AT_ONCE):
        result[part] = -np.expm1(others * np.log1p(p[part, None] * np.expm1(-s))) @ np.exp(-s) / 4
    return result[inverse].reshape(chances.shape)


def with_rewards(limit: InducedMDP, rewards: Rewards) -> InducedMDP:
    """The same policy, flow and transitions, under other rewards."""
    twin = copy.copy(limit)
    twin.model = limit.model._replace(rewards=rewards)
    return twin
