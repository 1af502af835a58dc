"""Many copies of the environment that a learner was given, and what they have shown so far."""

import copy
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import AutoresetMode, SyncVectorEnv, VectorEnv, VectorWrapper

from mfg_envs.base.arrays import Floats, Mask
from mfg_envs.model.observations import Encoding


class TrainingEnvs(VectorWrapper):
    """Copies of `env` that restart at once. It learns the action masks from their `info`.

    An illegal action counts as the state's first legal one. Rewards become
    `(reward - centre) * scale`; with a fixed horizon, the centre changes no response.
    """

    def __init__(
        self,
        env: gymnasium.Env,
        policy: Floats,
        n_envs: int,
        exploring_starts: float,
        observation: str | None = None,
    ) -> None:
        horizon, n_states, n_actions = policy.shape
        self.rng = np.random.default_rng(env.np_random.integers(2**63))
        self.discount = env.reset(seed=self.next_seed())[1]["discount"]
        self._options = {"exploring_starts": exploring_starts}
        # A wrapper may change what the agent sees, so only an object's own class can vouch for it.
        if hasattr(type(env), "vectorized"):
            super().__init__(env.vectorized(n_envs, observation=observation))  # type: ignore[attr-defined]
        else:
            super().__init__(_copies(env, n_envs, Encoding(horizon, n_states, "one_hot")))
        self.encoding = Encoding.of_space(self.single_observation_space, horizon, n_states)
        self.legal = np.ones((n_states, n_actions), np.bool_)
        self.seen = np.zeros(n_states, np.bool_)
        self.centre, self.scale = 0.0, 1.0

    def next_seed(self) -> int:
        return int(self.rng.integers(2**31))

    def action_masks(self) -> Mask:
        return self.legal[self.states]

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        observations, info = self.env.reset(seed=self.next_seed(), options=self._options)
        self._note(observations, info)
        return observations, info

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        allowed = self.legal[self.states, actions]
        if not allowed.all():
            actions = np.where(allowed, actions, self.legal[self.states].argmax(axis=1))
        observations, rewards, ended, cut_short, info = self.env.step(actions)
        if (cut_short & ~ended).any():
            raise ValueError("An episode was truncated. Learners need the game's whole horizon.")
        self._note(observations, info)
        return observations, (rewards - self.centre) * self.scale, ended, cut_short, info

    def _note(self, observations: np.ndarray, info: dict[str, Any]) -> None:
        self.times, self.states = self.encoding.decode(observations)
        if not self.seen[self.states].all():
            self.legal[self.states], self.seen[self.states] = info["action_mask"], True


class _KeepOptions(gymnasium.Wrapper):
    """Gymnasium's automatic resets pass no options: repeat the last ones."""

    _options = None

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        self._options = options or self._options
        return self.env.reset(seed=seed, options=self._options)

    def close(self) -> None:
        """The environment belongs to the caller."""


def _copies(env: gymnasium.Env, n_envs: int, encoding: Encoding) -> VectorEnv:
    """`env` and its copies; or `env` alone, if copies of it are not independent of it."""
    envs = [env]
    try:
        twin = copy.deepcopy(env)
    except (TypeError, AttributeError, copy.Error):
        twin = None
    if twin is not None and encoding.horizon > 1:
        masks = [each.reset()[1]["action_mask"] for each in (env, twin)]
        env.step(int(masks[0].argmax()))
        if encoding.decode(twin.step(int(masks[1].argmax()))[0])[0] == 1:
            envs += [copy.deepcopy(env) for _ in range(n_envs - 1)]
    makers = [lambda each=each: _KeepOptions(each) for each in envs]
    return SyncVectorEnv(makers, autoreset_mode=AutoresetMode.SAME_STEP)
