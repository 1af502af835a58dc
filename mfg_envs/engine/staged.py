"""Users' functions of the common noise, as functions that do not take it."""

from dataclasses import dataclass
from typing import Any

from ..base.arrays import Floats


@dataclass
class GivenNoise:
    """`function`, with `z` as its last argument."""

    function: Any
    z: int

    def __call__(self, *arguments: Any) -> Any:
        return self.function(*arguments, self.z)


@dataclass
class ByStage:
    """A function of `(stage, mu)`, from one of `(t, mu)` for each value of the noise."""

    functions: list[Any]

    def __call__(self, stage: int, field: Floats) -> Any:
        t, z = divmod(stage, len(self.functions))
        return self.functions[z](t, field)


def own_function(function: Any) -> tuple[Any, tuple[Any, ...]]:
    """The one function of the user's behind `function`, and how a stage gives its arguments.

    That is: whether it takes `z`, how many stages a step has, and the `z` of the first. It is empty
    if the stage is `t`.
    """
    each = function.functions if isinstance(function, ByStage) else [function]
    first = each[0]
    if all(isinstance(it, GivenNoise) and it.function is first.function for it in each):
        return first.function, (True, len(each), first.z)
    if first is not function and all(it is first for it in each):
        return first, (False, len(each), 0)
    return function, ()


def call_name(name: str, function: Any, stage: int) -> str:
    """How an error names a call."""
    if isinstance(function, ByStage):
        t, z = divmod(stage, len(function.functions))
        return f"{name}(t={t}, mu, z={z})"
    return f"{name}(t={stage}, mu{f', z={function.z}' if isinstance(function, GivenNoise) else ''})"
