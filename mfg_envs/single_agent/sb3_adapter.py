"""A Gymnasium vector environment as Stable-Baselines3 expects one."""

import functools
from typing import Any

import numpy as np
from gymnasium.vector import VectorEnv
from stable_baselines3.common.vec_env import VecEnv

from ..base.arrays import Ints


class SB3VecEnv(VecEnv):
    """Wraps environments that restart in the step in which they end, to act as `DummyVecEnv`."""

    def __init__(self, envs: VectorEnv) -> None:
        self.envs: Any = envs
        #: What `set_attr` has given to single copies.
        self._attributes: dict[tuple[int, str], Any] = {}
        super().__init__(envs.num_envs, envs.single_observation_space, envs.single_action_space)

    def reset(self) -> np.ndarray:
        first = self._options[0]
        alike = all(each is first or not (each or first) for each in self._options)
        observations, info = self.envs.reset(seed=self._seeds[0], options=first if alike else None)
        self.reset_infos = _each(info, np.arange(self.num_envs))
        for i, options in enumerate(() if alike else self._options):
            if options:
                observations[i], self.reset_infos[i] = self._reset_one(i, options=options)
        self._reset_seeds()
        self._reset_options()
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[dict[str, Any]]]:
        observations, rewards, ended, cut_short, info = self.envs.step(self._actions)
        dones, info = ended | cut_short, {**info, "TimeLimit.truncated": cut_short & ~ended}
        last_observations, last_info = info.pop("final_obs", None), info.pop("final_info", {})
        infos, done = _each(info, np.arange(self.num_envs)), np.flatnonzero(dones)
        for i, last in zip(done.tolist(), _each(last_info, done), strict=True):
            last["TimeLimit.truncated"] = infos[i].pop("TimeLimit.truncated")
            last["terminal_observation"] = last_observations[i]
            self.reset_infos[i], infos[i] = infos[i], last
        return observations, rewards.astype(np.float32), dones, infos

    def action_masks(self) -> np.ndarray:
        """The legal actions of each copy, for sb3-contrib's MaskablePPO."""
        return self.envs.action_masks()

    def close(self) -> None:
        self.envs.close()

    def get_images(self) -> Any:
        return self.envs.render()

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return [self._attribute(i, attr_name) for i in self._copies(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        copies = self._copies(indices)
        if attr_name == "flow":
            self.envs.set_flow(value, copies)
        elif len(set(copies)) == self.num_envs and attr_name not in _PER_COPY:
            setattr(self.envs, attr_name, value)
            self._attributes = {k: v for k, v in self._attributes.items() if k[1] != attr_name}
        else:
            self._attributes |= {(i, attr_name): value for i in copies}

    def env_method(
        self, method_name: str, *args: Any, indices: Any = None, **kwargs: Any
    ) -> list[Any]:
        copies = self._copies(indices)
        if method_name == "set_flow":  # Its tables are made once, not once for each copy.
            return [self.envs.set_flow(*args, copies=copies, **kwargs)] * len(copies)
        if method_name in ("action_masks", "render"):
            answers = getattr(self.envs, method_name)()
            return [answers[i] for i in copies]
        if method_name == "step":
            raise ValueError("The copies step together: call step(actions).")
        return [self._attribute(i, method_name)(*args, **kwargs) for i in copies]

    def env_is_wrapped(self, wrapper_class: type, indices: Any = None) -> list[bool]:
        return [False for _ in self._copies(indices)]

    def _copies(self, indices: Any) -> list[int]:
        return [range(self.num_envs)[i] for i in self._get_indices(indices)]

    def _attribute(self, i: int, name: str) -> Any:
        """An attribute as copy `i` alone would have it."""
        if (i, name) in self._attributes:
            return self._attributes[i, name]
        if name in _PER_COPY:
            return getattr(self.envs, f"single_{name}")
        if name == "flow":
            return self.envs.flow_of(i)
        if name == "reset":
            return functools.partial(self._reset_one, i)
        if name in ("set_flow", "action_masks", "render", "step"):
            return lambda *args, **kwargs: self.env_method(name, *args, indices=i, **kwargs)[0]
        return getattr(self.envs, name)

    def _reset_one(
        self, i: int, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        options = {**(options or {}), "reset_mask": np.arange(self.num_envs) == i}
        observations, info = self.envs.reset(seed=seed, options=options)
        return observations[i], _each(info, np.array([i]))[0]


_PER_COPY = ("observation_space", "action_space")


def _each(info: dict[str, Any], copies: Ints) -> list[dict[str, Any]]:
    """From Gymnasium's dictionary of arrays to a dictionary for each of `copies`."""
    infos: list[dict[str, Any]] = [{} for _ in copies]
    for key, column in info.items():
        if key[0] == "_":
            continue
        has = (
            np.flatnonzero(info[f"_{key}"][copies]) if f"_{key}" in info else np.arange(len(copies))
        )
        values: Any = (
            _each(column, copies[has]) if isinstance(column, dict) else column[copies[has]]
        )
        for i, value in zip(
            has.tolist(), values.tolist() if np.ndim(column) == 1 else values, strict=True
        ):
            infos[i][key] = value
    return infos
