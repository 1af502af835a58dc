"""The two ways in which a game can state its rewards: as data, or as a function.

`along(times)` returns a function from those steps' mean fields to checked tables.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..base.arrays import Floats, Ints, to_floats
from ..base.errors import GameError
from .compiled import address_of
from .forward import LinearTerms, affine, call_rows, nonzeros
from .spaces import Spaces, check_shape
from .tables import NO_TABLE, Rewards, by_time, collect

RewardsAt = Callable[[Floats], Rewards]

# Keeps -log(mu) finite in an empty state. It is OpenSpiel's value.
EMPTY_MASS = 1e-25


class AffineRewards:
    """Tables, terms linear in the mean field, and a log-crowding term.

    `slope` is a matrix with a row for each (state, action). `crowding` and `share`, the share of
    a state's own population, are numbers or have one for each state.
    """

    def __init__(
        self, base: Floats, slope: Any, crowding: Any, spaces: Spaces, share: Any = 1.0
    ) -> None:
        self.base, self.which = base, np.arange(len(base))
        self.crowding, self.share = crowding, share
        self.slope = NO_TABLE if slope is None else nonzeros(slope)
        self.width = math.prod(spaces.field_shape)
        self.definition = (self.base, self.slope, crowding, share)

    def along(self, times: Ints) -> RewardsAt:
        which, rows = by_time(self.which, times), np.arange(len(times))
        terms = LinearTerms(self.base.reshape(len(self.base), -1), which, self.slope, self.width)
        shape = (len(times), *self.base.shape[1:])

        crowded, floor = np.any(self.crowding), EMPTY_MASS * self.share
        offset = self.crowding * np.log(self.share)
        if not (crowded or self.slope.size):
            constant = Rewards(self.base, which, NO_TABLE)
            return lambda fields: constant

        def at(fields: Floats) -> Rewards:
            bonus = NO_TABLE
            if crowded:
                bonus = (fields.sum(axis=2) if fields.ndim == 3 else fields) + floor
                np.log(bonus, out=bonus)
                bonus *= -self.crowding
                if np.ndim(offset):
                    bonus += offset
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

    @property
    def address(self) -> int:
        return address_of(self.function, self.spaces.field_shape, self.spaces.legal.shape)

    def along(self, times: Ints) -> RewardsAt:
        steps, rows = times.tolist(), np.arange(len(times))
        shape, address = self.spaces.legal.shape, self.address

        def at(fields: Floats) -> Rewards:
            tables = np.empty((len(steps), *shape))
            if not (address and call_rows(address, times, np.ascontiguousarray(fields), tables)):
                tables = collect(self.function, steps, fields, shape, self._convert)
            self.spaces.check_rewards(tables, lambda row: f"reward(t={steps[row]}, mu)")
            return Rewards(tables, rows, NO_TABLE)

        return at

    def _convert(self, t: int, answer: Any) -> Floats:
        table = to_floats(what := f"reward(t={t}, mu)", answer)
        check_shape(what, table, {self.spaces.legal.shape: "(states, actions)"})
        return table


RewardSource = AffineRewards | FunctionRewards


class TerminalRewards:
    """What the state after the last step pays: an array, or a function of that state's law."""

    def __init__(self, given: Any, spaces: Spaces) -> None:
        self.spaces, self.function = spaces, given if callable(given) else None
        self.definition = given if callable(given) else self._checked("terminal_reward", given)

    def at(self, laws: Floats) -> Floats:
        """The rewards under each of `laws`, `(n, S)`."""
        if self.function is None:
            return np.tile(self.definition, (len(laws), 1))
        distinct, inverse = (
            (laws, slice(None)) if len(laws) == 1 else np.unique(laws, axis=0, return_inverse=True)
        )
        each = [self._checked("terminal_reward(mu)", self.function(law.copy())) for law in distinct]
        return np.array(each)[inverse]

    def _checked(self, what: str, answer: Any) -> Floats:
        table = to_floats(what, answer)
        check_shape(what, table, {(self.spaces.n_states,): "(states,)"})
        for state in np.flatnonzero(~np.isfinite(table))[:1]:
            raise GameError(
                f"{what} for {self.spaces.state(state)} is {table[state]}; it must be finite."
            )
        return table
