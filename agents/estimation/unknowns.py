"""What is to be fitted, as one vector. The temperature, if it is free, is first, as a logarithm."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from mfg_envs.base.arrays import Floats
from mfg_envs.base.errors import check_choice, check_number

TEMPERATURE = "temperature"


class Unknowns:
    """`held` is the temperature, unless it is free."""

    def __init__(self, held: float | None, params: Any, bounds: Any) -> None:
        for what, given in (("params", params), ("bounds", bounds)):
            if not isinstance(given, Mapping | None):
                raise TypeError(f"{what} must be a dictionary by name, not {given!r}.")
        self.held, self.param_names = held, list(params or {})
        if TEMPERATURE in self.param_names:
            raise ValueError(
                "The temperature is no parameter of the game. Pass the concept's class to fit it, "
                "or an instance to hold it."
            )
        self.first_param = int(held is None)
        self.names = [TEMPERATURE] * self.first_param + self.param_names
        for name in bounds or {}:
            check_choice("free parameter in bounds:", name, self.names)
        ends = [_checked_bounds(name, (bounds or {}).get(name)) for name in self.names]
        starts = [check_number(f"params[{name!r}]", params[name]) for name in self.param_names]
        for name, start, (low, high) in zip(
            self.param_names, starts, ends[self.first_param :], strict=True
        ):
            if not low <= start <= high:
                raise ValueError(f"{name} starts at {start:g}, outside its bounds {(low, high)}.")
        self.start = np.array([0.0] * self.first_param + starts)
        #: The user's bounds: the lower ones, then the upper ones.
        self.bounds = np.reshape(
            [[self.coordinate(j, it) for it in pair] for j, pair in enumerate(ends)], (-1, 2)
        ).T
        #: The same, where a temperature's are narrowed to the range in which it has any effect.
        self.reach = self.bounds.copy()

    def value(self, j: int, coordinate: float) -> float:
        return math.exp(coordinate) if j < self.first_param else float(coordinate)

    def coordinate(self, j: int, value: float) -> float:
        return value if j >= self.first_param else math.log(value) if value > 0 else -math.inf

    def temperature(self, x: Floats) -> float:
        return self.held or math.exp(x[0])

    def params(self, x: Floats) -> dict[str, float]:
        return dict(zip(self.param_names, x[self.first_param :].tolist(), strict=True))

    def units(self, x: Floats) -> Floats:
        """What counts as a large change in each."""
        sizes = np.maximum(abs(x), abs(self.start))
        sizes = np.where(self.start == 0, np.maximum(sizes, 1.0), sizes)
        sizes[: self.first_param] = 1.0
        return np.minimum(sizes, self.bounds[1] - self.bounds[0])


def _checked_bounds(name: str, given: Any) -> tuple[float, float]:
    least = 0.0 if name == TEMPERATURE else -math.inf
    try:
        low, high = (None, None) if given is None else given
        low, high = least if low is None else float(low), math.inf if high is None else float(high)
    except (TypeError, ValueError):
        low = high = math.nan
    if not least <= low < high:
        above = "0 <= " * (name == TEMPERATURE)
        raise ValueError(
            f"The bounds of {name} must be (low, high) with {above}low < high, and None for an "
            f"open end; not {given!r}."
        )
    return low, high
