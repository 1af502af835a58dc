"""Many copies of the environment that a learner was given, and what they have shown so far."""

import copy
from types import SimpleNamespace
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import AutoresetMode, SyncVectorEnv, VectorEnv, VectorWrapper

from mfg_envs.base.arrays import Floats, Ints, Mask
from mfg_envs.single_agent.views import View


class TrainingEnvs(VectorWrapper):
    """Copies of `env` that restart at once. It learns the action masks from their `info`.

    An illegal action counts as the state's first legal one. Rewards become
    `(reward - centre) * scale`; as no action ends an episode, the centre changes no response.
    """

    def __init__(
        self,
        env: gymnasium.Env,
        policy: Floats,
        n_envs: int,
        exploring_starts: float,
        observation: str | None = None,
        observes: bool = True,
    ) -> None:
        """`observation` is the encoding that an unwrapped `env` shows. A learner that reads only
        `rows` and `states` passes `observes=False`.
        """
        n_rows, n_states, n_actions = policy.shape
        self.rng = np.random.default_rng(env.np_random.integers(2**63))
        self.discount = env.reset(seed=self.next_seed())[1]["discount"]
        self._options = {"exploring_starts": exploring_starts}
        self.view = View(env, n_rows, n_states)
        self.stationary = self.view.encoding.rows.stationary
        # Any other wrapper may change what happens, so then each copy is stepped through it.
        bare = self.view.only_observes and hasattr(type(self.view.base), "vectorized")
        if not bare:
            super().__init__(_copies(env, n_envs, self.view))
        elif self.view.wrappers:
            super().__init__(self.view.base.vectorized(n_envs, observation="index"))
            self.single_observation_space = env.observation_space
        else:
            super().__init__(self.view.base.vectorized(n_envs, observation=observation))
            shown = {name: getattr(self.env, name, None) for name in ("encoding", "shown_laws")}
            one = SimpleNamespace(observation_space=self.single_observation_space, **shown)
            self.view = View(one, n_rows, n_states)
        self._shows_view = observes and bare and bool(self.view.wrappers)
        self.legal = np.ones((n_states, n_actions), np.bool_)
        self.seen = np.zeros(n_states, np.bool_)
        self.centre, self.scale = 0.0, 1.0

    def next_seed(self) -> int:
        return int(self.rng.integers(2**31))

    def action_masks(self) -> Mask:
        return self.legal[self.states]

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        observations, info = self.env.reset(seed=self.next_seed(), options=self._options)
        return self._note(observations, info), info

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        allowed = self.legal[self.states, actions]
        if not allowed.all():
            actions = np.where(allowed, actions, self.legal[self.states].argmax(axis=1))
        observations, rewards, ended, cut_short, info = self.env.step(actions)
        if not self.stationary and (cut_short & ~ended).any():
            raise ValueError("An episode was truncated. Learners need the game's whole horizon.")
        if "final_obs" in info and self._shows_view:
            info["final_obs"] = self.view(*self._where(info["final_obs"], info["final_info"]))
        observations = self._note(observations, info)
        #: The rows and states that the step led to, before any restart.
        self.reached = np.where(ended, self.view.n_rows, self.rows), self.states
        if cut_short.any() and self.stationary:
            last = info["final_info"].get("state")
            if last is None:
                seen = np.array(list(info["final_obs"][cut_short]))
                (last := self.states.copy())[cut_short] = self.view.encoding.decode(seen)[1]
            self.reached = self.rows, np.where(cut_short, last, self.states)
        return observations, (rewards - self.centre) * self.scale, ended, cut_short, info

    def _where(self, observations: np.ndarray, info: dict[str, Any]) -> tuple[Ints, Ints]:
        if "state" in info:
            return info.get("row", info["time"]), info["state"]
        return self.view.encoding.decode(observations)

    def _note(self, observations: np.ndarray, info: dict[str, Any]) -> np.ndarray:
        """Learn where the copies are, and return what they see."""
        self.rows, self.states = self._where(observations, info)
        if not self.seen[self.states].all():
            self.legal[self.states], self.seen[self.states] = info["action_mask"], True
        if self._shows_view:
            return self.view(self.rows, self.states)
        return observations


def affordable(env: gymnasium.Env, steps: float = 1e18) -> int:
    """`steps`, or as many as are left of the run's `max_env_steps`."""
    count = getattr(env.unwrapped, "step_count", None)
    return int(max(1, min(steps, count.allowed - count.steps) if count else steps))


def episode_length(env: gymnasium.Env, policy: Floats) -> int:
    return getattr(env.unwrapped, "episode_length", len(policy))


class _KeepOptions(gymnasium.Wrapper):
    """Gymnasium's automatic resets pass no options: repeat the last ones."""

    _options = None

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        self._options = options or self._options
        return self.env.reset(seed=seed, options=self._options)

    def close(self) -> None:
        """The environment belongs to the caller."""


def _copies(env: gymnasium.Env, n_envs: int, view: View) -> VectorEnv:
    """`env` and its copies; or `env` alone, if copies of it are not independent of it."""
    envs = [env]
    try:
        twin = copy.deepcopy(env)
    except (TypeError, AttributeError, copy.Error):
        twin = None
    if twin is not None and (view.n_rows > 1 or view.encoding.rows.stationary):
        masks = [each.reset()[1]["action_mask"] for each in (env, twin)]
        env.step(int(masks[0].argmax()))
        seen, *_, info = twin.step(int(masks[1].argmax()))
        if (
            info["time"]
            if "time" in info
            else view.encoding.rows.steps_of(view.encoding.decode(seen)[0])
        ) == 1:
            envs += [copy.deepcopy(env) for _ in range(n_envs - 1)]
    makers = [lambda each=each: _KeepOptions(each) for each in envs]
    return SyncVectorEnv(makers, autoreset_mode=AutoresetMode.SAME_STEP)
