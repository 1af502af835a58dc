"""Generalized fixed-point iteration: the paper's Algorithm 1."""

from collections.abc import Iterator
from dataclasses import dataclass

from ..method import Method
from ..problem import Iterate, Problem


@dataclass(frozen=True)
class GFPI(Method):
    """Replace the policy by its response. It is fast when hot, and may cycle when cold."""

    takes_any_agent = True
    policies_held = 5

    def iterates(self, problem: Problem, current: Iterate) -> Iterator[Iterate]:
        while True:
            current = problem.iterate(problem.respond_to(current, problem.mass(current)), "GFPI")
            yield current
