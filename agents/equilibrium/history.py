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
    """The best iterate so far: its gap, row and policy, and the agent's state if it held it."""

    gap: float
    row: int
    policy: Floats
    held: dict[str, np.ndarray] | None = None


class History:
    """Columns with a row for each iterate, the start included, and a number for each window."""

    def __init__(
        self, problem: Problem, record: Iterable[str | Concept], stop_on: str | None
    ) -> None:
        wanted = [record] if isinstance(record, str | Concept) else list(record)
        if not problem.exact:
            wanted += ["exploitability", "weighted_distance"]
        self._problem = problem
        self._measures = dict(_measure(what, problem.concept) for what in wanted)
        self._on_gap = stop_on == "gap"
        self.rows: list[dict[str, Any]] = []
        self.best = Best(np.inf, 0, np.empty(0))

    def is_converged(self, current: Iterate) -> bool:
        return (current.gap if self._on_gap else current.residual) <= self._problem.tol

    def add(self, current: Iterate) -> None:
        row = {"residual": current.residuals, "gap": current.gaps, "method": current.method}
        for name, measure in self._measures.items():
            row[name] = measure(current)
        if (agent := self._problem.agent) is not None:
            row["env_steps"] = self._problem.env_steps
        self.rows.append(row)
        if current.gap < self.best.gap or self.is_converged(current):
            held = agent.get_state() if "held" in current.memory else None  # type: ignore[union-attr]
            self.best = Best(current.gap, len(self.rows) - 1, current.policy, held)

    def columns(self) -> dict[str, np.ndarray]:
        return {name: np.array([row[name] for row in self.rows]) for name in self.rows[0]}

    def restore(self, columns: dict[str, np.ndarray], best: Best) -> None:
        # Format 1 kept no gap. Under Nash it is the residual, and otherwise it cannot be known.
        known = columns["residual"] * (np.nan if self._problem.concept.temperature else 1.0)
        columns = {"residual": columns["residual"], "gap": known, **columns}
        rows = zip(*columns.values(), strict=True)
        self.rows, self.best = [dict(zip(columns, row, strict=True)) for row in rows], best


def _measure(what: str | Concept, concept: Concept) -> tuple[str, Measure]:
    if isinstance(what, Concept):
        other = what
        return f"distance to {other}", lambda current: current.assess(other).residuals
    measures: dict[str, Measure] = {
        "gap": lambda current: current.gaps,
        "exploitability": lambda current: current.exploitability(),
        "regularized_exploitability": lambda current: current.exploitability(concept.temperature),
        "weighted_distance": lambda current: current.weighted_distance(current.exact_response),
        "value": lambda current: current.value(),
    }
    return check_choice("measure", what, measures), measures[what]
