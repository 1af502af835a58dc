"""From a sheet's cells to a game's rows, states and actions. Each distinct cell is read once."""

import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from mfg_envs import Game, GameError
from mfg_envs.base.arrays import Floats, Ints
from mfg_envs.engine.rows import Histories

from .sheets import Header, Sheet
from .spelling import Names, number, readings


class Records(NamedTuple):
    """Where in a flattened policy each record stands, how many it counts, and whose it is."""

    cells: Ints
    counts: Floats
    agents: Ints | None


def header_for(game: Game, columns: Mapping[str, Any] | None) -> Header:
    needed = ["action"]
    needed += ["state"] * any(part.spaces.n_states > 1 for part in game.rules.parts)
    needed += ["step"] * (game.histories is None and game.rules.rows.size > 1)
    return Header(needed, game.action_names, columns)


def records_of(game: Game, sheet: Sheet, first_step: int) -> Records:
    reader = _Reader(sheet)
    rows, states = _rows(game, reader, first_step), _states(game, reader)
    agents = reader.groups("episode", "agent") if "agent" in reader else None
    if "action" in reader:
        actions = _actions(game, reader, states)
        counts = reader.read("count", reader.count) if "count" in reader else np.ones(reader.size)
    else:
        actions, rows, states = np.arange(game.n_actions), rows[:, None], states[:, None]
        counts = np.column_stack([reader.read(u, reader.count) for u in range(game.n_actions)])
        agents = None if agents is None else agents.repeat(game.n_actions)
    pairs = states * game.n_actions + actions
    for at in np.argwhere(~game.legal.ravel()[pairs] & (counts > 0))[:1]:
        reader.fail(at[0], f"{game.rules.spaces.pair(pairs[tuple(at)])} is illegal.")
    return Records((rows * game.legal.size + pairs).ravel(), counts.ravel(), agents)


class _Reader:
    """The records that are not blank."""

    def __init__(self, sheet: Sheet) -> None:
        self._sheet, self._cells, codes = sheet, {}, {}
        filled = np.zeros(len(next(iter(sheet.columns.values()))), bool)
        for role, column in sheet.columns.items():
            if role == "history":
                column = [
                    it if np.isscalar(it) or not np.iterable(it) else tuple(it) for it in column
                ]
            distinct = {cell: code for code, cell in enumerate(dict.fromkeys(column))}
            codes[role] = np.fromiter(map(distinct.__getitem__, column), np.int64, len(column))
            self._cells[role] = [
                cell if isinstance(cell, tuple) else readings(cell, sheet.legacy)
                for cell in distinct
            ]
            filled |= np.array([it != [""] for it in self._cells[role]], bool)[codes[role]]
        self._records = np.flatnonzero(filled)
        self._codes, self.size = {k: v[self._records] for k, v in codes.items()}, self._records.size

    def __contains__(self, role: str) -> bool:
        return role in self._codes

    def read(self, role: Any, parse: Callable[[Any], Any], among: Any = slice(None)) -> Any:
        """`parse` of each record's readings. An error names the first record that has it."""
        places = np.arange(self.size)[among]
        codes, firsts, inverse = np.unique(self._codes[role][among], True, True)
        values: list[Any] = [0] * len(codes)
        for i in np.argsort(firsts).tolist():
            try:
                if (texts := self._cells[role][codes[i]]) == [""]:
                    raise ValueError(
                        f"The {role if isinstance(role, str) else 'count'} is missing."
                    )
                values[i] = parse(texts)
            except ValueError as error:
                self.fail(places[firsts[i]], str(error))
        return np.array(values or np.empty(0, np.int64))[inverse]

    def groups(self, *roles: str) -> Ints:
        """A number for each combination of those of the columns that there are."""
        keys, seen = np.zeros(self.size, np.int64), dict[str, int]()
        for role in filter(self.__contains__, roles):
            own = self.read(role, lambda texts: seen.setdefault(texts[0].casefold(), len(seen)))
            keys = keys * len(seen) + own
        return np.unique(keys, return_inverse=True)[1]

    def count(self, texts: list[str]) -> float:
        if (value := number(texts[0], self._sheet.semicolons)) < 0:
            raise ValueError(f"The count {texts[0]} is negative.")
        return value

    def fail(self, place: Any, message: str) -> None:
        where = self._sheet.place(int(self._records[place]))
        raise GameError(f"{where}: {message[0].upper()}{message[1:]}") from None


