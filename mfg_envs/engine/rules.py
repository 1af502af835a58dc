"""A game as the engine sees it. `game.rules` is the one door from `agents` into the engine."""

from dataclasses import dataclass
from typing import Any

from ..base.arrays import Floats, Ints
from ..base.errors import check_choice
from .features import Features
from .rewards import RewardSource, TerminalRewards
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
        horizon: The number of decision steps.
        initial: The law of the first state.
        discount: The reward of step `t` counts `discount ** t`.
        spaces: The states, the actions, and the shape of the mean field.
        transitions: `along(times)` gives a function from mean fields to those steps' tables.
            `definition` is the data or the function that they come from.
        rewards: The same for the rewards.
        first_step: The time of step 0. It is above 0 in a window of a longer game.
        features: What `observation="features"` shows, if the game has any.
        terminal: The terminal rewards. A window has them only if it ends with its game.
        populations: Their states stand side by side, and each holds its share of the mass.
    """

    horizon: int
    initial: Floats
    discount: float
    spaces: Spaces
    transitions: TransitionSource
    rewards: RewardSource
    first_step: int = 0
    features: Features | None = None
    terminal: TerminalRewards | None = None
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

    def model_at(self, steps: Ints, fields: Floats) -> Model:
        """The tables of each row of (step, mean field)."""
        times = steps + self.first_step
        return Model(self.transitions.along(times)(fields), self.rewards.along(times)(fields))

    def identity(self) -> dict[str, Any]:
        """What a fingerprint covers. Checkpoints hold its digest, so new parts are optional."""
        spaces = self.spaces
        optional = {
            "features": self.features and self.features.table,
            "terminal": self.terminal and self.terminal.definition,
            "populations": [
                (part.name, part.share, part.spaces.n_states) for part in self.populations
            ]
            or None,
        }
        return {name: part for name, part in optional.items() if part is not None} | {
            "steps": (self.horizon, self.first_step, self.discount),
            "spaces": (self.initial, spaces.legal, spaces.joint),
            "names": ("\0".join(spaces.state_names), "\0".join(spaces.action_names)),
            "tables": (self.transitions.definition, self.rewards.definition),
        }
