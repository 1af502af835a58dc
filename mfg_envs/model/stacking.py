"""The populations' own tables and functions, as those of the one game that holds them all."""

import contextlib
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numba
import numpy as np

from ..base.arrays import FLOAT, Floats, Ints, is_sparse, to_floats
from ..base.errors import GameError, check_choice, check_number, unknown_name
from ..base.memory import require_memory
from ..base.sparse import sparse_rows
from ..engine.rewards import AffineRewards, FunctionRewards, RewardSource, TerminalRewards
from ..engine.rules import Part
from ..engine.spaces import Spaces, check_shape
from ..engine.staged import GivenNoise
from ..engine.tables import Transitions
from ..engine.transitions import dense_tables, sparse_table
from .affine import Affine
from .sources import fixed_chances, reward_slope, reward_tables, transition_source
from .successors import Successors, checked_successors


@contextlib.contextmanager
def blamed_on(population: str | None) -> Iterator[None]:
    """Name the population in an error about its arguments."""
    try:
        yield
    except ValueError as error:
        if isinstance(error, MemoryError) or f"population {population!r}" in str(error):
            raise
        raise GameError(f"In population {population!r}: {error}") from None


class Laws(dict[str, Floats]):
    """Each population's own law, from the whole mean field."""

    def __init__(self, parts: Sequence[Part], field: Floats) -> None:
        for part in parts:
            law = part.of(field) if field.ndim == 2 else field[part.states]
            self[str(part.name)] = law / law.sum()

    def __missing__(self, name: Any) -> Floats:
        raise GameError(
            f"A function asked for mu[{name!r}]. {unknown_name('population', name, self)}"
        )

    def record(self) -> Any:
        """The same as a NumPy record, which a compiled function can index by name too."""
        kind = np.dtype([(name, float, law.shape) for name, law in self.items()])
        return np.concatenate([law.ravel() for law in self.values()]).view(kind)[0]


@dataclass
class _Own:
    """A population's function. Its answer is checked for its shape, and may be sparse if `None`."""

    function: Any
    part: Part
    name: str
    shape: tuple[int, ...] | None

    def __call__(self, *arguments: Any) -> Any:
        *time, laws = arguments
        own = self.function.function if isinstance(self.function, GivenNoise) else self.function
        answer = self.function(*time, laws.record() if numba.extending.is_jitted(own) else laws)
        if self.shape is None or (
            type(answer) is np.ndarray and answer.dtype is FLOAT and answer.shape == self.shape
        ):
            return answer
        what = (
            f"{self.name}({''.join(f't={t}, ' for t in time)}mu) of population {self.part.name!r}"
        )
        check_shape(what, table := to_floats(what, answer), {self.shape: "its own"})
        return table


@dataclass
class _Linear:
    """Tables for each step, plus slopes on the populations' laws."""

    base: Floats
    slopes: dict[str, Floats]

    def __call__(self, t: int, laws: Laws) -> Floats:
        table = self.base[min(t, len(self.base) - 1)]
        return sum((slope @ laws[name].ravel() for name, slope in self.slopes.items()), table)


@dataclass
class _Stacked:
    """The whole game's function, which writes each population's answer into its own corner."""

    parts: Sequence[Part]
    functions: list[Any]
    shape: tuple[int, ...]
    #: Gives what stands where no function writes.
    rest: Any = None

    def __call__(self, *arguments: Any) -> Floats:
        *time, field = arguments
        whole = np.zeros(self.shape)
        if self.rest:
            whole += self.rest.along(np.array(time))(field[None]).to_dense()[0]
        for part, function in zip(self.parts, self.functions, strict=True):
            if function is not None:  # Each gets laws of its own, which it may write to.
                table = function(*time, Laws(self.parts, field))
                whole[(part.states, *map(slice, table.shape[1:]))] = table
        return whole


@dataclass
class _Matrices:
    """The whole game's sparse table, where the populations' have no fixed pattern."""

    parts: Sequence[Part]
    #: For each population: its successors and their chances, or None and its matrices.
    moves: list[tuple[Ints | None, Any]]

    def __call__(self, t: int, field: Floats) -> Any:
        from scipy.sparse import coo_array

        n_states, n_actions = (
            self.parts[-1].states.stop,
            max(part.spaces.n_actions for part in self.parts),
        )
        entries = []
        for part, (to, source) in zip(self.parts, self.moves, strict=True):
            own, first = part.spaces, part.states.start
            if to is not None:
                matrix = sparse_rows(to, source(t, Laws(self.parts, field)), own.n_states)
            elif isinstance(source, Transitions):
                matrix = source.table(min(t, len(source.which) - 1))
            else:
                matrix = sparse_table(
                    source(t, Laws(self.parts, field)), own, f"transition(t={t}, mu)"
                ).matrix()
            found = coo_array(matrix)
            states, actions = np.divmod(found.row.astype(np.int64), own.n_actions)
            entries.append((found.data, (first + states) * n_actions + actions, first + found.col))
        data, *where = map(np.concatenate, zip(*entries, strict=True))
        return coo_array((data, where), (n_states * n_actions, n_states)).tocsr()


