"""Text maps: `#` is a wall, `.` or a space is free, `S` is a start and `G` a goal."""

import os
import re
import textwrap
from typing import NamedTuple

import numpy as np

from ..base.arrays import Floats, Ints, Mask
from ..base.errors import GameError
from ..base.limits import check_spaces
from ..base.memory import require_memory
from ..base.text_files import plain_lines, read_text
from .moves import GRID_MOVES

_FOREIGN = re.compile(r"[^#. SG]")
_LEGEND = "Use '#' for a wall, '.' for a free cell, 'S' for a start and 'G' for a goal."


def read_map(source: str | os.PathLike[str]) -> list[str]:
    """The checked rows of a map, given as its text or as the path of a file."""
    if not isinstance(source, str | os.PathLike):
        raise GameError(f"map must be a map's text or a file's path, not {source!r}.")
    text = plain_lines(os.fspath(source))
    if not isinstance(source, str) or _looks_like_a_path(text):
        if not os.path.isfile(source):
            raise GameError(
                f"There is no map file {os.fspath(source)!r}. To give a map as text: {_LEGEND}"
            )
        return _rows(read_text(source), os.fspath(source))
    return _rows(text, "map")


class Floor(NamedTuple):
    """A map's free cells as states, row by row. Without an `S`, the start is uniform."""

    layout: Ints
    names: list[str]
    initial: Floats
    goals: Mask


def floor_of(rows: list[str]) -> Floor:
    require_memory(
        2000 * len(rows) * len(rows[0]), "Building this map's game", "Use a smaller map."
    )
    check_spaces(sum(len(row) - row.count("#") for row in rows), len(GRID_MOVES))
    cells = np.array(rows).view("U1").reshape(len(rows), -1)
    free = cells != "#"
    starts = cells[free] == "S"
    starts |= not starts.any()
    return Floor(
        np.where(free, free.cumsum().reshape(free.shape) - 1, -1),
        [f"({row}, {column})" for row, column in np.argwhere(free).tolist()],
        starts / starts.sum(),
        cells[free] == "G",
    )


def _looks_like_a_path(text: str) -> bool:
    if "\n" in text or not _FOREIGN.search(text):
        return False
    return os.path.isfile(text) or "#" not in text


def _rows(text: str, where: str) -> list[str]:
    raw = [line.rstrip() for line in text.split("\n")]
    lines = textwrap.dedent("\n".join(raw)).split("\n")
    filled = [number for number, line in enumerate(lines) if line]
    if not filled:
        raise GameError(f"{where}, line 1, column 1: the map is empty. {_LEGEND}")
    first, last = filled[0], filled[-1]
    indent, width = len(raw[first]) - len(lines[first]), len(lines[first])

    def error(number: int, column: int, what: str) -> GameError:
        return GameError(f"{where}, line {number + 1}, column {indent + column + 1}: {what}")

    for number in range(first, last + 1):
        line = lines[number]
        if foreign := _FOREIGN.search(line):
            raise error(number, foreign.start(), f"unknown character {foreign[0]!r}. {_LEGEND}")
        if len(line) != width:
            raise error(
                number,
                min(len(line), width),
                f"this row has {len(line)} cells, and the first has {width}. Trailing spaces do "
                "not count: write '.' for a free cell at the edge.",
            )
    rows = lines[first : last + 1]
    if all(set(row) == {"#"} for row in rows):
        raise error(first, 0, f"the map that starts here has no free cell. {_LEGEND}")
    return [row.replace(" ", ".") for row in rows]
