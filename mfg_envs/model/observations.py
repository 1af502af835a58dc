"""How time and state are shown to an agent, in every environment."""

from typing import Any

import numpy as np
from gymnasium import spaces

from ..base.errors import GameError, check_choice
from ..engine.features import Features
from .game import Game

KINDS = ("one_hot", "index", "features")


class Encoding:
    """Time and state as an observation. Time runs to `horizon`, which marks the end.

    "one_hot" is a float32 vector: `horizon + 1` entries for the time, then one for each state.
    "features" has the state's features after the time. "index" is the int64 pair `(time, state)`.
    """

    def __init__(
        self, horizon: int, n_states: int, kind: str, features: Features | None = None
    ) -> None:
        self.horizon, self.n_states = horizon, n_states
        self.kind = check_choice("observation", kind, KINDS)
        self.features = features if kind == "features" else None
        if kind == "features" and features is None:
            raise GameError("This game has no features: give Game its `features` or a `layout`.")
        width = self.features.width if self.features else n_states
        self.size = 2 if kind == "index" else horizon + 1 + width
        self._states_by_features: dict[bytes, list[int]] = {}

    @classmethod
    def of_game(cls, game: Game, kind: str, population: str | None = None) -> "Encoding":
        part = game.rules.part(population)
        return cls(game.horizon, part.spaces.n_states, kind, part.features)

    @classmethod
    def all_of(cls, game: Game, population: str | None = None) -> list["Encoding"]:
        kinds = KINDS[: 3 if game.rules.part(population).features else 2]
        return [cls.of_game(game, kind, population) for kind in kinds]

    @classmethod
    def of_space(cls, space: spaces.Space, horizon: int, n_states: int) -> "Encoding":
        """The encoding that fills `space`, among those that need no game."""
        encoding = cls(
            horizon, n_states, "index" if isinstance(space, spaces.MultiDiscrete) else "one_hot"
        )
        if space != encoding.space():
            raise GameError(
                f"The observation space {space} does not encode {horizon} steps and {n_states} "
                f"states: that would be {encoding.space()}."
            )
        return encoding

    def space(self) -> spaces.Space:
        if self.kind == "index":
            return spaces.MultiDiscrete([self.horizon + 1, self.n_states])
        low, high = map(np.float32, self.features.bounds if self.features else (0, 1))
        return spaces.Box(low, high, (self.size,), np.float32)

    def encode(self, time: int, state: int) -> np.ndarray:
        if self.kind == "index":
            return np.array((time, state), np.int64)
        if self.features:
            return self.encode_many(time, np.array([state]))[0]
        observation = np.zeros(self.size, np.float32)
        observation[time] = observation[self.horizon + 1 + state] = 1.0
        return observation

    def encode_many(self, times: Any, states: np.ndarray) -> np.ndarray:
        if self.kind == "index":
            pairs = np.empty((len(states), 2), np.int64)
            pairs[:, 0], pairs[:, 1] = times, states
            return pairs
        observations, rows = np.zeros((len(states), self.size), np.float32), np.arange(len(states))
        observations[rows, times] = 1.0
        if self.features:
            observations[:, self.horizon + 1 :] = self.features.of(states)
        else:
            observations[rows, self.horizon + 1 + states] = 1.0
        return observations

    def decode(self, observations: Any) -> tuple[Any, Any]:
        """The time and state of one observation or of a batch."""
        array, split = np.asarray(observations), self.horizon + 1
        if self.kind == "index":
            return array[..., 0].astype(np.int64), array[..., 1].astype(np.int64)
        times, rest = array[..., :split].argmax(axis=-1), array[..., split:]
        if not self.features:
            return times, rest.argmax(axis=-1)
        found = [self._states_with(vector) for vector in rest.reshape(-1, rest.shape[-1])]
        if any(len(states) != 1 for states in found):
            raise GameError("An observation's features are those of no state, or of several.")
        return times, np.reshape(found, times.shape)

    def could_be(self, observations: np.ndarray) -> bool:
        """Whether these observations may be of this encoding."""
        if observations.shape[-1:] != (self.size,):
            return False
        first = observations.reshape(-1, self.size)[0, self.horizon + 1 :]
        if self.features:
            return bool(self._states_with(first))
        return self.kind == "index" or (np.count_nonzero(first) == 1 and first.max() == 1)

    def _states_with(self, vector: np.ndarray) -> list[int]:
        assert self.features is not None
        if not self._states_by_features:
            for part in np.array_split(np.arange(self.n_states), 1 + self.n_states // 1000):
                for state, its in zip(part.tolist(), self.features.of(part), strict=True):
                    self._states_by_features.setdefault(_key(its), []).append(state)
        return self._states_by_features.get(_key(vector), [])


def recognise(encodings: list[Encoding], observations: np.ndarray) -> Encoding:
    """The one of a game's `encodings` that `observations` are in."""
    fitting = [each for each in encodings if observations.shape[-1:] == (each.size,)]
    if len(fitting) > 1:
        fitting = [each for each in fitting if each.could_be(observations)]
    if len(fitting) > 1 and not np.array_equal(
        fitting[0].decode(observations), fitting[1].decode(observations)
    ):
        raise GameError("This game's features look like one-hot states: pass `observation`.")
    if not fitting:
        raise GameError(
            f"An observation of shape {observations.shape} is not from a game with "
            f"{encodings[0].horizon} steps and {encodings[0].n_states} states."
        )
    return fitting[0]


def _key(vector: np.ndarray) -> bytes:
    places = np.flatnonzero(vector)
    return places.tobytes() + vector[places].astype(np.float32).tobytes()
