"""A game as the engine sees it. `game.rules` is the one door from `agents` into the engine."""

from dataclasses import dataclass
from typing import Any

from ..base.arrays import Floats, Ints
from .features import Features
from .rewards import FunctionRewards, RewardSource
from .spaces import Spaces
from .tables import Model
from .transitions import FunctionTransitions, TransitionSource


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
    """

    horizon: int
    initial: Floats
    discount: float
    spaces: Spaces
    transitions: TransitionSource
    rewards: RewardSource
    first_step: int = 0
    features: Features | None = None

    @property
    def calls_python(self) -> bool:
        """Whether a table comes from a Python function, which makes each one dear."""
        return isinstance(self.transitions, FunctionTransitions) or isinstance(
            self.rewards, FunctionRewards
        )

    def model_at(self, steps: Ints, fields: Floats) -> Model:
        """The tables of each row of (step, mean field)."""
        times = steps + self.first_step
        return Model(self.transitions.along(times)(fields), self.rewards.along(times)(fields))

    def identity(self) -> dict[str, Any]:
        """What a fingerprint covers. Checkpoints hold its digest, so new parts are optional."""
        spaces = self.spaces
        optional = {"features": self.features and self.features.table}
        return {name: part for name, part in optional.items() if part is not None} | {
            "steps": (self.horizon, self.first_step, self.discount),
            "spaces": (self.initial, spaces.legal, spaces.joint),
            "names": ("\0".join(spaces.state_names), "\0".join(spaces.action_names)),
            "tables": (self.transitions.definition, self.rewards.definition),
        }
