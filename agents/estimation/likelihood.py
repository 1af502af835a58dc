"""The likelihood of observed choices under the equilibrium, at any value of the unknowns.

log L = sum over treatments, rows, states and actions of  count * log pi(action | row, state)
"""

import copy
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from mfg_envs import Game
from mfg_envs.base.arrays import Floats

from ..concepts.noise import SampledNoise
from .branch import NEARBY, STARTED, Branch, Equilibrium, Setting
from .unknowns import Unknowns


class Treatment(NamedTuple):
    """What builds its game from the parameters, its counts, and any policy to start from."""

    build: Callable[[dict[str, float]], Game]
    counts: Floats
    start: Floats | None


class Trial(NamedTuple):
    """The unknowns `x`, with an equilibrium for each treatment.

    Half the sum of the squares of `deviances` is a constant less `log_likelihood`.
    """

    x: Floats
    equilibria: list[Equilibrium]
    log_likelihood: float
    deviances: Floats


class Likelihood:
    """`highest` is the best trial so far, and `failures` counts the solves that fell short."""

    def __init__(
        self, treatments: Sequence[Treatment], unknowns: Unknowns, setting: Setting
    ) -> None:
        self.treatments, self.unknowns, self.setting = treatments, unknowns, setting
        noise = setting.concept.noise
        # A choice that no draw made is rare, not impossible.
        self._floor = 0.1 / noise.draws if isinstance(noise, SampledNoise) else 1e-300
        self._seen = [each.counts.any(axis=2) for each in treatments]
        self._traced: tuple[dict[str, float], list[Branch]] | None = None
        self.highest: Trial | None = None
        self.failures = 0
        #: Whether the temperature's reach ends where solves began to fall short.
        self.is_cut_short = False

    def branches(self, x: Floats) -> list[Branch]:
        """Each treatment's at these parameters. The last ones are kept."""
        params = self.unknowns.params(x)
        if self._traced is None or self._traced[0] != params:
            each = [Branch(it.build(params), self.setting, it.start) for it in self.treatments]
            self._traced = params, each
        return self._traced[1]

    def at(self, x: Floats, near: Trial | None = None) -> Trial | None:
        """From the branches; or where parameters are free, from the equilibria of a trial `near`.

        None if a solve falls short, or if a game refuses parameters that the search made up.
        """
        temperature, params = self.unknowns.temperature(x), self.unknowns.params(x)
        if not (near and params):
            branches = self.branches(x)
            before, options = (
                sum(it.failures for it in branches),
                [it.at(temperature) for it in branches],
            )
            self.failures += sum(it.failures for it in branches) - before
            if not all(options):
                return None
            each = enumerate(options)
            return self.trial(x, [max(its, key=lambda it: self._score(i, it)) for i, its in each])
        found = []
        for treatment, last in zip(self.treatments, near.equilibria, strict=True):
            try:
                same = params == self.unknowns.params(near.x)
                branch = Branch(last.game if same else treatment.build(params), self.setting)
                found.append(
                    branch.near(
                        last.plans, temperature, NEARBY if treatment.start is None else STARTED
                    )
                )
            except ValueError:
                return None
            if found[-1] is None:
                self.failures += 1
                return None
        return self.trial(x, list(filter(None, found)))

    def trial(self, x: Floats, equilibria: list[Equilibrium]) -> Trial:
        from scipy.special import kl_div

        deviances = []
        for i, equilibrium in enumerate(equilibria):
            counts, chances = self._cells(i, equilibrium)
            expected = counts.sum(axis=1, keepdims=True) * chances
            signed = np.sign(counts - expected) * np.sqrt(2 * kl_div(counts, expected).clip(0))
            deviances.append(signed.ravel())
        total = sum(self._score(*each) for each in enumerate(equilibria))
        trial = Trial(x.copy(), equilibria, total, np.concatenate(deviances))
        if self.highest is None or total > self.highest.log_likelihood:
            self.highest = trial
        return trial

    def of(self, counts: Sequence[Floats]) -> "Likelihood":
        """The same for other counts, in states where there were some."""
        twin = copy.copy(self)
        twin.treatments = [
            it._replace(counts=its) for it, its in zip(self.treatments, counts, strict=True)
        ]
        twin.highest = None
        return twin

    def _cells(self, i: int, equilibrium: Equilibrium) -> tuple[Floats, Floats]:
        seen = self._seen[i]
        return self.treatments[i].counts[seen], np.maximum(equilibrium.chances[seen], self._floor)

    def _score(self, i: int, equilibrium: Equilibrium) -> float:
        counts, chances = self._cells(i, equilibrium)
        return float(np.vdot(counts, np.log(chances)))
