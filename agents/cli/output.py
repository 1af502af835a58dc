"""What the commands print."""

import contextlib
import sys
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

from mfg_envs.base.display import aligned, show

from ..equilibrium.outcome import ConvergenceWarning
from ..results.solution import Solution, fell_short


def print_table(rows: Sequence[dict[str, Any]]) -> None:
    print(aligned(rows), flush=True)


def print_facts(facts: dict[str, Any]) -> None:
    for name, fact in facts.items():
        print(f"{name:<{max(15, *map(len, facts))}} {show(fact)}")


def title_of(solution: Solution) -> str:
    """The game and the concept, and whether the solve fell short."""
    state = " (not converged)" if fell_short(solution) else ""
    return f"{solution.game_name}, {solution.facts()['concept']}{state}"


def only_json_on_stdout(as_json: bool) -> contextlib.AbstractContextManager[Any]:
    """What a user's game or agent prints must not end up inside the JSON."""
    return contextlib.redirect_stdout(sys.stderr if as_json else sys.stdout)


def note(text: str) -> None:
    """A remark that is not part of the result."""
    print(text, file=sys.stderr, flush=True)


@contextlib.contextmanager
def plain_warnings() -> Iterator[None]:
    """Show a warning as a sentence, without a line of our source."""
    with warnings.catch_warnings(action="always", category=ConvergenceWarning):
        warnings.showwarning = lambda message, *_, **__: note(str(message))
        yield
