"""The N-agent game as a PettingZoo environment."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded
from pettingzoo import ParallelEnv
from pettingzoo.utils.conversions import parallel_to_aec_wrapper

from ..base.arrays import Floats, own_stream
from ..base.errors import GameError, check_count
from ..base.memory import require_memory
from ..engine.spaces import is_lenient
from ..model.game import Game
from ..model.observations import Encoding
from ..rendering import RENDER_MODES, check_render_mode, render
from .stepping import draw_initial, step_agents

_BYTES_PER_AGENT = 1000


class PopulationEnv(ParallelEnv):
    """`agent_0 .. agent_{N-1}`, whose own empirical mean field drives dynamics and rewards."""

    metadata = {  # noqa: RUF012
        "name": "mfg_population_v0",
        "render_modes": RENDER_MODES,
        "render_fps": 4,
        "is_parallelizable": True,
    }

    def __init__(
        self, game: Game, n_agents: int, observation: str, render_mode: str | None, illegal: str
    ) -> None:
        n_agents = check_count("n_agents", n_agents)
        self.game = game
        self._lenient = is_lenient(illegal)
        self.render_mode = check_render_mode(render_mode)
        self._encoding = Encoding.of_game(game, observation)
        require_memory(
            n_agents * (_BYTES_PER_AGENT + 8 * self._encoding.size),
            f"A PettingZoo environment with {n_agents:,} agents",
            "mfg_envs.simulate runs any number of agents by counts.",
        )
        self.possible_agents = [f"agent_{i}" for i in range(n_agents)]
        self.agents: list[str] = []
        self.state_space = gymnasium.spaces.Box(0.0, 1.0, game.rules.spaces.field_shape, np.float64)
        self._observation_space = self._encoding.space()
        self._action_spaces: dict[str, gymnasium.Space] = {}
        self._masks = game.legal.astype(np.int8)
        self._seeded = False
        self._time = -1

    def observation_space(self, agent: str) -> gymnasium.Space:
        return self._observation_space

    def action_space(self, agent: str) -> gymnasium.Space:
        # Each agent has its own, to be seeded alone. Most runs never ask for one.
        if agent not in self._action_spaces:
            self._action_spaces[agent] = gymnasium.spaces.Discrete(self.game.n_actions)
        return self._action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Any], dict[str, Any]]:
        # SuperSuit copies an environment whole, so an unseeded one keeps no stream to be copied.
        if seed is not None or not self._seeded:
            self._rng, self._seeded = own_stream(seed, 2), seed is not None
        self.agents = self.possible_agents.copy()
        self._time = 0
        self._states = draw_initial(self.game, self._rng.random(len(self.agents)))
        self._last_field: Floats | None = None
        return self._observations(), self._infos()

    def step(self, actions: dict[str, Any]) -> tuple[dict[str, Any], ...]:
        names = self.possible_agents
        if not self.agents:
            why = "has not begun" if self._time < 0 else f"ended at t={self._time}"
            raise ResetNeeded(f"The episode {why}: call reset() before step().")
        chosen = self.game.rules.spaces.check_actions(
            self._time, self._states, self._in_order(actions), "agent_{}", self._lenient
        )
        uniforms = self._rng.random((1, len(names)))
        fields, rewards, states = step_agents(
            self.game, self._time, self._states[None], chosen[None], uniforms
        )
        self._last_field, self._states = fields[0], states[0]
        self._time += 1
        if over := self._time == self.game.horizon:
            self.agents = []
        return (
            self._observations(),
            dict(zip(names, rewards[0].tolist(), strict=True)),
            dict.fromkeys(names, over),
            dict.fromkeys(names, False),
            self._infos(),
        )

    def check_action(self, agent: str, action: Any) -> None:
        """Refuse an action that `agent` may not take now."""
        state = self._states[int(agent.removeprefix("agent_"))]
        self.game.rules.spaces.check_action(self._time, state, action, agent, self._lenient)

    def state(self) -> Floats:
        """The empirical mean field.

        A state-action mean field exists only once the agents have acted, so it is that of the
        step just played. Before the first step it spreads each state over its legal actions.
        """
        mass, legal = self._mass(), self.game.legal
        if self.game.coupling == "state":
            return mass
        if self._last_field is None:
            return mass[:, None] * legal / legal.sum(axis=1, keepdims=True)
        return self._last_field.copy()

    def render(self) -> Any:
        return render(self.game, self.render_mode, self._time, self._mass())

    def close(self) -> None:
        """There is nothing to release."""

    def _mass(self) -> Floats:
        if self._time < 0:
            raise ResetNeeded("The episode has not begun: call reset() first.")
        return np.bincount(self._states, minlength=self.game.n_states) / self._states.size

    def _in_order(self, actions: dict[str, Any]) -> list[Any]:
        names = self.possible_agents
        if not hasattr(actions, "keys"):
            raise GameError(f"step() takes a dictionary of actions, not {type(actions).__name__}.")
        if list(actions) == names:
            return list(actions.values())
        if missing := [name for name in names if name not in actions]:
            raise GameError(f"At t={self._time} there is no action for {missing[0]}.")
        if len(actions) > len(names):
            raise GameError(f"There is no agent {(actions.keys() - set(names)).pop()!r}.")
        return [actions[name] for name in names]

    def _observations(self) -> dict[str, Any]:
        rows = self._encoding.encode_many(self._time, self._states)
        return dict(zip(self.possible_agents, rows, strict=True))

    def _infos(self) -> dict[str, Any]:
        masks, t = self._masks.take(self._states, axis=0), self._time
        each = zip(self.possible_agents, masks, self._states.tolist(), strict=True)
        return {name: {"action_mask": mask, "time": t, "state": x} for name, mask, x in each}


class TurnTakingEnv(parallel_to_aec_wrapper):
    """PettingZoo's AEC view, which refuses a bad action on its turn, not at the round's end."""

    def step(self, action: Any) -> None:
        if not getattr(self, "agents", None):
            raise ResetNeeded("The episode has ended or has not begun: call reset() before step().")
        if not self.terminations[self.agent_selection]:
            self.unwrapped.check_action(self.agent_selection, action)
        super().step(action)
