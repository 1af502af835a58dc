"""The Gymnasium environment: one agent against a fixed flow."""

import copy
from typing import Any

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode

from ..engine.sampling import draw
from ..games.registry import as_game
from ..model.game import Game
from ..rendering import RENDER_MODES, render
from .fixed_flow import FixedFlow, exploring_share
from .vector_env import MeanFieldVectorEnv


class MeanFieldEnv(FixedFlow, gymnasium.Env):
    """One agent's decision process while the population follows `flow`.

    The horizon ends an episode with `terminated=True`. `info` holds the "time", the "state" and
    the "action_mask". Rewards come undiscounted, and the first `info` holds the game's "discount".
    The last reward includes the terminal one, discounted once.

    Under common noise each episode draws a history, and `info` also holds its "row" of a policy and
    the "noise". A stationary game starts from the law of `flow`, and ends with `truncated=True`.

    `reset` takes the options "flow", which swaps the flow, and "exploring_starts", the
    probability of starting at a uniformly random time and state.

    Args:
        game: A game, or the name of one with its parameters as further keywords.
        flow: An array or a solution. The default is the uniform policy's flow.
        observation: "one_hot" for time then state in one vector, "features" for time then the
            state's features, or "index" for the pair.
        render_mode: "ansi" or "rgb_array".
        illegal: "error" refuses an illegal action. "replace" plays the state's first legal one
            instead, for tools that know no masks.
        population: Fixes the agent to one population, with that one's own states and actions.
            Otherwise each episode draws one by the shares. `flow` is the whole game's.
        observe_mean_field: End each observation with the law of the crowd's states at that step.
        episode_length: For a stationary game: the steps of an episode, 100 unless given.
    """

    metadata = {"render_modes": RENDER_MODES, "render_fps": 4}  # noqa: RUF012

    def __init__(
        self,
        game: Game | str,
        flow: Any = None,
        *,
        observation: str = "one_hot",
        render_mode: str | None = None,
        illegal: str = "error",
        population: str | None = None,
        observe_mean_field: bool = False,
        episode_length: int | None = None,
        **params: Any,
    ) -> None:
        shown = (population, observe_mean_field, episode_length)
        self._set_up(as_game(game, params), flow, observation, render_mode, illegal, *shown)
        self.observation_space = self.encoding.space()
        self.action_space = gymnasium.spaces.Discrete(self._spaces.n_actions)
        self._time, self._row, self._last_row, self._state = -1, 0, 0, 0
        self._playing = self._latest

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        super().reset(seed=seed)
        exploring = exploring_share(options := options or {})
        if "flow" in options:
            self.set_flow(options["flow"])
        self._playing = self._latest
        rows, states = self._draw_starts(self.np_random, self._playing, np.array([exploring]))
        self._row, self._state = int(rows[0]), int(states[0])
        self._time, self._last_row = int(self._rows.steps_of(self._row)), self._row
        return self._observe(), {**self._info(), "discount": self.game.discount}

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        t, row, state, rows = self._time, self._row, self._state, self._rows
        if not 0 <= t < self.episode_length:
            why = "has not begun" if t < 0 else f"ended at t={t}"
            raise ResetNeeded(f"The episode {why}: call reset() before step().")
        if isinstance(action, np.integer):
            action = int(action)
        action = self._spaces.check_action(t, state, action, "The agent", self._lenient)
        (stack, rewards), state, rng = self._playing.model, state + self._offset, self.np_random
        pair, uniform = stack.pairs(row, state, action), rng.random()
        reached = draw(stack.data, stack.indptr, stack.indices, stack.width, pair, uniform)
        self._time, self._row, self._state = t + 1, rows.after(rng, row), reached - self._offset
        self.step_count.steps += 1
        reward, ended = float(rewards.pay(row, state, action)), self._row == rows.size
        if ended and rewards.terminal.size:
            reward += self.game.discount * float(rewards.terminal[row - rows.size, reached])
        self._last_row = row if ended else self._row
        truncated = not ended and t + 1 == self.episode_length
        return self._observe(), reward, ended, truncated, self._info()

    def render(self) -> Any:
        if self._time < 0:
            raise ResetNeeded("The episode has not begun: call reset() before render().")
        field = self._playing.flow[self._last_row]
        return render(self.game, self.render_mode, self._time, field, self._offset + self._state)

    def action_masks(self) -> np.ndarray:
        """The legal actions now, under the name that sb3-contrib's MaskablePPO asks for."""
        return self._spaces.legal[self._state].copy()

    def vectorized(self, num_envs: int, *, observation: str | None = None) -> MeanFieldVectorEnv:
        """`num_envs` copies that step together, and restart in the step in which they end."""
        envs = MeanFieldVectorEnv(
            self.game,
            self.flow,
            num_envs=num_envs,
            observation=observation or self.encoding.kind,
            illegal="replace" if self._lenient else "error",
            autoreset_mode=AutoresetMode.SAME_STEP,
            population=self.population,
            observe_mean_field=self.encoding.crowd_size > 0 and observation != "index",
            episode_length=self.episode_length if self._rows.stationary else None,
        )
        envs.step_count = self.step_count
        return envs

    def __deepcopy__(self, memo: dict[int, Any]) -> "MeanFieldEnv":
        """A copy shares the tables, which never change, and the count of steps."""
        for shared in (
            self.game,
            self.part,
            self._spaces,
            self.encoding,
            self._latest,
            self._playing,
            self._rows,
            self.step_count,
        ):
            memo[id(shared)] = shared
        twin = memo[id(self)] = copy.copy(self)
        twin.__dict__.update(copy.deepcopy(self.__dict__, memo))
        return twin

    def _observe(self) -> np.ndarray:
        laws = self._playing.laws
        return self.encoding.encode(
            self._row, self._state, None if laws is None else laws[self._row]
        )

    def _info(self) -> dict[str, Any]:
        mask, told = self._masks[self._state].copy(), self._rows.told(self._row)
        return {"action_mask": mask, "time": self._time, "state": self._state, **told}
