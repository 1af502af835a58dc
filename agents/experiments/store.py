"""The folder that keeps a sweep's finished runs."""

import contextlib
import json
from pathlib import Path

from mfg_envs.base.files import replacing

from ..results.files import FormatError
from ..results.solution import Solution
from .csv_files import Row
from .runs import Outcome


class Store:
    """The finished runs, each under a digest of everything that decides its result."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        folder.mkdir(parents=True, exist_ok=True)

    def row(self, key: str, size: int | None) -> Row | None:
        """A finished row. A damaged file counts as not done."""
        with contextlib.suppress(FileNotFoundError, ValueError):
            row = json.loads(self._row_file(key, size).read_bytes())
            return row if isinstance(row, dict) else None
        return None

    def solution(self, key: str) -> Solution | None:
        with contextlib.suppress(FileNotFoundError, FormatError):
            return Solution.load(self.solution_file(key))
        return None

    def solution_file(self, key: str) -> Path:
        return self.folder / f"{key}.npz"

    def save(self, outcome: Outcome) -> None:
        if outcome.solution is not None:
            outcome.solution.save(self.solution_file(outcome.key))
        for size, row in outcome.rows.items():
            with replacing(self._row_file(outcome.key, size)) as file:
                file.write(json.dumps(row).encode())

    def _row_file(self, key: str, size: int | None) -> Path:
        return self.folder / f"{key}-{size or 'limit'}.json"
