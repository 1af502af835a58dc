"""What the rows of a policy stand for: steps, histories of the common noise, or one lasting state.

A game's tables are numbered by stage. With `Z` values of the noise, step `t` under `z` is the stage
`t * Z + z`.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..base.arrays import Floats, Ints, read_only
from ..base.errors import GameError, unknown_name
from ..base.limits import LIMITS, TooLarge, check_size
from .tables import draw_from

#: Where an episode of a stationary game is cut, unless the user says otherwise.
EPISODE_LENGTH = 100
# Past the limit, the histories of only this many more steps are counted for the error.
_STEPS_TO_COUNT = 10_000


class Rows:
    """A row for each step. The number `size` stands for the end of an episode."""

    stationary = False
    #: The names of the common noise's values, if there is any.
    names: tuple[str, ...] = ()
    #: How many rows the first step has, and the last.
    n_first = n_last = 1
    #: What an error calls the axis of the rows.
    axis = "steps"

    def __init__(self, horizon: int) -> None:
        self.horizon = self.size = horizon

    @property
    def steps(self) -> Ints:
        return np.arange(self.size)

    @property
    def chances(self) -> Floats:
        """The probability that an episode passes through each row."""
        return np.ones(self.size)

    @property
    def parents(self) -> Ints:
        """The row before each; -1 at the first step."""
        return np.arange(self.size) - 1

    def stages(self, rows: Ints) -> Ints:
        return rows

    def steps_of(self, rows: Any) -> Any:
        return rows

    def noise_of(self, rows: Any) -> Any:
        return np.zeros_like(rows)

    def first(self, rng: np.random.Generator, count: int) -> Ints:
        """The first rows of that many episodes."""
        return np.zeros(count, np.int64)

    def after(self, rng: np.random.Generator, rows: Any) -> Any:
        """The rows that episodes go on to."""
        return rows + 1

    def episode_length(self, given: Any) -> int:
        """How many steps an episode has, where the user has asked for `given`."""
        if given is not None:
            raise ValueError(
                f"episode_length is for a stationary game, and this one ends after {self.horizon} "
                "steps."
            )
        return self.horizon

    def told(self, rows: Any) -> dict[str, Any]:
        """What an environment's `info` says of rows, besides the time."""
        return {}

    def place(self, row: int) -> str:
        """Names a row in an error."""
        return f"t={row}"


class Lasting(Rows):
    """The one row of a stationary game, which follows itself."""

    stationary, axis = True, "1"

    def __init__(self) -> None:
        super().__init__(1)

    @property
    def parents(self) -> Ints:
        return np.zeros(1, np.int64)

    def after(self, rng: np.random.Generator, rows: Any) -> Any:
        return rows

    def told(self, rows: Any) -> dict[str, Any]:
        return {"row": rows}

    def episode_length(self, given: Any) -> int:
        return EPISODE_LENGTH if given is None else check_size("episode_length", given, "rows")


class Unrolled(Rows):
    """Some steps of a stationary game, all with its one set of tables."""

    def stages(self, rows: Ints) -> Ints:
        return np.zeros_like(rows)


