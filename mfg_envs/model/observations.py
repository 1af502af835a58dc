"""How time, noise and state are shown to an agent, in every environment."""

import itertools
from typing import Any

import numpy as np
from gymnasium import spaces

from ..base.arrays import Floats
from ..base.errors import GameError, check_choice, check_flag
from ..engine.features import Features
from ..engine.rows import Histories, Rows
from .game import Game

KINDS = ("one_hot", "index", "features")


class Encoding:
    """A policy's row and a state as an observation. The row `rows.size` marks the end.

    "one_hot" is a float32 vector: `horizon + 1` entries for the time; under common noise a block
    for each of `z_t, z_{t-1}, ...`, with zeros before the start and at the end; one entry for each
    state; and `crowd_size` entries for the law of the crowd's states. "features" has the state's
    features for its entries. "index" is the int64 pair `(row, state)`. A stationary game shows no
    time, so its "index" is the state alone.
    """

    def __init__(
        self,
        rows: Rows,
        n_states: int,
        kind: str,
        features: Features | None = None,
        crowd_size: int = 0,
    ) -> None:
        self.rows, self.n_states, self.crowd_size = rows, n_states, crowd_size
        self.kind = check_choice("observation", kind, KINDS)
        self.features = features if kind == "features" else None
        if kind == "features" and features is None:
            raise GameError("This game has no features: give Game its `features` or a `layout`.")
        if kind == "index" and crowd_size:
            raise GameError(
                "An 'index' observation holds whole numbers, so it cannot hold the mean field. "
                "Use 'one_hot' or 'features'."
            )
        self._noise = 0 if rows.stationary else rows.horizon + 1
        first = self._noise + rows.horizon * len(rows.names)
        self._own = slice(first, first + (self.features.width if self.features else n_states))
        self.size = 2 - rows.stationary if kind == "index" else self._own.stop + crowd_size
        self._is_plain = type(rows) is Rows and not (self.features or crowd_size)
        self._states_by_features: dict[bytes, list[int]] = {}

    @classmethod
    def of_game(
        cls, game: Game, kind: str, population: str | None = None, mean_field: bool = False
    ) -> "Encoding":
        part, shown = game.rules.part(population), check_flag("observe_mean_field", mean_field)
        return cls(
            game.rules.rows, part.spaces.n_states, kind, part.features, shown * game.n_states
        )

    @classmethod
    def all_of(cls, game: Game, population: str | None = None) -> list["Encoding"]:
        kinds = KINDS[: 3 if game.rules.part(population).features else 2]
        return [
            cls.of_game(game, kind, population, mean_field)
            for mean_field, kind in itertools.product((False, True), kinds)
            if not (mean_field and kind == "index")
        ]

    @classmethod
    def of_space(cls, space: spaces.Space, horizon: int, n_states: int) -> "Encoding":
        """The encoding that fills `space`, among those that need no game."""
        kind = "index" if isinstance(space, spaces.MultiDiscrete) else "one_hot"
        encoding = cls(Rows(horizon), n_states, kind)
        if space != encoding.space():
            raise GameError(
                f"The observation space {space} does not encode {encoding}: that would be "
                f"{encoding.space()}."
            )
        return encoding

    def space(self) -> spaces.Space:
        if self.kind == "index" and self.rows.stationary:
            return spaces.Discrete(self.n_states)
        if self.kind == "index":
            return spaces.MultiDiscrete([self.rows.size + 1, self.n_states])
        low, high = map(np.float32, self.features.bounds if self.features else (0, 1))
        return spaces.Box(low, high, (self.size,), np.float32)

    def encode(self, row: int, state: int, law: Floats | None = None) -> Any:
        if not self._is_plain:
            return self.encode_many(row, np.array([state]), law)[0]
        if self.kind == "index":
            return np.array((row, state), np.int64)
        observation = np.zeros(self.size, np.float32)
        observation[row] = observation[self._noise + state] = 1.0
        return observation

    def encode_many(self, rows: Any, states: np.ndarray, laws: Floats | None = None) -> np.ndarray:
        """`laws` is the crowd's, for all or for each, where the encoding shows it."""
        if self.kind == "index" and self.rows.stationary:
            return states.astype(np.int64)
        if self.kind == "index":
            pairs = np.empty((len(states), 2), np.int64)
            pairs[:, 0], pairs[:, 1] = rows, states
            return pairs
        observations, each = np.zeros((len(states), self.size), np.float32), np.arange(len(states))
        if isinstance(self.rows, Histories):
            self._write_histories(self.rows, np.broadcast_to(rows, each.shape), observations)
        elif self._noise:
            observations[each, rows] = 1.0
        if self.features:
            observations[:, self._own] = self.features.of(states)
        else:
            observations[each, self._own.start + states] = 1.0
        if self.crowd_size:
            observations[:, self._own.stop :] = laws
        return observations

    def decode(self, observations: Any) -> tuple[Any, Any]:
        """The row and state of one observation or of a batch."""
        array = np.asarray(observations)
        if self.kind == "index" and self.rows.stationary:
            return np.zeros(array.shape, np.int64), array.astype(np.int64)
        if self.kind == "index":
            return array[..., 0].astype(np.int64), array[..., 1].astype(np.int64)
        rows, own = np.zeros(array.shape[:-1], np.int64), array[..., self._own]
        if self._noise:
            rows = array[..., : self._noise].argmax(axis=-1)
        if isinstance(self.rows, Histories):
            rows = self._read_histories(self.rows, rows, array)
        if not self.features:
            return rows, own.argmax(axis=-1)
        found = [self._states_with(vector) for vector in own.reshape(-1, own.shape[-1])]
        if any(len(states) != 1 for states in found):
            raise GameError("An observation's features are those of no state, or of several.")
        return rows, np.reshape(found, rows.shape)

    def has_shape_of(self, observations: np.ndarray) -> bool:
        if not self.rows.stationary:
            return observations.shape[-1:] == (self.size,)
        bare = observations.dtype.kind in "iu" and observations.ndim < 2
        return (
            bare if self.kind == "index" else not bare and observations.shape[-1:] == (self.size,)
        )

    def could_be(self, observations: np.ndarray) -> bool:
        """Whether these observations may be of this encoding."""
        if not self.has_shape_of(observations) or self.kind == "index":
            return self.has_shape_of(observations)
        first = observations.reshape(-1, self.size)[0, self._own]
        if self.features:
            return bool(self._states_with(first))
        return np.count_nonzero(first) == 1 and first.max() == 1

    def __str__(self) -> str:
        when = "no time" if self.rows.stationary else f"{self.rows.size} {self.rows.axis}"
        return f"{when} and {self.n_states} states"

    def _write_histories(self, tree: Histories, rows: np.ndarray, out: np.ndarray) -> None:
        going = np.flatnonzero(rows < tree.size)
        out[rows == tree.size, tree.horizon] = 1.0
        out[going, tree.steps[rows := rows[going]]] = 1.0
        block, parents = self._noise, tree.parents
        while going.size:
            out[going, block + tree.noise_of(rows)] = 1.0
            rows, block = parents[rows], block + len(tree.names)
            going, rows = going[rows >= 0], rows[rows >= 0]

    def _read_histories(self, tree: Histories, times: np.ndarray, array: np.ndarray) -> np.ndarray:
        steps, blocks = times.ravel(), array[..., self._noise : self._own.start]
        noise = blocks.reshape(steps.size, tree.horizon, -1).argmax(axis=2)
        rows = np.where(steps == tree.horizon, tree.size, -1)
        for t in range(steps[steps < tree.horizon].max(initial=-1) + 1):
            going = np.flatnonzero((steps >= t) & (steps < tree.horizon))
            rows[going] = tree.child(rows[going], noise[going, steps[going] - t])
            if (rows[going] < 0).any():
                raise GameError("An observation shows a history of the noise with probability 0.")
        return rows.reshape(times.shape)

    def _states_with(self, vector: np.ndarray) -> list[int]:
        assert self.features is not None
        if not self._states_by_features:
            for part in np.array_split(np.arange(self.n_states), 1 + self.n_states // 1000):
                for state, its in zip(part.tolist(), self.features.of(part), strict=True):
                    self._states_by_features.setdefault(_key(its), []).append(state)
        return self._states_by_features.get(_key(vector), [])


def recognise(encodings: list[Encoding], observations: np.ndarray) -> Encoding:
    """The one of a game's `encodings` that `observations` are in."""
    fitting = [each for each in encodings if each.has_shape_of(observations)]
    if len(fitting) > 1:
        fitting = [each for each in fitting if each.could_be(observations)]
    if len(fitting) > 1 and not np.array_equal(
        fitting[0].decode(observations), fitting[1].decode(observations)
    ):
        raise GameError("This game's features look like one-hot states: pass `observation`.")
    if not fitting:
        raise GameError(
            f"An observation of shape {observations.shape} is not from a game with {encodings[0]}."
        )
    return fitting[0]


def _key(vector: np.ndarray) -> bytes:
    places = np.flatnonzero(vector)
    return places.tobytes() + vector[places].astype(np.float32).tobytes()
