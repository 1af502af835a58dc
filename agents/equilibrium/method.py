"""What a method is."""

from collections.abc import Iterator
from typing import ClassVar

from mfg_envs.base.display import describe

from .problem import Iterate, Problem

#: The budget of a method that decides for itself when to stop.
OPEN_ENDED = 10_000_000


class Method:
    """An update rule. Subclass it, write `iterates`, and pass an instance to `solve`.

    The loop that runs it does the stopping, the history, the checkpoints and the progress bar.
    Set `takes_any_agent = True` if the rule moves by `problem.respond` alone, and `policies_held`
    to the number of arrays the size of a policy that it holds at once.
    """

    takes_any_agent: ClassVar[bool] = False
    policies_held: ClassVar[int] = 9

    def iterates(self, problem: Problem, current: Iterate) -> Iterator[Iterate]:
        """Yield the iterates after `current`. They end only if the method can do no more."""
        raise NotImplementedError(f"{type(self).__name__} needs iterates(problem, current).")

    def check(self, problem: Problem) -> None:
        """Raise a `ValueError` for a problem that this method cannot solve."""
        if not (problem.exact or self.takes_any_agent):
            raise ValueError(
                f"{describe(self)} works on exact values, so it takes neither an agent nor "
                "flow_agents. Use GFP() or GFPI()."
            )

    def budget(self, problem: Problem) -> int:
        """`max_iter`, where the user gives none."""
        return 5000 if problem.agent is None else 100

    def memory_shapes(self, shape: tuple[int, ...]) -> dict[str, tuple[int, ...]]:
        """The arrays in `Iterate.memory` that reach a kernel, given a policy's shape."""
        return {}
