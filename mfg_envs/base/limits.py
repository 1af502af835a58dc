"""The largest requests that the toolkit takes on any machine. `docs/limits.md` lists them."""

from typing import Any

from .errors import check_count

LIMITS = {
    "states": 10**7,
    "actions": 10**6,
    "state-action pairs": 10**8,
    "entries in a table that is rebuilt at each step": 2 * 10**7,
    "rows": 10**7,
    "histories": 2 * 10**6,
    "episodes": 10**8,
    "draws": 10**8,
    "environment steps": 10**10,
    "workers": 1024,
}


class TooLarge(MemoryError, ValueError):
    """A request is past a stated limit."""


def check_limit(count: int, kind: str, what: str, remedy: str = "") -> int:
    """`count`, if it is within the limit for things of this `kind`."""
    if count > LIMITS[kind]:
        raise TooLarge(
            f"{what} asks for {count:,} {kind}, and the limit is {LIMITS[kind]:,}. {remedy}".strip()
        )
    return count


def check_size(name: str, value: Any, kind: str, least: int = 1) -> int:
    """The argument `name` as an int, if it is a whole number within the limit for its `kind`."""
    return check_limit(check_count(name, value, least), kind, name)


def check_rows(n_rows: int) -> int:
    """The rows of a policy or a sweep."""
    return check_limit(n_rows, "rows", "This game", "Shorten the horizon.")


def check_spaces(n_states: int, n_actions: int) -> None:
    """Call it before building a game's tables."""
    check_limit(n_states, "states", "This game")
    check_limit(n_actions, "actions", "This game")
    check_limit(n_states * n_actions, "state-action pairs", "This game")
