"""Tables that depend on the mean field and are still plain data."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True, eq=False)
class Affine:
    """The table `base + slope @ mu - crowding * log(mu(x) + 1e-25)`.

    Give it as a game's `transition` or `reward`, and the sweeps run wholly in compiled code.

    Args:
        base: One step's table, or one for each step.
        slope: The shape of one step's table, followed by the shape of the mean field. A reward's
            may be a sparse matrix with a row for each (state, action). In a `Population`, a
            dictionary gives a slope for each population that matters; an array is for its own.
        crowding: For rewards only: how much an agent dislikes its own population in its state.
    """

    base: Any
    slope: Any = None
    crowding: float = 0.0