class Histories(Rows, Sequence[tuple[int, ...]]):
    """A row for each history of positive probability, by step and then in dictionary order.

    `histories[row]` is the tuple `(z_0, ..., z_t)`. `transitions` holds one matrix, or the one
    that leads on from each step but the last.
    """

    axis = "histories"

    def __init__(
        self, horizon: int, initial: Floats, transitions: Floats, names: Sequence[str]
    ) -> None:
        self.horizon, self.names = horizon, tuple(names)
        self.initial, self.transitions = initial, transitions
        self.size = _checked_count(horizon, initial, transitions)
        noise = np.flatnonzero(initial)
        levels = [(np.full(noise.size, -1), noise, initial[noise], initial[noise])]
        first = 0
        for t in range(horizon - 1):
            _, noise, _, reached = levels[-1]
            laws = transitions[t % len(transitions)][noise]
            before, after = np.nonzero(laws)
            given = laws[before, after]
            levels.append((first + before, after, given, reached[before] * given))
            first += noise.size
        self._parents, self._noise, self.given_parent, self._chances = (
            np.concatenate(column) for column in zip(*levels, strict=True)
        )
        sizes = [len(level[0]) for level in levels]
        self._steps = np.repeat(np.arange(horizon), sizes)
        self.n_first, self.n_last = sizes[0], sizes[-1]
        self._first_child = self._parents.searchsorted(np.arange(self.size))
        #: The place of each value of the noise among those that can come, and so among siblings.
        self._first_ranks, self._ranks = (
            np.where(laws > 0, (laws > 0).cumsum(axis=-1) - 1, -1)
            for laws in (initial, transitions)
        )

    @property
    def steps(self) -> Ints:
        """The step of each row."""
        return read_only(self._steps)

    @property
    def chances(self) -> Floats:
        """The probability of each row's history."""
        return read_only(self._chances)

    @property
    def parents(self) -> Ints:
        """The row of each history without its last step; -1 at the first step."""
        return read_only(self._parents)

    def stages(self, rows: Ints) -> Ints:
        return self._steps[rows] * len(self.names) + self._noise[rows]

    def steps_of(self, rows: Any) -> Any:
        return self._steps[rows]

    def noise_of(self, rows: Any) -> Any:
        return self._noise[rows]

    def first(self, rng: np.random.Generator, count: int) -> Ints:
        noise = draw_from(self.initial[None], np.zeros(count, np.int64), rng.random(count))
        return self._first_ranks[noise]

    def after(self, rng: np.random.Generator, rows: Any) -> Any:
        rows = np.asarray(rows)
        tables = self._steps[rows] % len(self.transitions)
        laws = np.asarray(tables * len(self.names) + self._noise[rows])
        noise = draw_from(self.transitions, laws, rng.random(rows.shape))
        after = np.where(rows < self.size - self.n_last, self.child(rows, noise), self.size)
        return after if after.ndim else int(after)

    def child(self, rows: Any, noise: Any) -> Any:
        """The row of each of `rows` continued by `noise`; -1 where that has no chance.

        The row -1 is the empty history.
        """
        ranks = self._ranks[self._steps[rows] % len(self._ranks), self._noise[rows], noise]
        ranks = np.where(rows < 0, self._first_ranks[noise], ranks)
        return np.where(ranks < 0, -1, np.where(rows < 0, 0, self._first_child[rows]) + ranks)

    def told(self, rows: Any) -> dict[str, Any]:
        noise = np.where(rows < self.size, self._noise.take(rows, mode="clip"), -1)
        return {"row": rows, "noise": noise if noise.ndim else int(noise)}

    def place(self, row: int) -> str:
        return f"t={self._steps[row]} after {self.spelt(self[row])}"

    def spelt(self, history: Sequence[int]) -> str:
        return f"({', '.join(self.names[z] for z in history)})"

    def rows_along(self, history: Any) -> Ints:
        """The row of each step of `history`, whose values are names or numbers."""
        if isinstance(history, str) or not np.iterable(history):
            raise GameError(f"A history is a list of the noise's values, not {history!r}.")
        noise, rows = list(map(self.number_of, history)), [-1]
        if not 1 <= len(noise) <= self.horizon:
            raise GameError(f"This history has {len(noise)} steps, and the game {self.horizon}.")
        for t, z in enumerate(noise):
            rows.append(int(self.child(rows[-1], z)))
            if rows[-1] < 0:
                raise GameError(f"The history {self.spelt(noise[: t + 1])} has probability 0.")
        return np.array(rows[1:])

    def number_of(self, value: Any) -> int:
        """A value of the noise, from its name or its number."""
        if isinstance(value, str) and value in self.names:
            return self.names.index(value)
        if np.issubdtype(type(value), np.integer) and 0 <= value < len(self.names):
            return int(value)
        raise GameError(unknown_name("value of the common noise", value, self.names))

    def index(self, history: Any, start: int = 0, stop: int | None = None) -> int:
        """The row of a history of any length."""
        return int(self.rows_along(history)[-1])

    def likeliest(self) -> tuple[int, ...]:
        """The whole history of the highest probability."""
        return self[int(self._chances[-self.n_last :].argmax()) - self.n_last]

    def __len__(self) -> int:
        return self.size

    def __getitem__(self, row: Any) -> Any:
        if isinstance(row, slice):
            return [self[each] for each in range(self.size)[row]]
        row, history = range(self.size)[row], []
        while row >= 0:
            history.append(self._noise.item(row))
            row = self._parents.item(row)
        return tuple(reversed(history))

    def __iter__(self) -> Iterator[tuple[int, ...]]:
        return map(self.__getitem__, range(self.size))

    def __repr__(self) -> str:
        return f"<{self.size:,} histories of {self.spelt(range(len(self.names)))}>"


def _checked_count(horizon: int, initial: Floats, transitions: Floats) -> int:
    """How many histories there are, found without listing them."""
    limit, possible = LIMITS["histories"], (transitions > 0).astype(float)
    counts = (initial > 0).astype(float)
    total, fitting, digits, t = counts.sum(), 1, 0.0, 0
    for t in range(1, horizon):
        counts = counts @ possible[(t - 1) % len(possible)]
        total += counts.sum()
        fitting += not digits and total <= limit
        if total > 1e100:
            counts, total, digits = counts / 1e50, total / 1e50, digits + 50
        if t > fitting + _STEPS_TO_COUNT:
            break
    if not digits and total <= limit:
        return int(total)
    exact = not digits and total < 2**53
    count = f"{int(total):,}" if exact else f"about 1e{digits + math.log10(total):.0f}"
    count = count if t + 1 == horizon else f"more than {count.removeprefix('about ')}"
    raise TooLarge(
        f"This common noise has {count} histories in {horizon:,} steps, and the limit is "
        f"{limit:,}. Shorten the horizon to {fitting}, use fewer values of the noise, or let it "
        "change only at some steps, with a transition for each step."
    )
