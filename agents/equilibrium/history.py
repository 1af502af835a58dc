"""What a run has seen: a record of each iterate, and the best of them."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from mfg_envs.base.arrays import Floats
from mfg_envs.base.errors import check_choice

from ..concepts import Concept
from .problem import Iterate, Problem

Measure = Callable[[Iterate], Floats]


class Best(NamedTuple):
    """The best iterate so far: what it was ranked by, its row in the history, and its policy."""

    rank: float
    row: int
    policy: Floats


class History:
    """Columns with a row for each iterate, the start included, and a number for each window."""

    def __init__(self, problem: Problem, record: Iterable[str | Concept]) -> None:
        wanted = [record] if isinstance(record, str | Concept) else list(record)
        if not problem.exact:
            wanted += ["exploitability", "weighted_distance"]
        self._problem = problem
        self._measures = dict(_measure(what, problem.concept) for what in wanted)
        # A learner's largest distance is set by states that nobody visits, so it ranks nothing.
        self._weighted = not problem.exact and problem.concept.temperature > 0
        self.rows: list[dict[str, Any]] = []
        self.best = Best(np.inf, 0, np.empty(0))

    def add(self, current: Iterate) -> None:
        row: dict[str, Any] = {"residual": current.window_residuals, "method": current.method}
        for name, measure in self._measures.items():
            row[name] = measure(current)
        if self._problem.agent is not None:
            row["env_steps"] = self._problem.env_steps
        rank = np.max(row["weighted_distance"]) if self._weighted else current.residual
        self.rows.append(row)
        if rank < self.best.rank or current.residual <= self._problem.tol:
            self.best = Best(float(rank), len(self.rows) - 1, current.policy)

    def columns(self) -> dict[str, np.ndarray]:
        return {name: np.array([row[name] for row in self.rows]) for name in self.rows[0]}

    def restore(self, columns: dict[str, np.ndarray], best: Best) -> None:
        rows = zip(*columns.values(), strict=True)
        self.rows, self.best = [dict(zip(columns, row, strict=True)) for row in rows], best


def _measure(what: str | Concept, concept: Concept) -> tuple[str, Measure]:
    if isinstance(what, Concept):
        other = what
        return f"distance to {other}", lambda current: current.residuals(other)[1]
    measures: dict[str, Measure] = {
        "exploitability": lambda current: current.exploitability(),
        "regularized_exploitability": lambda current: current.exploitability(concept.temperature),
        "weighted_distance": lambda current: current.weighted_distance(current.exact_response),
        "value": lambda current: current.value(),
    }
    return check_choice("measure", what, measures), measures[what]
