"""A sweep's axes: checked, counted, and only then expanded into runs."""

import inspect
import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mfg_envs.base.display import describe
from mfg_envs.base.errors import check_choice, check_count, check_positive
from mfg_envs.many_agents.census import MOST_AGENTS

from ..concepts import Concept, Nash
from ..equilibrium.method import Method
from ..learners.protocol import Agent, check_is_agent
from .by_name import CONCEPTS, find_agent, find_game, look_up, make_concept, make_method

#: A thing with the name that it has in the table.
Named = tuple[str, Any]


@dataclass(frozen=True)
class Case:
    """One solve of the grid."""

    game: Named
    params: dict[str, Any]
    concept: Concept
    lookahead: int | None
    method: tuple[str, Method | None]
    agent: tuple[str, Callable[[Concept], Agent]]
    seed: int

    def labels(self) -> dict[str, Any]:
        noise = "" if self.concept.noise is None else f" with {self.concept.noise}"
        return {
            "game": self.game[0],
            **{f"param_{name}": value for name, value in self.params.items()},
            "concept": type(self.concept).__name__ + noise,
            "temperature": self.concept.temperature or None,
            "lookahead": self.lookahead,
            "method": self.method[0],
            "agent": self.agent[0],
            "seed": self.seed,
        }


class Grid:
    """The axes that `sweep` documents. Names of files are relative to `folder`."""

    def __init__(self, axes: dict[str, Any], folder: Path, max_runs: int) -> None:
        games = _named("games", axes["games"], lambda game: _game(game, folder))
        self._params = _parameters(axes["parameters"] or {}, dict(games))
        given = {name: _values(name, axes[name]) for name in _PLAIN_AXES}
        kinds = [
            each if isinstance(each, Concept) else look_up("concept", each, CONCEPTS)
            for each in given["concepts"]
        ]
        self._methods = _named("methods", axes["methods"], _method)
        self._agents = _named("agents", axes["agents"], lambda agent: _agent(agent, folder))

        alone = [isinstance(kind, Concept) or kind is Nash for kind in kinds]
        size = (
            sum(math.prod(map(len, self._params[name].values())) for name, _ in games)
            * sum(1 if fixed else len(given["temperatures"]) for fixed in alone)
            * math.prod(len(given[name]) or 1 for name in ("lookaheads", "populations", "seeds"))
            * len(self._methods)
            * len(self._agents)
        )
        if size > check_count("max_runs", max_runs):
            raise ValueError(
                f"The grid has {size:,} runs, above max_runs={max_runs:,}. "
                "Shrink it, or raise max_runs."
            )

        self._games = games
        temperatures = [check_positive("temperatures", each) for each in given["temperatures"]]
        self._concepts = _distinct(
            kind if isinstance(kind, Concept) else make_concept(kind, temperature)
            for kind, fixed in zip(kinds, alone, strict=True)
            for temperature in ([None] if fixed else temperatures)
        )
        self._lookaheads = _distinct(
            None if each in (None, "full") else check_count('lookaheads (or "full")', each)
            for each in given["lookaheads"]
        )
        self._seeds = _distinct(check_count("seeds", each, 0) for each in given["seeds"])
        self.populations = _distinct(
            check_count("populations", each, most=MOST_AGENTS) for each in given["populations"]
        )

    def cases(self) -> Iterator[Case]:
        rest = (self._concepts, self._lookaheads, self._methods, self._agents, self._seeds)
        for game in self._games:
            params = self._params[game[0]]
            for values in itertools.product(*params.values()):
                chosen = dict(zip(params, values, strict=True))
                for others in itertools.product(*rest):
                    yield Case(game, chosen, *others)


_PLAIN_AXES = ("concepts", "temperatures", "lookaheads", "populations", "seeds")


def _values(axis: str, given: Any) -> Sequence[Any]:
    """An axis as a sequence. A range stays one, so that its size can be refused."""
    given = given.tolist() if isinstance(given, np.ndarray | np.generic) else given
    values = given if isinstance(given, list | tuple | range) else [given]
    if not values and axis != "populations":
        raise ValueError(f"{axis} is empty, so the grid has no runs.")
    return values


def _distinct(values: Any) -> list[Any]:
    return list(dict.fromkeys(values))


def _named(axis: str, given: Any, resolve: Callable[[Any], Named]) -> list[Named]:
    """An axis of things with names: a list, or a dictionary that gives the names."""
    if isinstance(given, Mapping):
        return [(str(name), resolve(given[name])[1]) for name in _values(axis, list(given))]
    named = [resolve(thing) for thing in _values(axis, given)]
    names = [name for name, _ in named]
    for name in {name for name in names if names.count(name) > 1}:
        raise ValueError(f"Two {axis} are both called {name!r}. Pass a dictionary that names them.")
    return named


def _game(game: Any, folder: Path) -> Named:
    if isinstance(game, str):
        return game, find_game(game, folder)
    if not (callable(game) or hasattr(game, "horizon") or hasattr(game, "mu0")):
        raise TypeError(f"games must hold names, games or functions that build one, not {game!r}.")
    return getattr(game, "name", None) or getattr(game, "__name__", type(game).__name__), game


def _method(method: Any) -> Named:
    if isinstance(method, Method):
        return describe(method), method
    if isinstance(method, Mapping):  # As a file gives one: {name = "omd", step = "none"}.
        options = {k: None if str(v).lower() == "none" else v for k, v in method.items()}
        built = make_method(str(options.pop("name", "")), options)
        return "auto" if built is None else describe(built), built
    return method, make_method(method, {})


def _agent(agent: Any, folder: Path) -> Named:
    if isinstance(agent, str):
        return agent, find_agent(agent, folder)
    if isinstance(agent, Mapping):
        members = {name: _agent(each, folder) for name, each in agent.items()}
        label = ", ".join(f"{name}={label}" for name, (label, _) in members.items())
        return label, lambda concept: {name: make(concept) for name, (_, make) in members.items()}
    return describe(check_is_agent(agent)), lambda concept: agent


def _parameters(given: Any, games: dict[str, Any]) -> dict[str, dict[str, Sequence[Any]]]:
    """Each game's parameter axes: those for all games, then those under its own name."""
    if not isinstance(given, Mapping):
        raise TypeError(f"parameters must be a table of names and values, not {given!r}.")
    shared = {key: value for key, value in given.items() if not isinstance(value, Mapping)}
    for key in given.keys() - shared.keys():
        check_choice("game under parameters:", key, games)
    result = {}
    for name, source in games.items():
        own = given[name] if name in given and name not in shared else {}
        result[name] = {key: _values(key, value) for key, value in {**shared, **own}.items()}
        if isinstance(horizons := result[name].get("horizon"), list):  # TOML has no None.
            result[name]["horizon"] = [None if str(it).lower() == "none" else it for it in horizons]
        known = inspect.signature(source).parameters if callable(source) else {}
        if not any(each.kind is each.VAR_KEYWORD for each in known.values()):
            for key in result[name]:
                check_choice(f"{name} parameter", key, known)
    return result
