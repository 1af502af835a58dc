"""Online mirror descent (Perolat et al., "Scaling up Mean Field Games with OMD", 2021)."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mfg_envs.base.arrays import Floats
from mfg_envs.base.compiler import kernel
from mfg_envs.base.errors import check_positive

from ...concepts import RE, Nash
from ..method import Method
from ..problem import Iterate, Problem

# A warm start must leave each legal action a way back.
LEAST_PROBABILITY = 1e-30


@dataclass(frozen=True)
class OMD(Method):
    """Add `step` times the policy's action values to its logits. For `Nash` and `RE`.

    For `RE` the values include the entropy, and the logits shrink by `1 + step * temperature`.
    """

    step: float = 1.0
    policies_held = 7

    def __post_init__(self) -> None:
        check_positive("step", self.step)

    def check(self, problem: Problem) -> None:
        super().check(problem)
        if type(problem.concept) not in (Nash, RE):
            raise ValueError(f"OMD finds Nash and RE, not {problem.concept}. Use GFP().")

    def memory_shapes(self, shape: tuple[int, ...]) -> dict[str, tuple[int, ...]]:
        return {"logits": shape}

    def iterates(self, problem: Problem, current: Iterate) -> Iterator[Iterate]:
        logits = current.memory["logits"] if "logits" in current.memory else logits_of(current)
        while True:
            logits, policy = mirror_step(problem, current, logits, self.step)
            current = problem.iterate(policy, "OMD")
            current.memory = {"logits": logits}
            yield current


def logits_of(current: Iterate) -> Floats:
    """Logits whose softmax is the iterate's policy."""
    return np.log(np.maximum(current.policy, LEAST_PROBABILITY))


def mirror_step(
    problem: Problem, current: Iterate, logits: Floats, step: float
) -> tuple[Floats, Floats]:
    """The next logits and their policy."""
    temperature = problem.concept.temperature
    q = problem.action_values(current)
    policy = problem.timeline.empty(logits.shape)
    _ascend(logits, q, float(step), 1 / (1 + step * temperature), policy)
    return q, policy


@kernel
def _ascend(logits: Floats, q: Floats, step: float, shrink: float, policy: Floats) -> None:
    """Write `shrink * (logits + step * q)`, less its maximum, over `q`, and its softmax."""
    n_rows, n_states, n_actions = q.shape
    for row in range(n_rows):
        for x in range(n_states):
            best, total = -np.inf, 0.0
            for u in range(n_actions):
                q[row, x, u] = shrink * (logits[row, x, u] + step * q[row, x, u])
                best = max(best, q[row, x, u])
            for u in range(n_actions):
                q[row, x, u] -= best
                policy[row, x, u] = np.exp(q[row, x, u])
                total += policy[row, x, u]
            for u in range(n_actions):
                policy[row, x, u] /= total
