"""The columns that matter of a CSV file or a data frame, with their cells still as they stand."""

import csv
import io
import itertools
import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from mfg_envs.base.errors import check_choice
from mfg_envs.base.files import FilePath
from mfg_envs.base.text_files import plain_lines, read_text

from .spelling import Names, readings

#: What each column is for, and the headers that it is known by, best first.
ROLES = {
    "step": ("step", "t", "time"),
    "state": ("state",),
    "action": ("action", "choice"),
    "count": ("count", "counts"),
    "agent": ("agent", "subject", "participant"),
    "population": ("population",),
    "history": ("history",),
    "noise": ("noise",),
    "episode": ("episode",),
}
_SEPARATORS, _MOST_TITLE_LINES = ",;\t| ", 50


class Sheet(NamedTuple):
    """Columns by role. A column of one action's counts has that action's number as its role."""

    columns: dict[str | int, Sequence[Any]]
    #: Names a record in an error.
    place: Callable[[int], str]
    legacy: bool = False
    semicolons: bool = False


class Header:
    """Recognises the columns. `needed` lists the roles that the game cannot do without."""

    def __init__(
        self, needed: Sequence[str], action_names: Sequence[str], given: Mapping[str, Any] | None
    ) -> None:
        self.known, self.needed = dict(ROLES), list(needed)
        for role, name in (given or {}).items():
            check_choice("role of a column", role, ROLES)
            self.known[role] = () if name is None else (str(name),)
            self.needed += [] if name is None else [role]
        self.action_names = action_names

    def roles(self, cells: Sequence[Any], legacy: bool = False) -> dict[str | int, list[int]]:
        """The places of the columns that may have each role."""
        texts = [readings(cell, legacy) for cell in cells]

        def places(name: str) -> list[int]:
            wanted = Names("column", [name], numbered=False)
            return [i for i, each in enumerate(texts) if wanted.matches(each)]

        found: dict[str | int, list[int]] = {}
        for role, names in self.known.items():
            if first := next(filter(None, map(places, names)), None):
                found[role] = first
        if "action" not in found and len(cells) >= len(self.action_names):
            each = list(map(places, self.action_names))
            found |= dict(enumerate(each)) if all(each) else {}
        return found

    def missing(self, found: Mapping[Any, Any]) -> list[str]:
        return [it for it in self.needed if it not in found and not (it == "action" and 0 in found)]

    def checked(self, cells: Sequence[Any], where: str, legacy: bool = False) -> dict[Any, int]:
        found = self.roles(cells, legacy)
        for role in self.missing(found):
            wanted, there = (
                (self.known[role] or (role,))[0],
                [readings(it, legacy)[0] for it in cells],
            )
            raise ValueError(
                f"{where} has no column {wanted!r}, only {there}. "
                f"Rename one, or name it with columns={{{role!r}: ...}} (--column {role}=NAME)."
            )
        for places in found.values():
            if len(places) > 1:
                raise ValueError(f"{where} has two columns {cells[places[0]]!r}.")
        return {role: places[0] for role, places in found.items()}


def frame_sheet(frame: Any, header: Header) -> Sheet:
    """Of pandas, of Polars, or a dictionary of columns."""
    if hasattr(frame, "collect"):
        frame = frame.collect()
    if any(getattr(getattr(frame, "index", None), "names", ())):  # As `groupby` leaves it.
        own = hasattr(frame, "columns")
        kept = [it for it in frame.index.names if it and not (own and it in frame.columns)]
        frame = frame.reset_index(kept) if own else frame.reset_index(name="count")
    names = list(getattr(frame, "columns", frame))
    columns: dict[str | int, Sequence[Any]] = {}
    for role, place in header.checked(names, "The table").items():
        column = frame[names[place]]
        columns[role] = column.to_list() if hasattr(column, "to_list") else list(column)
    if len(set(map(len, columns.values()))) > 1:
        raise ValueError("The table's columns differ in length.")
    return Sheet(columns, lambda record: f"Row {record} of the table, counted from 0")


def file_sheet(path: FilePath, header: Header) -> Sheet:
    """The header is the first line that has the most of the columns, under any separator."""
    text, legacy = _text_of(path)
    lines = itertools.islice(io.StringIO(text), _MOST_TITLE_LINES)
    tried: list[tuple[int, str, list[str]]] = [
        (at, separator, next(_reader([line], separator), []))
        for at, line in enumerate(lines)
        if len(line) < csv.field_size_limit()
        for separator in _SEPARATORS
    ]
    if not text.strip() or not tried:
        raise ValueError(f"{path} is empty." if tried or not text else f"{path} is not a CSV file.")

    def merit(attempt: tuple[int, str, list[str]]) -> tuple[bool, float]:
        found = header.roles(attempt[2], legacy)
        return not header.missing(found), len(found) - 0.5 * (attempt[1] == " ")

    first, separator, names = max(tried, key=merit)
    places = header.checked(names, f"{path}, line {first + 1},", legacy)

    def records() -> Iterator[tuple[int, list[str]]]:
        reader, width, line = (
            _reader(itertools.islice(io.StringIO(text), first + 1, None), separator),
            len(names),
            first + 2,
        )
        try:
            for cells in reader:
                if len(cells) != width:
                    if "".join(cells[width:]).strip():
                        raise csv.Error(
                            f"It has {len(cells)} cells, and the header {width}. "
                            f"Put quotes round a cell that holds {separator!r}"
                        )
                    cells += [""] * (width - len(cells))
                if cells != names:
                    yield line, cells
                line = first + 2 + reader.line_num
        except csv.Error as error:
            raise ValueError(f"{path}, line {line}: {error}.") from None

    def place(record: int) -> str:
        return f"{path}, line {next(itertools.islice(records(), record, None))[0]}"

    pick = operator.itemgetter(*places.values(), 0)
    kept = [pick(cells) for _, cells in records()]
    columns: dict[Any, Sequence[Any]] = {
        role: [cells[i] for cells in kept] for i, role in enumerate(places)
    }
    return Sheet(columns, place, legacy, separator == ";")


def _reader(lines: Any, separator: str) -> Any:
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _text_of(path: FilePath) -> tuple[str, bool]:
    """The text, and whether it is the bytes of some old code page."""
    if (raw := Path(path).read_bytes()).startswith(
        (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")
    ):
        raise ValueError(f"{path} is a workbook or an archive. Save its sheet as CSV.")
    try:
        return read_text(path), False
    except ValueError:
        if b"\0" in raw:
            raise
        return plain_lines(raw.decode("latin-1")), True
