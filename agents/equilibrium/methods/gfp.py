"""Generalized fictitious play: the paper's Algorithm 2."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mfg_envs.base.arrays import Floats
from mfg_envs.base.compiler import kernel
from mfg_envs.base.errors import check_choice, check_number
from mfg_envs.base.threads import by_rows

from ..method import Method
from ..problem import Iterate, Problem


@dataclass(frozen=True)
class GFP(Method):
    """Respond to the average of the responses so far.

    Args:
        beta: The weight of the past. None gives the classical `1/k` weights.
        averaging: "occupancy" averages flows and occupancies, as Algorithm 2 does. "policy"
            averages the policies and recomputes the flow, as the paper's figures do.
    """

    beta: float | None = 0.95
    averaging: str = "occupancy"
    takes_any_agent = True
    policies_held = 5

    def __post_init__(self) -> None:
        check_choice("averaging", self.averaging, ("occupancy", "policy"))
        if self.beta is not None and check_number("beta", self.beta, 0, 1) == 1:
            raise ValueError("beta must be below 1, or the policy never moves.")

    def memory_shapes(self, shape: tuple[int, ...]) -> dict[str, tuple[int, ...]]:
        return {"mass": shape[:2]}

    def iterates(self, problem: Problem, current: Iterate) -> Iterator[Iterate]:
        timeline = problem.timeline
        # If the crowd does not move the dynamics, the average flow is the average policy's flow.
        linear = timeline.fixed and timeline.n_windows == 1 and problem.flow_agents is None
        mass = current.memory["mass"] if "mass" in current.memory else problem.mass(current)
        for k in itertools.count(int(current.memory.get("responses", 0)) + 1):
            weight = 1 / (k + 1) if self.beta is None else 1.0 - self.beta
            response = problem.respond_to(current, mass)
            if self.averaging == "policy":
                policy = np.subtract(response, current.policy, out=timeline.empty(timeline.shape))
                policy *= weight
                policy += current.policy
                current = problem.iterate(policy, "GFP")
                mass = problem.mass(current)
            else:
                policy, its_mass = timeline.empty(timeline.shape), problem.mass(current, response)
                arrays = (current.policy, mass, response, its_mass, policy)
                by_rows(len(timeline.ranges), _average_occupancies, arrays, weight)
                mass = its_mass
                current = problem.iterate(policy, "GFP", mass if linear else None)
            current.memory = {"responses": k, "mass": mass}
            yield current


@kernel
def _average_occupancies(
    policy: Floats, mass: Floats, response: Floats, its_mass: Floats, out: Floats, weight: float
) -> None:
    """Write the policy of the averaged occupancy to `out`, and its state law over `its_mass`."""
    n_rows, n_states, n_actions = policy.shape
    for row in range(n_rows):
        for x in range(n_states):
            new = weight * its_mass[row, x]
            its_mass[row, x] = total = (1.0 - weight) * mass[row, x] + new
            # No response has reached this state, so its average is 0/0: keep the latest response.
            share = new / total if total > 0.0 else 1.0
            for u in range(n_actions):
                out[row, x, u] = (1.0 - share) * policy[row, x, u] + share * response[row, x, u]
