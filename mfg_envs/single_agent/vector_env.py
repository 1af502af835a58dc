"""Many independent agents against one fixed flow, stepped as arrays."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from ..base.errors import GameError, check_count
from ..base.memory import require_memory
from ..games.registry import as_game
from ..model.game import Game
from ..rendering import RENDER_MODES, render
from .fixed_flow import FixedFlow, StepCount


class MeanFieldVectorEnv(FixedFlow, VectorEnv):
    """`num_envs` copies of `MeanFieldEnv`. `gymnasium.make_vec` builds one of these.

    It obeys each of Gymnasium's autoreset modes; the default is the next step. The options of
    `reset` also hold for the automatic resets after it. Under the same-step mode,
    `info["final_obs"]` is an array with a row for each copy, masked by `info["_final_obs"]`.
    """

    metadata = {  # noqa: RUF012
        "render_modes": RENDER_MODES,
        "render_fps": 4,
        "autoreset_mode": AutoresetMode.NEXT_STEP,
    }

    def __init__(
        self,
        game: Game | str,
        flow: Any = None,
        *,
        num_envs: int = 1,
        observation: str = "one_hot",
        render_mode: str | None = None,
        illegal: str = "error",
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        **params: Any,
    ) -> None:
        self._set_up(as_game(game, params), flow, observation, render_mode, illegal)
        self.num_envs = check_count("num_envs", num_envs)
        require_memory(
            24 * self.num_envs * self._encoding.size,
            f"Observing {self.num_envs:,} environments",
            "Pass observation='index', or use fewer.",
        )
        self.metadata = {**self.metadata, "autoreset_mode": AutoresetMode(autoreset_mode)}
        self.single_observation_space = self._encoding.space()
        self.single_action_space = gymnasium.spaces.Discrete(self.game.n_actions)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._times = np.full(self.num_envs, -1)
        self._states = np.zeros(self.num_envs, np.int64)
        self.step_count = StepCount()

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        super().reset(seed=seed)
        if options and "reset_mask" in options and self._times[0] >= 0:
            self._restart(np.flatnonzero(options["reset_mask"]))
        else:
            self._take_options(options)
            self._restart(np.arange(self.num_envs))
        return self._observe(), self._info()

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        mode, horizon = self.metadata["autoreset_mode"], self.game.horizon
        over = np.flatnonzero(self._times == horizon)
        if self._times[0] < 0 or (over.size and mode is AutoresetMode.DISABLED):
            raise ResetNeeded("An episode has ended or has not begun: call reset() before step().")
        times, states = np.minimum(self._times, horizon - 1), self._states
        if np.shape(actions) != states.shape:
            raise GameError(f"Expected {self.num_envs} actions, not shape {np.shape(actions)}.")
        if over.size:  # These copies restart now, so whatever they were told is ignored.
            actions = np.array(actions)
            actions[over] = self.game.rules.spaces.first_legal[states[over]]
        actions = self.game.rules.spaces.check_actions(
            times, states, actions, "Environment {}", self._lenient
        )

        rewards = self._model.rewards.pay(times, states, actions)
        uniforms = self.np_random.random(self.num_envs)
        self._states = self._model.transitions.draw(times, states, actions, uniforms)
        self._times = times + 1
        self.step_count.steps += self.num_envs - over.size
        if over.size:
            rewards[over] = 0.0
            self._restart(over)

        terminated = self._times == horizon
        final: dict[str, Any] = {}
        if mode is AutoresetMode.SAME_STEP and terminated.any():
            final = {"final_obs": self._observe(), "final_info": self._info(terminated)}
            final |= {f"_{key}": terminated.copy() for key in final}
            self._restart(np.flatnonzero(terminated))
        return self._observe(), rewards, terminated, np.zeros_like(terminated), self._info() | final

    def render(self) -> Any:
        if self._times[0] < 0:
            raise ResetNeeded("The episodes have not begun: call reset() before render().")
        last = self.game.horizon - 1
        return tuple(
            render(self.game, self.render_mode, t, self._flow[min(t, last)], state)
            for t, state in zip(self._times.tolist(), self._states.tolist(), strict=True)
        )

    def _restart(self, which: np.ndarray) -> None:
        self._times[which], self._states[which] = self._draw_starts(self.np_random, which.size)

    def _observe(self) -> np.ndarray:
        return self._encoding.encode_many(self._times, self._states)

    def _info(self, present: np.ndarray | None = None) -> dict[str, Any]:
        present = np.ones(self.num_envs, np.bool_) if present is None else present.copy()
        return {"action_mask": self._masks.take(self._states, axis=0), "_action_mask": present}
