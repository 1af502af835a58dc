"""What the single and the vector environment share: a game, a flow, and how episodes start."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..base.arrays import Floats, Ints, read_only
from ..base.errors import check_share
from ..engine.spaces import is_lenient
from ..engine.tables import Model
from ..engine.timeline import Timeline
from ..model.flows import as_flow, induced_flow
from ..model.game import Game
from ..model.observations import Encoding
from ..model.policies import uniform_policy
from ..rendering import check_render_mode


@dataclass
class StepCount:
    """The steps taken in an environment, its copies, and the vector environments made from it."""

    steps: int = 0


class FixedFlow:
    """A game against a fixed flow."""

    render_mode: str | None

    def _set_up(
        self, game: Game, flow: Any, observation: str, render_mode: str | None, illegal: str
    ) -> None:
        self._lenient = is_lenient(illegal)
        self.game = game
        self.render_mode = check_render_mode(render_mode)
        self._encoding = Encoding(game.horizon, game.n_states, observation)
        self._masks = game.legal.astype(np.int8)
        self._first_states = np.cumsum(game.initial)
        self._exploring = 0.0
        self.set_flow(induced_flow(game, uniform_policy(game)) if flow is None else flow)
        self._flow, self._model = self._next

    @property
    def flow(self) -> Floats:
        """The flow that was set last."""
        return read_only(self._next[0])

    @flow.setter
    def flow(self, flow: Any) -> None:
        self.set_flow(flow)

    def set_flow(self, flow: Any) -> None:
        """Play against `flow` from the next `reset` on."""
        checked = as_flow(self.game, flow)
        self._next: tuple[Floats, Model] = (checked, Timeline(self.game.rules).freeze(checked))

    def _take_options(self, options: dict[str, Any] | None) -> None:
        options = options or {}
        self._exploring = check_share("exploring_starts", options.get("exploring_starts", 0.0))
        if "flow" in options:
            self.set_flow(options["flow"])
        self._flow, self._model = self._next

    def _draw_starts(self, rng: np.random.Generator, count: int) -> tuple[Ints, Ints]:
        """The first time and state of `count` episodes."""
        quantiles = rng.random(count) * self._first_states[-1]
        states = self._first_states.searchsorted(quantiles, side="right")
        times = np.zeros(count, np.int64)
        if self._exploring:
            explorers = np.flatnonzero(rng.random(count) < self._exploring)
            times[explorers] = rng.integers(self.game.horizon, size=explorers.size)
            states[explorers] = rng.integers(self.game.n_states, size=explorers.size)
        return times, states
