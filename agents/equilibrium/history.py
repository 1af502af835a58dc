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
        self._measures.pop("gap", None)
        names = [
            "residual",
            "gap",
            "method",
            *self._measures,
            *(["env_steps"] if problem.agent is not None else []),
        ]
        self.lists: dict[str, list[Any]] = {name: [] for name in names}
        #: The updates so far: the start is iterate 0.
        self.iterations = -1
        self.best = Best(np.inf, 0, np.empty(0))

    def is_converged(self, current: Iterate) -> bool:
        return (current.gap if self._on_gap else current.residual) <= self._problem.tol

    def add(self, current: Iterate) -> None:
        lists, agent, by_window = self.lists, self._problem.agent, current.by_window
        one = by_window.size == 2  # Numbers are quicker to keep than arrays.
        lists["residual"].append(current.residual if one else by_window[0])
        lists["gap"].append(current.gap if one else by_window[1])
        lists["method"].append(current.method)
        for name, measure in self._measures.items():
            lists[name].append(measure(current))
        if agent is not None:
            lists["env_steps"].append(self._problem.env_steps)
        self.iterations += 1
        if current.gap < self.best.gap or self.is_converged(current):
            held = agent.get_state() if "held" in current.memory else None  # type: ignore[union-attr]
            self.best = tuple.__new__(Best, (current.gap, self.iterations, current.policy, held))

    def columns(self) -> dict[str, np.ndarray]:
        kinds: dict[str, Any] = {"method": f"U{max(map(len, set(self.lists['method'])))}"}
        columns = {name: np.array(entries, kinds.get(name)) for name, entries in self.lists.items()}
        return columns | {
            k: columns[k].reshape(self.iterations + 1, -1) for k in ("residual", "gap")
        }

    def restore(self, columns: dict[str, np.ndarray], best: Best) -> None:
        # Format 1 kept no gap. Under Nash it is the residual, and otherwise it cannot be known.
        known = columns["residual"] * (np.nan if self._problem.concept.temperature else 1.0)
        columns = {"gap": known, **columns}
        for name in ("residual", "gap") if known.shape[1] == 1 else ():
            columns[name] = columns[name][:, 0]
        self.lists = {name: list(columns[name]) for name in self.lists}
        self.iterations, self.best = len(known) - 1, best


def _measure(what: str | Concept, concept: Concept) -> tuple[str, Measure]:
    if isinstance(what, Concept):
        other = what
        return f"distance to {other}", lambda current: current.assess(other).by_window[0]
    measures: dict[str, Measure] = {
        "gap": lambda current: current.by_window[1],
        "exploitability": lambda current: current.exploitability(),
        "regularized_exploitability": lambda current: current.exploitability(concept.temperature),
        "weighted_distance": lambda current: current.weighted_distance(current.exact_response),
        "value": lambda current: current.value(),
    }
    return check_choice("measure", what, measures), measures[what]
