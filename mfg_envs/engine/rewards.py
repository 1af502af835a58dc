"""The ways in which a game can state its rewards: as data or as a function, for each noise.

`along(stages)` returns a function from those steps' mean fields to checked tables.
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
from .staged import call_name
from .tables import NO_TABLE, Rewards, by_stage, collect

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

    def along(self, stages: Ints) -> RewardsAt:
        which, rows = by_stage(self.which, stages), np.arange(len(stages))
        terms = LinearTerms(self.base.reshape(len(self.base), -1), which, self.slope, self.width)
        shape = (len(stages), *self.base.shape[1:])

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

    def along(self, stages: Ints) -> RewardsAt:
        steps, rows = stages.tolist(), np.arange(len(stages))
        shape, address = self.spaces.legal.shape, self.address

        def at(fields: Floats) -> Rewards:
            tables = np.empty((len(steps), *shape))
            if not (address and call_rows(address, stages, np.ascontiguousarray(fields), tables)):
                tables = collect(self.function, steps, fields, shape, self._convert)
            self.spaces.check_rewards(
                tables, lambda row: call_name("reward", self.function, steps[row])
            )
            return Rewards(tables, rows, NO_TABLE)

        return at

    def _convert(self, t: int, answer: Any) -> Floats:
        table = to_floats(what := call_name("reward", self.function, t), answer)
        check_shape(what, table, {self.spaces.legal.shape: "(states, actions)"})
        return table


class NoisyRewards:
    """A source for each value of the common noise."""

    def __init__(self, sources: list[AffineRewards | FunctionRewards], spaces: Spaces) -> None:
        self.sources, self.spaces = sources, spaces
        self.definition = [source.definition for source in sources]

    @property
    def address(self) -> int:
        return min(getattr(source, "address", 1) for source in self.sources)

    def along(self, stages: Ints, prepare: Callable[..., RewardsAt] | None = None) -> RewardsAt:
        """`prepare(source, steps)` stands in for each source's own `along`."""
        steps, noise = np.divmod(stages, len(self.sources))
        groups = []
        for z in np.unique(noise).tolist():
            rows, source = np.flatnonzero(noise == z), self.sources[z]
            its = prepare(source, steps[rows]) if prepare else source.along(steps[rows])
            groups.append((rows, its))

        def at(fields: Floats) -> Rewards:
            tables = np.empty((len(stages), *self.spaces.legal.shape))
            for rows, its in groups:
                tables[rows] = its(fields[rows]).to_dense()
            return Rewards(tables, np.arange(len(stages)), NO_TABLE)

        return at


RewardSource = AffineRewards | FunctionRewards | NoisyRewards


class TerminalRewards:
    """What the state after the last step pays: an array, or a function of that state's law."""

    def __init__(self, given: Any, spaces: Spaces) -> None:
        self.spaces, self.function = spaces, given if callable(given) else None
        self.definition = given if callable(given) else self._checked("terminal_reward", given)

    def at(self, laws: Floats, noise: Ints | None = None) -> Floats:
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


class NoisyTerminal:
    """Terminal rewards for each value that the common noise has at the last step."""

    def __init__(self, each: list[TerminalRewards]) -> None:
        self.each, self.definition = each, [it.definition for it in each]
        self.function = any(it.function for it in each) or None

    def at(self, laws: Floats, noise: Ints) -> Floats:
        rewards = np.empty((len(laws), self.each[0].spaces.n_states))
        for z in np.unique(noise).tolist():
            rewards[noise == z] = self.each[z].at(laws[noise == z])
        return rewards
