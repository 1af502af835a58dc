"""Tidy CSV files that read the same in a spreadsheet as in a script."""

import csv
import io
import re
from collections.abc import Sequence
from typing import Any

from mfg_envs.base.files import FilePath, replacing

Row = dict[str, Any]

# What a spreadsheet would run as a formula, or turn into a number, a date or a truth value.
_NOT_TEXT = re.compile(
    r"""\s*([=+\-@]|[.$(]?\d|(true|false)\s*$|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[\s\-/.]*\d)|[\t\r']""",
    re.IGNORECASE,
)


def write_csv(path: FilePath, rows: Sequence[Row], columns: Sequence[str] | None = None) -> None:
    """Write `rows` whole or not at all. Text that a spreadsheet would change gets a leading `'`."""
    columns = columns or list(dict.fromkeys(name for row in rows for name in row))
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(_cell, columns))
    writer.writerows([_cell(row.get(name)) for name in columns] for row in rows)
    with replacing(path) as file:
        # Excel takes a file without the mark for a legacy code page. Plain ASCII needs none.
        file.write(text.getvalue().encode("utf-8" if text.getvalue().isascii() else "utf-8-sig"))


def _cell(value: Any) -> Any:
    return f"'{value}" if isinstance(value, str) and _NOT_TEXT.match(value) else value
