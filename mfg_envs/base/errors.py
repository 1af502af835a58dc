"""The errors that bad input raises, and the checks of scalar arguments."""

import difflib
import math
import numbers
import sys
import warnings
from collections.abc import Collection, Iterable
from typing import Any


class GameError(ValueError):
    """A game, a policy, a flow or an action breaks the rules of the model."""


def unknown_name(kind: str, name: object, known: Iterable[str]) -> str:
    """A message for a name that is not among `known`, which suggests the nearest one."""
    by_lower = {option.lower(): option for option in known}
    nearest = difflib.get_close_matches(str(name).lower(), by_lower, n=1, cutoff=0.5)
    hint = f" Did you mean {by_lower[nearest[0]]!r}?" if nearest else ""
    choices = f"Choose from: {', '.join(by_lower.values())}." if by_lower else "There are none."
    return f"Unknown {kind} {name!r}.{hint} {choices}"


def check_choice(kind: str, name: Any, known: Collection[str]) -> str:
    """`name`, if it is one of `known`."""
    if not isinstance(name, str) or name not in known:
        raise ValueError(unknown_name(kind, name, known))
    return name


def check_count(name: str, value: Any, least: int = 1, most: float = math.inf) -> int:
    """`value` as an int, if it is a whole number in range. `1e6` counts as whole."""
    whole = isinstance(value, numbers.Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not whole or not least <= int(value) <= most:
        bounds = f"of at least {least}" if most == math.inf else f"from {least} to {most}"
        raise ValueError(f"{name} must be a whole number {bounds}, not {value!r}.")
    return int(value)


def check_seed(seed: Any) -> int | None:
    """`seed` as an int, or None for no seed."""
    return None if seed is None else check_count("seed", seed, 0)


def check_number(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    """`value` as a float, if it is finite and within `[low, high]`."""
    if not _is_finite(value) or not low <= value <= high:
        bounds = f" from {low:g} to {high:g}" if high < math.inf else f" of at least {low:g}"
        bounds = "" if low == -math.inf else bounds
        raise ValueError(f"{name} must be a finite number{bounds}, not {value!r}.")
    return float(value)


def check_positive(name: str, value: Any) -> float:
    """`value` as a float, if it is finite and above zero."""
    if not _is_finite(value) or value <= 0:
        raise ValueError(f"{name} must be a finite number above 0, not {value!r}.")
    return float(value)


def check_share(name: str, value: Any) -> float:
    """`value` as a number from 0 to 1. True and False stand for all and none."""
    return check_number(name, float(value) if isinstance(value, bool) else value, 0, 1)


def check_flag(name: str, value: Any) -> bool:
    """`value`, if it is true or false: the text "no" must not count as true."""
    if value not in (True, False):
        raise ValueError(f"{name} must be true or false, not {value!r}.")
    return bool(value)


def _is_finite(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """A warning that points at the nearest line of the user's own code."""
    level, frame = 2, sys._getframe(1)  # noqa: SLF001
    while frame.f_back and is_ours(frame.f_globals.get("__name__")):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)


def is_ours(module: str | None) -> bool:
    """Whether the module of this name belongs to the toolkit."""
    return str(module).partition(".")[0] in ("mfg_envs", "mfg_agents")