def _rows(game: Game, reader: _Reader, first: int) -> Ints:
    def step(texts: list[str]) -> int:
        if not (value := number(texts[0])).is_integer():
            raise ValueError(f"The step {texts[0]} is not a whole number.")
        if not first <= value < first + horizon:
            hint = " If they count from 1, pass first_step=1 (--first-step 1)." * (
                first == 0 and value == horizon
            )
            raise ValueError(
                f"Step {value:g} is not among the steps {first} to {first + horizon - 1}.{hint}"
            )
        return int(value) - first

    horizon, timed = game.rules.rows.horizon, "step" in reader and game.horizon is not None
    steps = reader.read("step", step) if timed else np.zeros(reader.size, np.int64)
    if (tree := game.histories) is None:
        return steps
    names = Names("value of the noise", tree.names)
    if "history" in reader:
        rows = reader.read("history", lambda cell: _row_of(tree, names, cell))
        for place in np.flatnonzero(timed & (steps > tree.steps[rows]))[:1]:
            reader.fail(place, f"The history ends before step {steps[place] + first}.")
        while timed and (later := tree.steps[rows] > steps).any():
            rows = np.where(later, tree.parents[rows], rows)
        return rows
    if not ("noise" in reader and timed and ("episode" in reader or "agent" in reader)):
        raise GameError(
            "Under common noise a choice needs its history: a column 'history' with the noise's "
            "values so far, or the columns 'step', 'noise' and 'episode' (or 'agent')."
        )
    return _rows_by_episode(tree, reader, steps, reader.read("noise", names.find))


def _row_of(tree: Histories, names: Names, cell: Any) -> int:
    if isinstance(cell, tuple):
        return tree.index([names.find(readings(each, False)) for each in cell])
    split = [
        re.split(r"[,;|>/]" if re.search(r"[,;|>/]", it) else " ", it.strip("()[] ,"))
        for it in cell
    ]
    words = [[it.strip(" '\"") for it in each] for each in zip(*split, strict=False)]
    return tree.index([names.find(cell)] if names.matches(cell) else list(map(names.find, words)))


def _rows_by_episode(tree: Histories, reader: _Reader, steps: Ints, noise: Ints) -> Ints:
    episodes = reader.groups("episode" if "episode" in reader else "agent")
    rows, (latest, reached) = np.zeros_like(steps), np.full((2, episodes.max(initial=0) + 1), -1)
    for t in np.unique(steps).tolist():
        now = np.flatnonzero(steps == t)
        own = episodes[now]
        for place in now[reached[own] != t - 1][:1]:
            reader.fail(place, "Its episode has no record of the step before, and so no history.")
        latest[own] = rows[now] = tree.child(latest[own], noise[now])
        reached[own] = t
        for place in now[rows[now] < 0][:1]:
            reader.fail(place, "This history of the noise has probability 0.")
        for place in now[latest[own] != rows[now]][:1]:
            reader.fail(place, "Another record of this episode and step has another noise.")
    return rows


def _states(game: Game, reader: _Reader) -> Ints:
    states = np.zeros(reader.size, np.int64)
    if not (game.populations and "population" in reader):
        if game.populations and "state" not in reader:
            raise GameError("This game has several populations: add a column 'population'.")
        return (
            reader.read("state", Names("state", game.state_names).find)
            if "state" in reader
            else states
        )
    owners = reader.read("population", Names("population", game.populations).find)
    for i, part in enumerate(game.rules.parts):
        own, names = owners == i, Names(f"state of {part.name}", part.spaces.state_names)
        states[own] = part.states.start + (
            reader.read("state", names.find, own) if "state" in reader else 0
        )
    return states


def _actions(game: Game, reader: _Reader, states: Ints) -> Ints:
    actions = np.empty_like(states)
    for part in game.rules.parts:
        own = (states >= part.states.start) & (states < part.states.stop)
        actions[own] = reader.read("action", Names("action", part.spaces.action_names).find, own)
    return actions
