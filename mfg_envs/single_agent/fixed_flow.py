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
from ..model.flows import as_flow, induced_flow, mass_of, model_along, read_only_flow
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
    #: The cumulative law of the agent's first state.
    first_states: Floats
    #: What observations show of the crowd in each row and at the end, if they do.
    laws: Floats | None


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
        observe_mean_field: bool,
        episode_length: int | None,
    ) -> None:
        self._lenient = is_lenient(illegal)
        self.game = game
        self.render_mode = check_render_mode(render_mode)
        self.step_count = StepCount()
        self.population = population
        #: The agent's own states and actions. Its state `x` is the game's `offset + x`.
        self.part = part = game.rules.part(population)
        self._spaces, self._offset = part.spaces, part.states.start
        self.encoding = Encoding.of_game(game, observation, population, observe_mean_field)
        self._rows = rows = game.rules.rows
        #: The horizon; or in a stationary game, the step at which an episode is truncated.
        self.episode_length = rows.episode_length(episode_length)
        self._masks = part.spaces.legal.astype(np.int8)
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

    @property
    def shown_laws(self) -> Floats | None:
        """What observations show of that flow in each row and at the end, if they show it."""
        return self._latest.laws

    def _freeze(self, flow: Any) -> Frozen:
        checked = as_flow(self.game, flow)
        mass = mass_of(checked)
        return Frozen(
            checked,
            model_along(Timeline(self.game.rules), checked),
            np.cumsum((mass[0] if self._rows.stationary else self.game.initial)[self.part.states]),
            np.pad(mass, ((0, 1), (0, 0))) if self.encoding.crowd_size else None,
        )

    def _draw_starts(
        self, rng: np.random.Generator, frozen: Frozen, exploring: Floats
    ) -> tuple[Ints, Ints]:
        """The first row and state of episodes, each with its chance of an exploring start."""
        count, ladder = exploring.size, frozen.first_states
        states = ladder.searchsorted(rng.random(count) * ladder[-1], side="right")
        rows = self._rows.first(rng, count)
        if exploring.any():
            explorers = np.flatnonzero(rng.random(count) < exploring)
            rows[explorers] = rng.integers(self._rows.size, size=explorers.size)
            states[explorers] = rng.integers(self._spaces.n_states, size=explorers.size)
        return rows, states


def exploring_share(options: dict[str, Any]) -> float:
    """The chance of an exploring start that the options of `reset` ask for."""
    return check_share("exploring_starts", options.get("exploring_starts", 0.0))
