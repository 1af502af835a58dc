"""What the single and the vector environment share: a game, a flow, and how episodes start."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..base.arrays import Floats, Ints
from ..base.errors import check_share
from ..engine.spaces import is_lenient
from ..engine.tables import Model
from ..engine.timeline import Timeline
from ..model.flows import as_flow, induced_flow, model_along, read_only_flow
from ..model.game import Game
from ..model.observations import Encoding
from ..model.policies import uniform_policy
from ..rendering import check_render_mode


@dataclass
class StepCount:
    """The steps taken in an environment, its copies, and the vector environments made from it."""

    steps: int = 0
    #: How many the run can still afford. The built-in learners keep within it.
    allowed: float = math.inf


class Frozen(NamedTuple):
    """A flow, and the game's tables along it."""

    flow: Floats
    model: Model


class FixedFlow:
    """A game against a fixed flow."""

    render_mode: str | None
    #: The flow that was set last.
    _latest: Frozen

    def _set_up(
        self,
        game: Game,
        flow: Any,
        observation: str,
        render_mode: str | None,
        illegal: str,
        population: str | None,
    ) -> None:
        self._lenient = is_lenient(illegal)
        self.game = game
        self.render_mode = check_render_mode(render_mode)
        self.step_count = StepCount()
        self.population = population
        #: The agent's own states and actions. Its state `x` is the game's `offset + x`.
        self.part = part = game.rules.part(population)
        self._spaces, self._offset = part.spaces, part.states.start
        self.encoding = Encoding.of_game(game, observation, population)
        self._masks = part.spaces.legal.astype(np.int8)
        self._first_states = np.cumsum(game.initial[part.states])
        self._latest = self._freeze(
            induced_flow(game, uniform_policy(game)) if flow is None else flow
        )

    @property
    def flow(self) -> Floats:
        """The flow that was set last."""
        return read_only_flow(self._latest.flow)

    @flow.setter
    def flow(self, flow: Any) -> None:
        self.set_flow(flow)

    def set_flow(self, flow: Any) -> None:
        """Play against `flow` from the next episode on."""
        self._latest = self._freeze(flow)

    def _freeze(self, flow: Any) -> Frozen:
        checked = as_flow(self.game, flow)
        return Frozen(checked, model_along(Timeline(self.game.rules), checked))

    def _draw_starts(self, rng: np.random.Generator, exploring: Floats) -> tuple[Ints, Ints]:
        """The first time and state of episodes, each with its chance of an exploring start."""
        count = exploring.size
        quantiles = rng.random(count) * self._first_states[-1]
        states = self._first_states.searchsorted(quantiles, side="right")
        times = np.zeros(count, np.int64)
        if exploring.any():
            explorers = np.flatnonzero(rng.random(count) < exploring)
            times[explorers] = rng.integers(self.game.horizon, size=explorers.size)
            states[explorers] = rng.integers(self._spaces.n_states, size=explorers.size)
        return times, states


def exploring_share(options: dict[str, Any]) -> float:
    """The chance of an exploring start that the options of `reset` ask for."""
    return check_share("exploring_starts", options.get("exploring_starts", 0.0))
