"""How time and state are shown to an agent, in every environment."""

from typing import Any

import numpy as np
from gymnasium import spaces

from ..base.errors import GameError, check_choice


class Encoding:
    """Time and state as an observation. Time runs to `horizon`, which marks the end.

    "one_hot" is a float32 vector: `horizon + 1` entries for the time, then one for each state.
    "index" is the int64 pair `(time, state)`.
    """

    def __init__(self, horizon: int, n_states: int, kind: str) -> None:
        self.horizon = horizon
        self.n_states = n_states
        self.one_hot = check_choice("observation", kind, ("one_hot", "index")) == "one_hot"
        self.size = horizon + 1 + n_states if self.one_hot else 2

    @classmethod
    def of_space(cls, space: spaces.Space, horizon: int, n_states: int) -> "Encoding":
        """The encoding that fills `space`."""
        kind = "index" if isinstance(space, spaces.MultiDiscrete) else "one_hot"
        encoding = cls(horizon, n_states, kind)
        if space != encoding.space():
            raise GameError(
                f"The observation space {space} does not encode {horizon} steps and {n_states} "
                f"states: that would be {encoding.space()}."
            )
        return encoding

    def space(self) -> spaces.Space:
        if self.one_hot:
            return spaces.Box(0.0, 1.0, (self.size,), np.float32)
        return spaces.MultiDiscrete([self.horizon + 1, self.n_states])

    def encode(self, time: int, state: int) -> np.ndarray:
        if not self.one_hot:
            return np.array((time, state), np.int64)
        observation = np.zeros(self.size, np.float32)
        observation[time] = observation[self.horizon + 1 + state] = 1.0
        return observation

    def encode_many(self, times: Any, states: np.ndarray) -> np.ndarray:
        observations = np.zeros((len(states), self.size), np.float32 if self.one_hot else np.int64)
        if self.one_hot:
            rows = np.arange(len(states))
            observations[rows, times] = observations[rows, self.horizon + 1 + states] = 1.0
        else:
            observations[:, 0], observations[:, 1] = times, states
        return observations

    def decode(self, observations: Any) -> tuple[Any, Any]:
        """The time and state of one observation or of a batch, in either encoding."""
        array = np.asarray(observations)
        # A one-hot observation has at least three entries, so the length tells the two apart.
        if array.shape[-1:] == (2,):
            return array[..., 0].astype(np.int64), array[..., 1].astype(np.int64)
        split = self.horizon + 1
        if array.shape[-1:] != (split + self.n_states,):
            raise GameError(
                f"An observation of shape {array.shape} is not from a game with {self.horizon} "
                f"steps and {self.n_states} states."
            )
        return array[..., :split].argmax(axis=-1), array[..., split:].argmax(axis=-1)