def stacked_transition(parts: Sequence[Part], given: list[Any], horizon: int, field: Floats) -> Any:
    """The whole game's argument `transition`."""
    moves = []
    for part, its in zip(parts, given, strict=True):
        with blamed_on(part.name):
            moves.append(_own_moves(its, part, parts, horizon, field))
    sources = [source for _, source in moves]
    if all(
        isinstance(it, Transitions) or (isinstance(it, _Linear) and not it.slopes) for it in sources
    ):
        steps = max(len(it.which if isinstance(it, Transitions) else it.base) for it in sources)
        return [_Matrices(parts, moves)(t, field) for t in range(steps)]
    if any(to is None for to, _ in moves):
        return _Matrices(parts, moves)
    shape = (parts[-1].states.stop, *np.max([to.shape[1:] for to, _ in moves], axis=0).tolist())
    require_memory(16 * math.prod(shape), "This game's pattern of moves", "Use Successors.")
    pattern = np.zeros(shape, np.int64)
    for part, (to, _) in zip(parts, moves, strict=True):
        pattern[part.states] = part.states.start
        pattern[part.states, : to.shape[1], : to.shape[2]] += to
    return Successors(pattern, _Stacked(parts, sources, shape))


def _own_moves(
    given: Any, part: Part, parts: Sequence[Part], horizon: int, field: Floats
) -> tuple[Any, Any]:
    own = part.spaces
    shape = (*own.legal.shape, own.n_states)
    everywhere = np.broadcast_to(np.arange(own.n_states), shape)
    if isinstance(given, Successors):
        to = checked_successors(given.to, own)
        if callable(given.chance):
            return to, _Own(given.chance, part, "chance", to.shape)
        return to, _Linear(
            fixed_chances(given.chance, to, own, horizon),
            {},
        )
    if callable(given):
        if is_sparse((unchecked := _Own(given, part, "transition", None))(0, Laws(parts, field))):
            return None, unchecked
        return everywhere, replace(unchecked, shape=shape)
    terms = given if isinstance(given, Affine) else Affine(given)
    if terms.slope is None or terms.crowding:
        stack = transition_source(terms, own, horizon, field).along(np.arange(horizon))(field)
        stack = stack.using(stack.which if stack.which.any() else stack.which[:1])
        return (None, stack) if stack.sparse else (everywhere, _Linear(stack.to_dense(), {}))
    slopes = {}
    for other, its in _slopes(terms, part, parts):
        slope, what = to_floats("transition's slope", its), f"transition's slope on {other.name!r}"
        check_shape(
            what, slope, {shape + other.spaces.field_shape: "(states, actions, states, *its law)"}
        )
        slopes[str(other.name)] = slope.reshape(*shape, -1)
    return everywhere, _Linear(dense_tables("transition's base", terms.base, own, horizon), slopes)


def stacked_rewards(
    parts: Sequence[Part], given: list[Any], spaces: Spaces, horizon: int
) -> RewardSource:
    """Data stays data. If any population has a function, the whole is one too."""
    from scipy.sparse import coo_array

    pairs = np.arange(spaces.legal.size).reshape(spaces.legal.shape)
    base, crowding = np.zeros((1, *pairs.shape)), np.zeros(spaces.n_states)
    slope = coo_array((pairs.size, math.prod(spaces.field_shape)))
    functions = [
        _Own(its, part, "reward", part.spaces.legal.shape) if callable(its) else None
        for part, its in zip(parts, given, strict=True)
    ]
    for part, its in zip(parts, given, strict=True):
        if callable(its):
            continue
        with blamed_on(part.name):
            terms = its if isinstance(its, Affine) else Affine(its)
            tables = reward_tables(terms.base, part.spaces, horizon)
            base = base.repeat(horizon, axis=0) if len(base) < len(tables) else base
            part.of(base)[:], crowding[part.states] = (
                tables,
                check_number("crowding", terms.crowding),
            )
            for other, matrix in _slopes(terms, part, parts):
                found = coo_array(reward_slope(matrix, part.spaces, other.spaces.field_shape))
                columns = (
                    other.of(pairs).ravel()
                    if spaces.joint
                    else np.arange(spaces.n_states)[other.states]
                )
                where = (part.of(pairs).ravel()[found.row], columns[found.col])
                slope = slope + coo_array((found.data / other.share, where), slope.shape)
    shares = np.concatenate([np.full(part.spaces.n_states, part.share) for part in parts])
    data = AffineRewards(base, slope if slope.nnz else None, crowding, spaces, shares)
    if not any(functions):
        return data
    return FunctionRewards(
        _Stacked(parts, functions, pairs.shape, None if all(functions) else data), spaces
    )


def stacked_terminal(
    parts: Sequence[Part], given: list[Any], spaces: Spaces
) -> TerminalRewards | None:
    if all(its is None for its in given):
        return None
    functions: list[Any] = []
    for part, its in zip(parts, given, strict=True):
        if callable(its):
            functions.append(_Own(its, part, "terminal_reward", (part.spaces.n_states,)))
            continue
        with blamed_on(part.name):
            table = TerminalRewards(
                np.zeros(part.spaces.n_states) if its is None else its, part.spaces
            )
        functions.append(_Constant(table.definition))
    whole = _Stacked(parts, functions, (spaces.n_states,))
    return TerminalRewards(
        whole if any(map(callable, given)) else whole(np.ones(spaces.n_states)), spaces
    )


@dataclass
class _Constant:
    table: Floats

    def __call__(self, laws: Laws) -> Floats:
        return self.table


def _slopes(terms: Affine, own: Part, parts: Sequence[Part]) -> list[tuple[Part, Any]]:
    given = (
        terms.slope
        if isinstance(terms.slope, Mapping)
        else {}
        if terms.slope is None
        else {own.name: terms.slope}
    )
    known = {str(part.name): part for part in parts}
    return [
        (known[check_choice("population in a slope:", name, known)], slope)
        for name, slope in given.items()
    ]
