"""Equilibrium price, as MFGLib describes it after Guo, Hu and Zhang (2022, arXiv:2206.09608)."""

import math
from dataclasses import dataclass

import numpy as np

from ..base.arrays import Floats
from ..base.errors import check_count, check_number, check_positive
from ..base.limits import check_spaces
from ..base.memory import require_memory
from ..model.game import Game
from .registry import catalogued, discount_for


@catalogued("EquilibriumPrice-v0")
def equilibrium_price(
    capacity: int = 3,
    max_output: int = 2,
    max_order: int = 2,
    horizon: int | None = 5,
    demand: float = 1.0,
    base_supply: float = 1.0,
    elasticity: float = 1.0,
    unit_cost: float = 1.0,
    quadratic_cost: float = 1.0,
    material_cost: float = 1.0,
    rush_cost: float = 1.0,
    holding_cost: float = 1.0,
    discount: float | None = None,
) -> Game:
    """Firms choose their output, and total output sets the price. The coupling is state-action.

    States `s`: raw material in stock, `0 .. capacity`, from a uniform start. Actions: the pairs
    (output `q`, order `h`), with `h` changing fastest. The next stock is
    `min(max(s - q, 0) + h, capacity)`. The price is
    `(demand / (mean q + base_supply)) ** (1 / elasticity)`, and the reward is

        (price - unit_cost) q - quadratic_cost q^2 - material_cost h
        - (material_cost + rush_cost) max(q - s, 0) - holding_cost s

    The defaults are MFGLib's. At those nobody gains by producing: try `demand=12`.
    """
    n = check_count("capacity", capacity, 0) + 1
    choices = (
        check_count("max_output", max_output, 0) + 1,
        check_count("max_order", max_order, 0) + 1,
    )
    require_memory(24 * n * n * math.prod(choices), "Building this game", "Lower its capacity.")
    check_spaces(n, math.prod(choices))
    stock, (output, order) = np.arange(n)[:, None], np.indices(choices).reshape(2, -1)
    costs = (
        check_number("unit_cost", unit_cost) * output
        + check_number("quadratic_cost", quadratic_cost) * output**2
        + check_number("material_cost", material_cost) * order
        + (material_cost + check_number("rush_cost", rush_cost)) * np.maximum(output - stock, 0)
        + check_number("holding_cost", holding_cost) * stock
    )
    market = map(
        check_positive, ("demand", "base_supply", "elasticity"), (demand, base_supply, elasticity)
    )
    return Game(
        horizon,
        np.full(n, 1 / n),
        output.size,
        np.eye(n)[np.minimum(np.maximum(stock - output, 0) + order, n - 1)],
        _Profit(np.tile(output, (n, 1)).astype(float), costs, *market),
        coupling="state_action",
        state_names=[f"stock {s}" for s in range(n)],
        action_names=[f"make {q}, order {h}" for q, h in zip(output, order, strict=True)],
        discount=discount_for(horizon, discount),
    )


@dataclass
class _Profit:
    output: Floats
    costs: Floats
    demand: float
    base_supply: float
    elasticity: float

    def __call__(self, t: int, mu: Floats) -> Floats:
        supply = float(np.vdot(mu, self.output)) + self.base_supply
        return (self.demand / supply) ** (1 / self.elasticity) * self.output - self.costs
