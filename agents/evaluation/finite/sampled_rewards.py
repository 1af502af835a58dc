"""The expected reward table from sampled crowds, where the crowd moves no dynamics.

Each step's others are one multinomial draw from the limit's flow. The control variate is the
reward's slope at the limit times the crowd's departure from its mean, whose mean is 0. It leaves
no noise in a linear reward, and noise of order `1 / N` in a smooth one.
"""

import functools
import time
from collections.abc import Callable, Sequence

import numpy as np

from mfg_envs.base.arrays import Floats, Ints, Mask
from mfg_envs.base.memory import require_memory
from mfg_envs.engine.tables import Rewards
from mfg_envs.many_agents import counts
from mfg_envs.many_agents.census import Census

from ..induced_mdp import InducedMDP
from .expected_rewards import expected_rewards, pays_by_data

# This many calls of a user's function take about a second.
_CALLS, _MOST_CROWDS = 100_000, 2000
_NUMBERS_AT_ONCE = 4_000_000


class _Site:
    """One step's rewards, or the terminal ones, as a function of flat mean fields."""

    def __init__(
        self, law: Floats, pay: Callable[[Floats], Floats], census: Census, legal: Mask
    ) -> None:
        self.law, self.pay, self.census, self.legal = law.ravel(), pay, census, legal
        n_states = len(law)
        self.per_state = self.law.size // n_states
        self.population_of = census.population_of.repeat(self.per_state)
        self.weights = 1 / census.divisors.repeat(self.per_state)
        #: Where the agent itself can be.
        self.cells = np.flatnonzero(legal) if self.per_state > 1 else np.arange(n_states)
        self.size = max(1, _NUMBERS_AT_ONCE // max(legal.size, self.law.size))

    def mean(self, crowds: Floats, cells: Ints) -> Floats:
        """The reward table, averaged over `crowds` of others with the agent in each of `cells`."""
        table = np.zeros(self.legal.shape)
        for part in np.array_split(
            np.arange(len(crowds) * cells.size), 1 + len(crowds) * cells.size // self.size
        ):
            own, places = cells[part % cells.size], np.arange(part.size)
            fields = crowds[part // cells.size]
            fields[places, own] += self.weights[own]
            if part.size:
                tables = self.pay(fields)
                if self.per_state > 1:
                    np.add.at(table.reshape(-1), own, tables.reshape(part.size, -1)[places, own])
                else:
                    np.add.at(table, own, tables[places, own])
        return table / len(crowds)

    def others(self, i: int) -> Floats:
        """The mean field of all but one agent of population `i`, on average."""
        return self.law * (1 - (self.population_of == i) / self.census.sizes.repeat(self.per_state))

    def cells_of(self, i: int) -> Ints:
        return self.cells[self.population_of[self.cells] == i]

    def estimates(self, batches: int, crowds: int, rng: np.random.Generator) -> Floats:
        """Independent, unbiased tables, each from that many crowds."""
        tables, slope = np.zeros((batches, *self.legal.shape)), self._slope()
        for i in range(self.population_of[-1] + 1):
            drawn, own = self._draw(i, batches * crowds, rng), self.census.population_of == i
            for table, batch in zip(tables, np.split(drawn, batches), strict=True):
                luck = ((batch.mean(axis=0) - self.others(i)) @ slope).reshape(table.shape)
                table[own] = (self.mean(batch, self.cells_of(i)) - luck)[own]
        return tables

    def _draw(self, i: int, count: int, rng: np.random.Generator) -> Floats:
        crowds = np.zeros((count, self.law.size))
        for j in range(self.population_of[-1] + 1):
            own = self.population_of == j
            size = int(self.census.sizes[self.census.population_of == j][0]) - (i == j)
            laws = np.tile(self.law[own] / self.law[own].sum(), (count, 1))
            crowds[:, own] = counts.split(rng, np.full(count, size), laws) * self.weights[own]
        return crowds

    def _slope(self) -> Floats:
        """A secant for each cell, over the range in which its mass moves among N agents.

        It starts one agent above the limit, below which a logarithm would be no guide.
        """
        slope, shares = (
            np.zeros((self.law.size, self.legal.size)),
            np.bincount(self.population_of, self.law),
        )
        for cell in np.flatnonzero(self.law):
            own, share = (
                self.population_of == self.population_of[cell],
                shares[self.population_of[cell]],
            )
            one = self.weights[cell] / share
            steps = np.array(
                [min(one, 0.25), min(2 * one + (one * self.law[cell] / share) ** 0.5, 0.5)]
            )
            fields = self.law * (1 - steps[:, None] * own)
            fields[:, cell] += steps * share
            near, far = self.pay(fields).reshape(2, -1)
            slope[cell] = (far - near) / (share * (steps[1] - steps[0]))
        return slope


class RewardSampler:
    """Estimates of the rewards that an agent meets along the flow of `limit`."""

    def __init__(
        self,
        limit: InducedMDP,
        census: Census,
        field: Floats | None = None,
        final: Floats | None = None,
    ) -> None:
        self.limit, timeline, rules = limit, limit.timeline, limit.timeline.rules
        self.census, legal = census, rules.spaces.legal
        field = timeline.field(limit.mass, limit.policy) if field is None else field

        def at_step(t: int, fields: Floats) -> Floats:
            shaped = fields.reshape(-1, *rules.spaces.field_shape)
            return rules.rewards.along(np.full(len(fields), t))(shaped).to_dense()

        def at_end(row: int, laws: Floats) -> Floats:
            return rules.terminal_at(row, laws)[:, :, None]

        self._field, self._closed = field, pays_by_data(rules)
        steps = () if self._closed else zip(timeline.stages.tolist(), field, strict=True)
        self._steps = [_Site(law, functools.partial(at_step, t), census, legal) for t, law in steps]
        self._ends = []
        if rules.terminal and rules.terminal.function:
            final = timeline.final(limit.mass, limit.policy) if final is None else final
            self._ends = [
                _Site(law, functools.partial(at_end, row), census, np.ones((law.size, 1), bool))
                for row, law in zip(timeline.ends, final, strict=True)
            ]
        #: How many answers of the user's functions one crowd at each step takes.
        self.calls = sum(site.cells.size for site in self._steps + self._ends)

    def affordable(self, batches: int, seconds: float | None) -> int:
        """How many crowds each of `batches` can have, in a few seconds or else in that many."""
        if seconds is None:
            return int(np.clip(3 * _CALLS // (batches * self.calls), 1, _MOST_CROWDS // batches))
        site, began = (self._steps + self._ends)[0], time.monotonic()
        cells = site.cells_of(0)[:25]
        site.mean(np.tile(site.others(0), (8, 1)), cells)
        each = (time.monotonic() - began) / (8 * cells.size) * self.calls
        return int(np.clip((0.7 * seconds / each - 2) // batches, 0, 10 * _MOST_CROWDS))

    def estimates(self, batches: int, crowds: int, rng: np.random.Generator) -> list[Rewards]:
        n_rows, n_states, n_actions = self.limit.timeline.shape
        per_step = (
            3 * batches * crowds * self._field[0].size + self._field[0].size * n_states * n_actions
        )
        require_memory(
            8 * (batches * n_rows * n_states * n_actions + per_step),
            "Sampling reward tables",
            "Use method='monte_carlo'.",
        )
        steps, ends = (
            [site.estimates(batches, crowds, rng) for site in sites]
            for sites in (self._steps, self._ends)
        )
        return [
            self._rewards([each[i] for each in steps], [each[i] for each in ends])
            for i in range(batches)
        ]

    def at_the_mean(self, wanted: Mask, wanted_at_end: Mask) -> Rewards:
        """The rewards with the others at their mean, in the states `wanted` at each step."""

        def table(site: _Site, states: Mask) -> Floats:
            cells = [site.cells_of(i) for i in range(site.population_of[-1] + 1)]
            each = [
                site.mean(site.others(i)[None], its[states[its // site.per_state]])
                for i, its in enumerate(cells)
            ]
            return np.sum(each, axis=0)

        return self._rewards(
            list(map(table, self._steps, wanted)), list(map(table, self._ends, wanted_at_end))
        )

    @functools.cached_property
    def _known(self) -> Rewards:
        return (
            expected_rewards(self.limit, self.census, self._field)
            if self._closed
            else self.limit.model.rewards
        )

    def _rewards(self, steps: list[Floats], ends: list[Floats]) -> Rewards:
        rewards = self._known._replace(tables=np.array(steps)) if steps else self._known
        return rewards._replace(terminal=np.array(ends)[:, :, 0].copy()) if ends else rewards


def mean_of(each: Sequence[Rewards]) -> Rewards:
    """Of tables from one `RewardSampler`, which differ only in `tables` and `terminal`."""
    means = {
        k: np.average([getattr(it, k) for it in each], 0)
        for k in ("tables", "terminal")
        if getattr(each[0], k).size
    }
    return each[0]._replace(**means)
