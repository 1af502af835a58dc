"""Games, concepts, methods and agents from the names that people type."""

import dataclasses
import inspect
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

from mfg_envs import Game, from_mfglib, list_games
from mfg_envs.base.display import describe
from mfg_envs.base.errors import check_choice, unknown_name
from mfg_envs.games.registry import FACTORIES, call_factory

from ..concepts import RE, Concept, Nash, QPiRE, QStarRE
from ..equilibrium.method import Method
from ..equilibrium.methods.auto import Auto
from ..equilibrium.methods.continuation import Continuation
from ..equilibrium.methods.gfp import GFP
from ..equilibrium.methods.gfpi import GFPI
from ..equilibrium.methods.omd import OMD
from ..exact.responses import ExactAgent
from ..learners.deep.munchausen import MunchausenAgent
from ..learners.deep.sb3_agents import DQNAgent, PPOAgent
from ..learners.protocol import Agent, check_is_agent
from ..learners.tabular import ExpectedSARSA, QLearning, SoftQLearning, tabular_for
from ..results.solution import Solution
from .user_files import load_from_file, names_a_file

CONCEPTS: dict[str, type[Concept]] = {kind.__name__: kind for kind in (Nash, QPiRE, QStarRE, RE)}
METHODS: dict[str, Callable[..., Method]] = {
    "auto": Auto,
    "gfp": GFP,
    "gfpi": GFPI,
    "omd": OMD,
    "continuation": Continuation,
}
AGENTS: dict[str, Callable[[Concept], Agent]] = {
    "exact": lambda concept: ExactAgent(),
    "tabular": lambda concept: (tabular_for(concept) or QLearning)(),
    "q-learning": lambda concept: QLearning(),
    "expected-sarsa": lambda concept: ExpectedSARSA(),
    "soft-q": lambda concept: SoftQLearning(),
    "ppo": lambda concept: PPOAgent(),
    "dqn": lambda concept: DQNAgent(),
    "munchausen": lambda concept: MunchausenAgent(),
}


def look_up(kind: str, name: Any, known: dict[str, Any]) -> Any:
    """`known[name]`, whatever the case, and with `_` and `-` alike."""

    def plain(text: Any) -> str:
        return str(text).strip().lower().replace("_", "-")

    for key, thing in known.items():
        if plain(key) == plain(name):
            return thing
    raise ValueError(unknown_name(kind, name, known))


def make_concept(kind: type[Concept], temperature: float | None) -> Concept:
    """The concept at `temperature`, which is 1 unless given."""
    if kind is not Nash:
        return kind(1.0 if temperature is None else temperature)  # type: ignore[call-arg]
    if temperature is not None:
        raise ValueError("Nash has no temperature. Leave it out, or choose QPiRE, QStarRE or RE.")
    return Nash()


def make_method(name: str, options: dict[str, Any]) -> Method | None:
    """The method with `options`; None for the default, which depends on the agent."""
    kind = look_up("method", name, METHODS)
    for option in options.keys() - inspect.signature(kind).parameters.keys():
        owners = {k: key for key in METHODS for k in inspect.signature(METHODS[key]).parameters}
        owner = owners[check_choice("option of a method", option, owners)]
        raise ValueError(f"{option} belongs to the method {owner}, not to {name}.")
    return None if kind is Auto else kind(**options)


def find_agent(name: str, folder: Path = Path()) -> Callable[[Concept], Any]:
    """What makes the agent of this name, or the one in `file.py:name`, for a concept.

    "prey=ppo,hunters=exact" gives each population its own.
    """
    if (
        all("=" in each for each in name.split(","))
        and not (folder / name.rpartition(":")[0]).is_file()
    ):
        pairs = [each.partition("=") for each in name.split(",")]
        makers = {key.strip(): find_agent(its.strip(), folder) for key, _, its in pairs}
        return lambda concept: {key: make(concept) for key, make in makers.items()}
    if not names_a_file(name):
        return look_up("agent", name, AGENTS)
    found = load_from_file(name, folder)
    is_agent = hasattr(found, "respond") and not isinstance(found, type)
    agent = check_is_agent(found if is_agent or not callable(found) else found())
    return lambda concept: agent


def find_game(name: str, folder: Path = Path()) -> Any:
    """The catalogue's function of this name, or the game or function in `file.py:name`."""
    if names_a_file(name):
        return load_from_file(name, folder)
    return look_up("game", name, {known: FACTORIES[known] for known in list_games()})


def build_game(source: Any, params: dict[str, Any]) -> Game:
    """A game from itself, from an MFGLib environment, or from a function that makes either."""
    if params and not callable(source):
        raise ValueError(
            f"This game is already built, so it takes no {next(iter(params))!r}. "
            "Name a function that builds it."
        )
    game = call_factory(source, params) if callable(source) else source
    if hasattr(game, "mu0"):
        return from_mfglib(game)
    if not isinstance(game, Game):
        raise TypeError(
            f"Expected a Game or a function that returns one, not {type(game).__name__}."
        )
    return game


def with_source(solution: Solution, name: str, params: dict[str, Any]) -> Solution:
    """`solution`, with a record of the `file.py:name` and the parameters that built its game."""
    if not names_a_file(name):
        return solution
    plain = json.loads(json.dumps(params, default=describe, skipkeys=True))
    own = solution.game_params is None
    return dataclasses.replace(
        solution,
        game_params=(plain or None) if own else solution.game_params,
        settings={**solution.settings, "source": {"name": name, "params": plain, "own": own}},
    )
