"""A Markov chain that moves everyone's tables, and a game's arguments under each of its values."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..base.arrays import Floats, is_sparse, to_floats
from ..base.errors import GameError
from ..engine.rewards import AffineRewards, NoisyRewards, NoisyTerminal, RewardSource
from ..engine.rows import Histories, Rows
from ..engine.spaces import Spaces, check_shape, checked_names, normalise_laws
from ..engine.staged import ByStage, GivenNoise
from ..engine.tables import NO_TABLE
from ..engine.transitions import (
    AffineTransitions,
    FixedTransitions,
    FunctionTransitions,
    TransitionSource,
)
from .successors import Successors

#: What each population gives for one argument, and what builds a source from those without noise.
_Argument = tuple[Sequence[Any], Callable[[list[Any]], Any]]


@dataclass(frozen=True, eq=False)
class CommonNoise:
    """A finite Markov chain `z_t` that all agents see at step `t`, before they act.

    Give it as a game's `common_noise`. The game's functions then take the number `z` as one more
    argument, and any table may be a dictionary with one for each name. Policies and flows have a
    row for each history of positive probability: see `Game.histories`.

    Args:
        initial: The law of `z_0`, `(Z,)`.
        transition: `(Z, Z)` with the next value last, or one for each step, which leads from that
            step to the next. The last step's may be left out.
        names: Of its values.
    """

    initial: Any
    transition: Any
    names: Sequence[str] | None = None


def histories_of(noise: Any, horizon: int) -> Histories:
    """The checked tree of a game's `common_noise`."""
    if not isinstance(noise, CommonNoise):
        raise TypeError(f"common_noise must be a CommonNoise, not {type(noise).__name__}.")
    initial = to_floats(what := "CommonNoise.initial", noise.initial)
    if initial.ndim != 1 or not initial.size:
        raise GameError(
            f"{what} has shape {initial.shape}; it must hold one probability per value."
        )
    normalise_laws(initial, count := initial.size, lambda _: what)
    names = checked_names("CommonNoise.names", noise.names, count)
    if len(set(names)) < count:
        raise GameError(f"CommonNoise.names must differ from each other: {list(names)}.")
    tables, square = to_floats("CommonNoise.transition", noise.transition), (count, count)
    shapes: dict[tuple[int, ...], str] = {square: "(values, values)"}
    shapes |= {(n, *square): "(steps, values, values)" for n in (horizon - 1, horizon)}
    check_shape("CommonNoise.transition", tables, shapes)

    def law(row: int) -> str:
        when = f" at t={row // count}" if tables.ndim == 3 else ""
        return f"CommonNoise.transition{when} from {names[row % count]!r}"

    normalise_laws(tables, count, law)
    stack = tables.reshape(-1, *square) if tables.size else np.eye(count)[None]
    return Histories(horizon, initial, stack, names)


def noisy_sources(
    rows: Rows, spaces: Spaces, field: Floats, moves: _Argument, pay: _Argument, end: _Argument
) -> tuple[TransitionSource, RewardSource, Any]:
    """A game's transitions, rewards and terminal rewards, with or without common noise."""
    return (
        _merged_transitions(
            _for_each_noise(rows, "transition", *moves), spaces, rows.horizon, field
        ),
        _merged_rewards(_for_each_noise(rows, "reward", *pay), spaces),
        _merged_terminal(_for_each_noise(rows, "terminal_reward", *end)),
    )


def _for_each_noise(
    rows: Rows, what: str, given: Sequence[Any], build: Callable[[list[Any]], Any]
) -> list[Any]:
    """A source for each value of the noise. What does not depend on the noise is built once."""
    if not isinstance(rows, Histories):
        if any(map(_is_by_noise, given)):
            raise GameError(f"{what} is a dictionary, which needs a game with common_noise.")
        return [build(list(given))]
    built: list[Any] = []
    cases = [[_given(rows, z, what, each) for each in given] for z in range(len(rows.names))]
    if all(it is its for case in cases for it, its in zip(case, cases[0], strict=True)):
        return [build(cases[0])] * len(cases)
    for name, case in zip(rows.names, cases, strict=True):
        try:
            built.append(build(case))
        except GameError as error:
            raise GameError(f"Under the noise {name!r}: {error}") from None
    return built


