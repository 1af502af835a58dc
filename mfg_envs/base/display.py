"""One list of facts, shown as a `repr` in a terminal and as a table in Jupyter."""

import html
from collections.abc import Mapping, Sequence
from typing import Any


class Summarised:
    """Gives a class with `facts` a readable `repr` and an HTML table."""

    def facts(self) -> dict[str, Any]:
        """What to show, by name."""
        raise NotImplementedError

    def __repr__(self) -> str:
        facts = ", ".join(f"{name}={show(fact)}" for name, fact in self.facts().items())
        return f"{type(self).__name__}({facts})"

    def _repr_html_(self) -> str:
        rows = "".join(
            f"<tr><th>{html.escape(name)}</th><td>{html.escape(show(fact))}</td></tr>"
            for name, fact in self.facts().items()
        )
        return f"<table><caption>{type(self).__name__}</caption>{rows}</table>"


def show(fact: Any) -> str:
    """A fact in few characters."""
    if isinstance(fact, float):
        return f"{fact:.6g}"
    if isinstance(fact, Sequence) and not isinstance(fact, str):
        more = f", ... {len(fact)} in all" if len(fact) > 6 else ""
        return f"[{', '.join(map(show, fact[:6]))}{more}]"
    if isinstance(fact, Mapping):
        return "{" + ", ".join(f"{name}: {show(part)}" for name, part in fact.items()) + "}"
    return str(fact)


def aligned(rows: Sequence[Mapping[str, Any]]) -> str:
    """A table as plain text, which is never wrapped or cut, so that it can be piped."""
    lines = [
        list(rows[0]),
        *(["-" if v is None else show(v) for v in row.values()] for row in rows),
    ]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)


def describe(thing: Any) -> str:
    """A short name that holds no memory address."""
    text = repr(thing)
    return type(thing).__name__ if " at 0x" in text else text
