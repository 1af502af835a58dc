"""The two ways in which a game can state its rewards: as data, or as a function.

`along(times)` returns a function from those steps' mean fields to checked tables.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..base.arrays import Floats, Ints, to_floats
from ..base.errors import check_number
from .forward import LinearTerms, affine, nonzeros
from .spaces import Spaces, check_shape
from .tables import NO_TABLE, Rewards, by_time, collect

RewardsAt = Callable[[Floats], Rewards]

# Keeps -log(mu) finite in an empty state. It is OpenSpiel's value.
_EMPTY_MASS = 1e-25


class AffineRewards:
    """Tables, terms linear in the mean field, and a log-crowding term."""

    def __init__(
        self, base: Any, slope: Any, crowding: float, spaces: Spaces, horizon: int
    ) -> None:
        step = spaces.legal.shape
        base = to_floats("reward", base)
        axes = {step: "(states, actions)", (horizon, *step): "(steps, states, actions)"}
        check_shape("reward", base, axes)
        self.base = base.reshape(-1, *step)
        spaces.check_rewards(self.base, lambda t: f"reward at t={t}" if base.ndim > 2 else "reward")
        self.which = np.arange(len(self.base))
        self.crowding = check_number("crowding", crowding)
        self.slope, self.width = NO_TABLE, math.prod(spaces.field_shape)
        if slope is not None:
            slope = to_floats("reward's slope", slope)
            shape = step + spaces.field_shape
            check_shape("reward's slope", slope, {shape: "(states, actions, *mean field)"})
            slope[~spaces.legal] = 0.0
            slope = slope.reshape(spaces.legal.size, -1)
            spaces.check_rewards(slope.T.reshape(-1, *step), lambda _: "reward's slope")
            self.slope = nonzeros(slope)
        self.definition = (self.base, self.slope, self.crowding)

    def along(self, times: Ints) -> RewardsAt:
        which, rows = by_time(self.which, times), np.arange(len(times))
        terms = LinearTerms(self.base.reshape(len(self.base), -1), which, self.slope, self.width)
        shape = (len(times), *self.base.shape[1:])

        def at(fields: Floats) -> Rewards:
            bonus = NO_TABLE
            if self.crowding:
                bonus = (fields.sum(axis=2) if fields.ndim == 3 else fields) + _EMPTY_MASS
                np.log(bonus, out=bonus)
                bonus *= -self.crowding
            if not self.slope.size:
                return Rewards(self.base, which, bonus)
            tables = np.empty(shape)
            affine(terms[:], fields, -np.inf, tables)
            return Rewards(tables, rows, bonus)

        return at


class FunctionRewards:
    """A user's function, whose every answer is checked."""

    def __init__(self, function: Callable[..., Any], spaces: Spaces) -> None:
        self.function = self.definition = function
        self.spaces = spaces

    def along(self, times: Ints) -> RewardsAt:
        steps, rows = times.tolist(), np.arange(len(times))

        def at(fields: Floats) -> Rewards:
            tables = collect(self.function, steps, fields, self.spaces.legal.shape, self._convert)
            self.spaces.check_rewards(tables, lambda row: f"reward(t={steps[row]}, mu)")
            return Rewards(tables, rows, NO_TABLE)

        return at

    def _convert(self, t: int, answer: Any) -> Floats:
        table = to_floats(what := f"reward(t={t}, mu)", answer)
        check_shape(what, table, {self.spaces.legal.shape: "(states, actions)"})
        return table


RewardSource = AffineRewards | FunctionRewards