def _given(rows: Histories, z: int, what: str, given: Any) -> Any:
    if _is_by_noise(given):
        by_number = {rows.number_of(key): its for key, its in given.items()}
        if z not in by_number:
            raise GameError(f"{what} has nothing for the noise {rows.names[z]!r}.")
        given = by_number[z]
    function = given.chance if isinstance(given, Successors) else given
    if not callable(function) or not _takes(function, 2 if what == "terminal_reward" else 3):
        return given
    bound = GivenNoise(function, z)
    return replace(given, chance=bound) if isinstance(given, Successors) else bound


def _is_by_noise(given: Any) -> bool:
    return isinstance(given, Mapping) and not is_sparse(given)  # SciPy's DOK format is one too.


def _takes(function: Any, count: int) -> bool:
    try:
        inspect.signature(function).bind(*range(count))
    except TypeError:
        return False
    except ValueError:  # It does not say.
        return True
    return True


def _merged_transitions(
    sources: list[Any], spaces: Spaces, horizon: int, field: Floats
) -> TransitionSource:
    """One source by stage, from one by step for each value of the noise. Data stays data."""
    if len(sources) == 1:
        return sources[0]
    functions = [it for it in sources if isinstance(it, FunctionTransitions)]
    if len(functions) == len(sources) and all(
        np.array_equal(it.pattern, functions[0].pattern) for it in functions
    ):
        first = functions[0]
        to = first.pattern.reshape(first.shape).astype(np.int64) if first.pattern.size else None
        return FunctionTransitions(ByStage([it.function for it in functions]), spaces, field, to)
    linear = any(isinstance(it, AffineTransitions) for it in sources)
    if functions or (linear and any(it.sparse for it in sources)):
        return FunctionTransitions(ByStage(list(map(_TableOf, sources))), spaces, field)
    varies = any(len(getattr(it, "stack", it).which) > 1 for it in sources)
    steps = np.arange(horizon if varies else 1)
    if linear:
        bases, slopes = zip(*(_linear_terms(it, steps) for it in sources), strict=True)
        by_stage = np.stack(bases, axis=1).reshape(len(steps) * len(sources), -1)
        return AffineTransitions.in_turn(by_stage, list(slopes), spaces)
    if not varies and len(set(sources)) == 1:
        return sources[0]
    stacks = [it.along(steps)(NO_TABLE) for it in sources]
    tables = [stack.table(t) for t in steps.tolist() for stack in stacks]
    return FixedTransitions(tables, spaces, len(tables))


def _merged_rewards(sources: list[Any], spaces: Spaces) -> RewardSource:
    first = sources[0]
    lasting = isinstance(first, AffineRewards) and len(first.base) == 1
    if len(sources) == 1 or (lasting and len(set(sources)) == 1):
        return first
    return NoisyRewards(sources, spaces)


def _merged_terminal(each: list[Any]) -> Any:
    if len(set(each)) > 1 and None in each:
        raise GameError("terminal_reward is None under some value of the noise: give zeros there.")
    return each[0] if len(set(each)) == 1 else NoisyTerminal(each)


def _linear_terms(source: Any, steps: Any) -> tuple[Floats, Floats]:
    if isinstance(source, AffineTransitions):
        return source.base[source.terms(steps).which], source.slope
    return source.along(steps)(NO_TABLE).to_dense().reshape(len(steps), -1), np.empty((0, 3))


class _TableOf:
    """Any source as a function of `(t, mu)`."""

    def __init__(self, source: TransitionSource) -> None:
        self.source = source

    def __call__(self, t: int, field: Floats) -> Any:
        return self.source.along(np.array([t]))(field[None]).table(0)

    def identity(self) -> Any:
        return self.source.definition
