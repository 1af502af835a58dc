"""Online mirror descent (Perolat et al., 2021, arXiv:2103.00623)."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mfg_envs.base.arrays import Floats
from mfg_envs.base.compiler import kernel
from mfg_envs.base.errors import check_positive

from ...concepts import RE, Nash
from ...learners.advantages import mean_square_advantage
from ...learners.team import holds_policy, members_of
from ..method import Method
from ..problem import Iterate, Problem

# A warm start must leave each legal action a way back.
LEAST_PROBABILITY = 1e-30


# The first step of `OMD(None)` changes a typical logit by this much.
_FIRST_MOVE = 0.6


@dataclass(frozen=True)
class OMD(Method):
    """Add `step` times the policy's action values to its logits. For `Nash` and `RE`.

    For `RE` the values include the entropy, and the logits shrink by `1 + step * temperature`.
    It takes any agent that has `evaluate`.

    Args:
        step: None sets it by AdaGrad's rule, from the advantages that the agents have met so far.
            It then needs no scale of the rewards, and falls where the values are noisy.
    """

    step: float | None = 1.0
    policies_held = 7

    def __post_init__(self) -> None:
        if self.step is not None:
            check_positive("step", self.step)

    def check(self, problem: Problem) -> None:
        for agent in members_of(problem.agent).values():
            if not hasattr(agent, "evaluate"):
                raise ValueError(
                    f"OMD needs action values, and {type(agent).__name__} has no "
                    "evaluate(env, concept, policy). Use GFP() or GFPI()."
                )
        if type(problem.concept) not in (Nash, RE):
            raise ValueError(f"OMD finds Nash and RE, not {problem.concept}. Use GFP().")
        if holds_policy(problem.agent) and problem.timeline.n_windows > 1:
            raise ValueError(
                "One network cannot hold the policies of all windows at once. Use "
                "schedule='sequential'."
            )

    def budget(self, problem: Problem) -> int:
        return super().budget(problem) if problem.agent is None else 200

    def memory_shapes(self, shape: tuple[int, ...]) -> dict[str, tuple[int, ...]]:
        return {"logits": shape}

    def iterates(self, problem: Problem, current: Iterate) -> Iterator[Iterate]:
        logits = current.memory["logits"] if "logits" in current.memory else _logits_of(current)
        squares, step = float(current.memory.get("squares", 0.0)), self.step
        while True:
            q = problem.action_values(current)
            if self.step is None:
                squares += mean_square_advantage(
                    q, current.policy, current.mass, problem.concept.temperature
                )
                step = _FIRST_MOVE / squares**0.5 if squares else 0.0
            logits, policy = _mirror_step(problem, q, logits, step or 0.0)
            held = holds_policy(problem.agent)
            current = problem.iterate(
                problem.held_by_agent(current, policy) if held else policy, "OMD"
            )
            logits = _logits_of(current) if held else logits
            current.memory = {"squares": squares} | ({"held": True} if held else {"logits": logits})
            yield current


def _logits_of(current: Iterate) -> Floats:
    """Logits whose softmax is the iterate's policy."""
    return np.log(np.maximum(current.policy, LEAST_PROBABILITY))


def _mirror_step(problem: Problem, q: Floats, logits: Floats, step: float) -> tuple[Floats, Floats]:
    """The next logits, which take the place of `q`, and their policy."""
    policy = problem.timeline.empty(logits.shape)
    _ascend(logits, q, float(step), 1 / (1 + step * problem.concept.temperature), policy)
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
