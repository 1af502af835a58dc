"""A game's states and actions, and the checks that name them when something is wrong."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..base.arrays import Floats, Ints, to_floats
from ..base.errors import GameError, check_choice
from ..base.limits import check_spaces
from .forward import SIGN_TOLERANCE, normalise
from .tables import NO_POINTERS

_EVERY_ROW = np.ones(1, np.bool_)


class Spaces:
    """The sizes, names and legal actions of a game."""

    def __init__(
        self,
        n_states: int,
        n_actions: int,
        legal: Any,
        joint: bool,
        state_names: Sequence[str] | None,
        action_names: Sequence[str] | None,
        population: str | None = None,
    ) -> None:
        check_spaces(n_states, n_actions)
        #: The name of the population that these are the spaces of; or the spaces of all of them.
        self.population = population
        self.parts: tuple[Spaces, ...] = ()
        self.n_states = n_states
        self.n_actions = n_actions
        self.joint = joint
        self.field_shape = (n_states, n_actions) if joint else (n_states,)
        self.state_names = checked_names("state_names", state_names, n_states)
        self.action_names = checked_names("action_names", action_names, n_actions)
        self.legal = np.ones((n_states, n_actions), np.bool_)
        if legal is not None:
            mask = to_floats("legal", legal)
            check_shape("legal", mask, {self.legal.shape: "(states, actions)"})
            if not np.isin(mask, (0, 1)).all():
                raise GameError("legal must hold only True and False, or 1 and 0.")
            self.legal = mask.astype(np.bool_)
        if not (has_action := self.legal.any(axis=1)).all():
            raise GameError(f"legal leaves {self.state(has_action.argmin())} without an action.")
        self.legal_pairs = self.legal.reshape(-1)
        #: The first legal action of each state.
        self.first_legal = self.legal.argmax(axis=1)

    def state(self, index: Any) -> str:
        own, x = self._own(index)
        where = "" if own.population is None else f"population {own.population!r}, "
        return f"{where}state {own.state_names[x]!r}"

    def _own(self, index: Any) -> tuple["Spaces", int]:
        """The spaces of a state's own population, and its number there."""
        for part in self.parts:
            if index < part.n_states:
                return part, index
            index = index - part.n_states
        return self, index

    def pair(self, index: Any) -> str:
        """Names the state and action of a row of a flattened table."""
        state, action = divmod(int(index) % self.legal.size, self.n_actions)
        names = self._own(state)[0].action_names
        return f"{self.state(state)}, action {names[action] if action < len(names) else action!r}"

    def normalise_transitions(
        self,
        data: Floats,
        indptr: Ints,
        first: int,
        last: int,
        what: Callable[[int], str],
        successors: int = 0,
    ) -> None:
        """Check and normalise tables `first..last` of a stack. `what(table)` names one."""
        size, width = self.legal_pairs.size, successors or self.n_states
        row = normalise(data, indptr, width, self.legal_pairs, first * size, last * size)
        if row >= 0:
            start, stop = indptr[row : row + 2] if indptr.size else (row * width, (row + 1) * width)
            shape = "(states * actions, states)" if indptr.size else "(states, actions, states)"
            shape = "(states, actions, successors)" if successors else shape
            raise GameError(
                f"{what(row // size)} for {self.pair(row)} {_fault(data[start:stop])}.\n"
                f"The last axis must hold the next state's probabilities: shape {shape}."
            )

    def check_rewards(self, tables: Floats, what: Callable[[int], str]) -> None:
        """Check a stack of reward tables. Illegal actions may hold anything, and get 0."""
        if np.isfinite(tables).all():
            return
        tables[:, ~self.legal] = 0.0
        for index in np.flatnonzero(~np.isfinite(tables))[:1]:
            raise GameError(
                f"{what(index // self.legal.size)} for {self.pair(index)} is "
                f"{tables.flat[index]}.\n"
                "Rewards must be finite. Use `legal` to forbid an action, and log(mu + 1e-25) "
                "where mu can be 0."
            )

    def check_actions(
        self, times: Any, states: Ints, actions: Any, who: Callable[[int], str], lenient: bool
    ) -> Ints:
        """`actions` as integers, if each is legal in its state. `who(i)` names an agent."""
        try:
            chosen = np.asarray(actions)
        except ValueError:
            chosen = np.asarray(actions, dtype=object)
        if chosen.shape != states.shape:
            raise GameError(f"Expected {states.size} actions, one each, not shape {chosen.shape}.")
        if chosen.dtype.kind in "iu" and chosen.min() >= 0 and chosen.max() < self.n_actions:
            chosen = chosen.astype(np.int64, copy=False)
            if (allowed := self.legal[states, chosen]).all():
                return chosen
            if lenient:
                return np.where(allowed, chosen, self.first_legal[states])
        each = zip(np.broadcast_to(times, states.shape), states, actions, strict=True)
        return np.array([self.check_action(*one, who(i), lenient) for i, one in enumerate(each)])

    def check_action(self, time: int, state: int, action: Any, who: str, lenient: bool) -> int:
        """`action` as an int, if it is legal in `state`. `lenient` replaces an illegal one."""
        whole = type(action) is int or (
            np.ndim(action) == 0 and np.asarray(action).dtype.kind in "iu"
        )
        if whole and 0 <= action < self.n_actions:
            if self.legal[state, action]:
                return int(action)
            if lenient:
                return int(self.first_legal[state])
        if not whole:
            fault = f"{action!r}, which is not an integer"
        elif 0 <= action < self.n_actions:
            fault = f"{action} ({self.action_names[action]!r}), which is illegal there"
        else:
            fault = f"{action}, which is out of range"
        raise GameError(
            f"{who} at t={time} in {self.state(state)} chose action {fault}. "
            f"The legal actions are {np.flatnonzero(self.legal[state]).tolist()}."
        )


def is_lenient(illegal: str) -> bool:
    """Whether an environment's `illegal` argument asks it to replace illegal actions."""
    return (
        check_choice("way to treat an illegal action", illegal, ("error", "replace")) == "replace"
    )


def normalise_laws(laws: Floats, width: int, what: Callable[[int], str]) -> None:
    """Check and normalise consecutive distributions of `width` entries. `what(row)` names one."""
    flat = laws.reshape(-1)
    row = normalise(flat, NO_POINTERS, width, _EVERY_ROW, 0, flat.size // width)
    if row >= 0:
        raise GameError(f"{what(row)} {_fault(flat[row * width : (row + 1) * width])}.")


def check_shape(what: str, array: Any, allowed: dict[tuple[int, ...], str]) -> None:
    """Refuse a shape that is not a key of `allowed`, whose values name the axes."""
    if array.shape in allowed:
        return
    expected = " or ".join(f"{axes} = {shape}" for shape, axes in allowed.items())
    swapped = any(sorted(shape) == sorted(array.shape) for shape in allowed)
    hint = " Its axes seem to be in another order: transpose it." if swapped else ""
    raise GameError(f"{what} has shape {array.shape}, not {expected}.{hint}")


def _fault(law: Floats) -> str:
    if np.isnan(law).any():
        return "holds NaN"
    if law.size and law.min() < -SIGN_TOLERANCE:
        return f"holds the negative probability {law.min():.6g}"
    return f"sums to {law.sum():.6g}, not 1"


def checked_names(what: str, names: Sequence[str] | None, count: int) -> tuple[str, ...]:
    result = tuple(map(str, range(count) if names is None else names))
    if isinstance(names, str) or len(result) != count:
        raise GameError(f"{what} must be a list of {count} names, not {names!r}.")
    return result
