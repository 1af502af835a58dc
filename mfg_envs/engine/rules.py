"""A game as the engine sees it. `game.rules` is the one door from `agents` into the engine."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..base.arrays import Floats, Ints
from ..base.errors import check_choice
from .features import Features
from .rewards import NoisyTerminal, RewardSource, TerminalRewards
from .rows import Histories, Rows
from .spaces import Spaces
from .tables import Model
from .transitions import TransitionSource


@dataclass(frozen=True, eq=False)
class Part:
    """One population's place in a game. With no name, it is the whole game."""

    name: str | None
    share: float
    states: slice
    spaces: Spaces
    features: Features | None

    def of(self, table: Any) -> Any:
        """Its own states and actions of an array whose last two axes are the game's."""
        return table[..., self.states, : self.spaces.n_actions]


@dataclass(frozen=True, eq=False)
class Rules:
    """A game's checked parts. Nothing changes them, and their methods trust their input.

    Attributes:
        rows: What a policy's rows stand for, and how they follow each other.
        initial: The law of the first state.
        discount: The reward of step `t` counts `discount ** t`.
        spaces: The states, the actions, and the shape of the mean field.
        transitions: `along(stages)` gives a function from mean fields to those stages' tables.
            `definition` is the data or the function that they come from.
        rewards: The same for the rewards.
        first_step: The time of step 0. It is above 0 in a window of a longer game.
        features: What `observation="features"` shows, if the game has any.
        terminal: The terminal rewards. A window has them only if it ends with its game.
        populations: Their states stand side by side, and each holds its share of the mass.
    """

    rows: Rows
    initial: Floats
    discount: float
    spaces: Spaces
    transitions: TransitionSource
    rewards: RewardSource
    first_step: int = 0
    features: Features | None = None
    terminal: TerminalRewards | NoisyTerminal | None = None
    populations: tuple[Part, ...] = ()

    def part(self, population: str | None) -> Part:
        """The population of this name; for None, the whole game."""
        if population is None:
            return Part(None, 1.0, slice(0, self.spaces.n_states), self.spaces, self.features)
        by_name = {str(part.name): part for part in self.populations}
        return by_name[check_choice("population", population, by_name)]

    @property
    def parts(self) -> tuple[Part, ...]:
        """The populations, of which a plain game has one."""
        return self.populations or (self.part(None),)

    @property
    def calls_python(self) -> bool:
        """Whether a table comes from a Python function, which makes each one dear."""
        return any(
            getattr(source, "address", 1) == 0 for source in (self.transitions, self.rewards)
        )

    def stages(self, rows: Ints) -> Ints:
        """Which tables each of `rows` has."""
        return self.rows.stages(rows) + self.first_step

    def model_at(self, rows: Ints, fields: Floats) -> Model:
        """The tables of each pair of a row and a mean field."""
        stages = self.stages(rows)
        return Model(self.transitions.along(stages)(fields), self.rewards.along(stages)(fields))

    def terminal_at(self, rows: Any, laws: Floats) -> Floats:
        """The terminal rewards after `rows`, one for all or for each of `laws`."""
        assert self.terminal is not None
        return self.terminal.at(laws, np.broadcast_to(self.rows.noise_of(rows), len(laws)))

    def identity(self) -> dict[str, Any]:
        """What a fingerprint covers. Checkpoints hold its digest, so new parts are optional."""
        spaces, rows = self.spaces, self.rows
        noisy = isinstance(rows, Histories) and (rows.initial, rows.transitions, rows.names)
        optional = {
            "stationary": rows.stationary or None,
            "noise": noisy or None,
            "features": self.features and self.features.table,
            "terminal": self.terminal and self.terminal.definition,
            "populations": [
                (part.name, part.share, part.spaces.n_states) for part in self.populations
            ]
            or None,
        }
        return {name: part for name, part in optional.items() if part is not None} | {
            "steps": (rows.horizon, self.first_step, self.discount),
            "spaces": (self.initial, spaces.legal, spaces.joint),
            "names": ("\0".join(spaces.state_names), "\0".join(spaces.action_names)),
            "tables": (self.transitions.definition, self.rewards.definition),
        }
