"""What an environment shows at each time and state, through its wrappers."""

import math
from types import SimpleNamespace
from typing import Any

import gymnasium
import numpy as np

from ..base.arrays import Floats, Ints, Mask
from ..base.errors import GameError
from ..base.memory import require_memory
from ..model.observations import Encoding
from .fixed_flow import FixedFlow


class View:
    """The observations of `env` as a function of a policy's row and the state."""

    def __init__(self, env: Any, n_rows: int, n_states: int) -> None:
        self.n_rows, self.n_states, self.space = n_rows, n_states, env.observation_space
        #: The wrappers that change the observations, innermost first; and whether that is all.
        self.wrappers: list[gymnasium.ObservationWrapper] = []
        self.only_observes = True
        while isinstance(env, gymnasium.Wrapper):
            observes = isinstance(env, gymnasium.ObservationWrapper)
            self.wrappers[:0] = [env] if isinstance(env, gymnasium.ObservationWrapper) else []
            plain = all(
                getattr(type(env), k) is getattr(gymnasium.ObservationWrapper, k)
                for k in ("step", "reset")
            )
            self.only_observes &= observes and plain
            env = env.env
        self.base = env
        self.encoding = getattr(env, "encoding", None) or Encoding.of_space(
            env.observation_space, n_rows, n_states
        )
        self._laws = getattr(env, "shown_laws", None)
        self._table: np.ndarray | None = None

    @classmethod
    def of_encoding(cls, encoding: Encoding, laws: Floats | None = None) -> "View":
        env = SimpleNamespace(
            encoding=encoding, observation_space=encoding.space(), shown_laws=laws
        )
        return cls(env, encoding.rows.size, encoding.n_states)

    def __call__(self, rows: Any, states: Ints, law: Floats | None = None) -> np.ndarray:
        """`law` is a crowd to show, in one row, in place of the environment's own."""
        if not self.wrappers:
            laws = self._laws[rows] if law is None and self._laws is not None else law
            return self.encoding.encode_many(rows, states, laws)
        if law is not None:
            return np.array([self._through_wrappers(rows, state, law) for state in states])
        if self._table is None:
            self._table = self._tabulate()
        return self._table[rows, states]

    def _tabulate(self) -> np.ndarray:
        if self.space.shape is None:
            raise GameError(f"An observation must be one array, and the space is {self.space}.")
        shape = (self.n_rows + 1, self.n_states, *self.space.shape)
        require_memory(8 * math.prod(shape), "A table of all observations", "Make them smaller.")
        table, first = np.empty(shape, self.space.dtype), self._through_wrappers(0, 0)
        for row, state in np.ndindex(shape[:2]):
            table[row, state] = self._through_wrappers(row, state)
        if not np.array_equal(first, self._through_wrappers(0, 0)):
            raise GameError(
                "A wrapper gave two observations for one time and state, so a policy on them is "
                "not one of time and state. Remove noise and running statistics, or use "
                "Stable-Baselines3's VecNormalize."
            )
        return table

    def _through_wrappers(self, row: int, state: int, law: Floats | None = None) -> np.ndarray:
        law = self._laws[row] if law is None and self._laws is not None else law
        observation: Any = self.encoding.encode(row, state, law)
        for wrapper in self.wrappers:
            observation = wrapper.observation(observation)
        return np.array(observation)


def all_observations(env: gymnasium.Env) -> np.ndarray:
    """What `env` shows in each row and state, `(T, S, ...)`, through its `ObservationWrapper`s.

    A network's answers to them are its policy.
    """
    n_rows, n_states = (shown := _base_of(env).encoding).rows.size, shown.n_states
    view = View(env, n_rows, n_states)
    require_memory(4 * n_rows * n_states * view.encoding.size, "All observations", "Use features.")
    seen = view(*np.divmod(np.arange(n_rows * n_states), n_states))
    return seen.reshape(n_rows, n_states, *seen.shape[1:])


def all_action_masks(env: gymnasium.Env) -> Mask:
    """The legal actions of each state of `env`, `(S, A)`."""
    return _base_of(env).part.spaces.legal.copy()


def _base_of(env: Any) -> FixedFlow:
    if not isinstance(base := getattr(env, "unwrapped", None), FixedFlow):
        raise TypeError(f"Expected a MeanFieldEnv, which may be wrapped, not {type(env).__name__}.")
    return base
