"""The N-agent game as a PettingZoo environment."""

from typing import Any, NamedTuple

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded
from pettingzoo import ParallelEnv
from pettingzoo.utils.conversions import parallel_to_aec_wrapper

from ..base.arrays import Floats, own_stream
from ..base.errors import GameError, check_choice
from ..base.memory import require_memory
from ..engine.rules import Part
from ..engine.spaces import is_lenient
from ..model.game import Game
from ..model.observations import Encoding
from ..rendering import RENDER_MODES, check_render_mode, render
from .census import Census
from .stepping import first_law, step_agents

_BYTES_PER_AGENT = 1000


class _Group(NamedTuple):
    """One population's agents, and what they see."""

    part: Part
    agents: slice
    encoding: Encoding
    space: gymnasium.Space


class PopulationEnv(ParallelEnv):
    """`agent_0 .. agent_{N-1}`, whose own empirical mean field drives dynamics and rewards.

    Among several populations they are `prey_0`, `hunters_0` and so on, each with its own
    population's states and actions.
    """

    metadata = {  # noqa: RUF012
        "name": "mfg_population_v0",
        "render_modes": RENDER_MODES,
        "render_fps": 4,
        "is_parallelizable": True,
    }

    def __init__(
        self,
        game: Game,
        n_agents: Any,
        observation: str,
        render_mode: str | None,
        illegal: str,
        observe_mean_field: bool = False,
        episode_length: int | None = None,
        start: Any = None,
    ) -> None:
        self.game, self._census = game, Census(game, n_agents)
        self._lenient = is_lenient(illegal)
        self.render_mode = check_render_mode(render_mode)
        self.episode_length = game.rules.rows.episode_length(episode_length)
        self._start = first_law(game, start)
        encodings = [
            Encoding.of_game(game, observation, part.name, observe_mean_field)
            for part in game.rules.parts
        ]
        require_memory(
            self._census.total * (_BYTES_PER_AGENT + 8 * max(each.size for each in encodings)),
            f"A PettingZoo environment with {self._census.total:,} agents",
            "mfg_envs.simulate runs any number of agents by counts.",
        )
        self.possible_agents: list[str] = []
        self._groups: dict[str, _Group] = {}
        for (part, size), encoding in zip(self._census.groups, encodings, strict=True):
            name, first = part.name or "agent", len(self.possible_agents)
            self.possible_agents += [f"{name}_{i}" for i in range(size)]
            self._groups[name] = _Group(
                part, slice(first, first + size), encoding, encoding.space()
            )
        self.agents: list[str] = []
        self.state_space = gymnasium.spaces.Box(0.0, 1.0, game.rules.spaces.field_shape, np.float64)
        self._action_spaces: dict[str, gymnasium.Space] = {}
        self._seeded = False
        self._time = -1

    def observation_space(self, agent: str) -> gymnasium.Space:
        return self._group_of(agent).space

    def action_space(self, agent: str) -> gymnasium.Space:
        # Each agent has its own, to be seeded alone. Most runs never ask for one.
        if agent not in self._action_spaces:
            self._action_spaces[agent] = gymnasium.spaces.Discrete(
                self._group_of(agent).part.spaces.n_actions
            )
        return self._action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Any], dict[str, Any]]:
        # SuperSuit copies an environment whole, so an unseeded one keeps no stream to be copied.
        if seed is not None or not self._seeded:
            self._rng, self._seeded = own_stream(seed, 2), seed is not None
        self.agents = self.possible_agents.copy()
        self._time = 0
        self._row = int(self.game.rules.rows.first(self._rng, 1)[0])
        self._states = self._census.draw_initial(self._start, self._rng.random(len(self.agents)))
        self._last_field: Floats | None = None
        return self._observations(), self._infos()

    def step(self, actions: dict[str, Any]) -> tuple[dict[str, Any], ...]:
        names = self.possible_agents
        if not self.agents:
            why = "has not begun" if self._time < 0 else f"ended at t={self._time}"
            raise ResetNeeded(f"The episode {why}: call reset() before step().")
        chosen = self.game.rules.spaces.check_actions(
            self._time, self._states, self._in_order(actions), names.__getitem__, self._lenient
        )
        uniforms = self._rng.random((1, len(names)))
        fields, rewards, states = step_agents(
            self.game,
            self._census,
            np.array([self._row]),
            self._states[None],
            chosen[None],
            uniforms,
        )
        self._last_field, self._states = fields[0], states[0]
        self._time, self._row = self._time + 1, self.game.rules.rows.after(self._rng, self._row)
        if over := self._time == self.episode_length:
            self.agents = []
        return (
            self._observations(),
            dict(zip(names, rewards[0].tolist(), strict=True)),
            dict.fromkeys(names, over and self.game.horizon is not None),
            dict.fromkeys(names, over and self.game.horizon is None),
            self._infos(),
        )

    def check_action(self, agent: str, action: Any) -> None:
        """Refuse an action that `agent` may not take now."""
        state = self._states[self._group_of(agent).agents][int(agent.rpartition("_")[2])]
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
        return np.bincount(self._states, minlength=self.game.n_states) / self._census.divisors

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

    def _group_of(self, agent: str) -> _Group:
        if len(self._groups) == 1:
            return next(iter(self._groups.values()))
        return self._groups[check_choice("population", agent.rpartition("_")[0], self._groups)]

    def _observations(self) -> dict[str, Any]:
        seen: dict[str, Any] = {}
        for part, agents, encoding, _ in self._groups.values():
            law = self._mass() if encoding.crowd_size else None
            rows = encoding.encode_many(self._row, self._states[agents] - part.states.start, law)
            seen.update(zip(self.possible_agents[agents], rows, strict=True))
        return seen

    def _infos(self) -> dict[str, Any]:
        infos, t, told = {}, self._time, self.game.rules.rows.told(self._row)
        for part, agents, _, _ in self._groups.values():
            states = self._states[agents] - part.states.start
            masks = part.spaces.legal.take(states, axis=0).view(np.int8)
            for name, mask, x in zip(
                self.possible_agents[agents], masks, states.tolist(), strict=True
            ):
                infos[name] = {"action_mask": mask, "time": t, "state": x, **told}
        return infos


class TurnTakingEnv(parallel_to_aec_wrapper):
    """PettingZoo's AEC view, which refuses a bad action on its turn, not at the round's end."""

    def step(self, action: Any) -> None:
        if not getattr(self, "agents", None):
            raise ResetNeeded("The episode has ended or has not begun: call reset() before step().")
        if not (self.terminations[self.agent_selection] or self.truncations[self.agent_selection]):
            self.unwrapped.check_action(self.agent_selection, action)
        super().step(action)
