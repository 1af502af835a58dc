"""Generalized fictitious play: the paper's Algorithm 2."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

from mfg_envs.base.arrays import Floats
from mfg_envs.base.compiler import kernel, lean_kernel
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
        linear = linear and not timeline.stationary  # A policy there may keep many laws invariant.
        mass = current.memory["mass"] if "mass" in current.memory else problem.mass(current)
        first, threads = int(current.memory.get("responses", 0)) + 1, timeline.row_threads
        for k in itertools.count(first):
            weight = 1 / (k + 1) if self.beta is None else 1.0 - self.beta
            # The average takes the response's place, and the last iterate is let go before the
            # next is made: memory that is still in the cache is the quickest to write.
            policy = problem.respond_to(current, mass)
            policy = policy.copy() if k == first else policy
            if self.averaging == "policy":
                by_rows(threads, _average, (current.policy, policy), weight)
                del current
                current = problem.iterate(policy, "GFP")
                mass = current.mass if problem.exact else problem.mass(current)
            else:
                its_mass = problem.mass(current, policy)
                by_rows(
                    threads, _average_occupancies, (current.policy, mass, policy, its_mass), weight
                )
                mass = its_mass
                del current
                current = problem.iterate(policy, "GFP", mass if linear else None)
            current.memory = {"responses": k, "mass": mass}
            yield current


@lean_kernel
def _average(policy: Floats, response: Floats, weight: float) -> None:
    """Write the average over `response`."""
    for i in range(policy.size):
        response.flat[i] = policy.flat[i] + weight * (response.flat[i] - policy.flat[i])


@kernel
def _average_occupancies(
    policy: Floats, mass: Floats, response: Floats, its_mass: Floats, weight: float
) -> None:
    """Write the averaged occupancy's policy over `response`, and its law over `its_mass`."""
    n_rows, n_states, n_actions = policy.shape
    for row in range(n_rows):
        for x in range(n_states):
            new = weight * its_mass[row, x]
            its_mass[row, x] = total = (1.0 - weight) * mass[row, x] + new
            # No response has reached this state, so its average is 0/0: keep the latest response.
            share = new / total if total > 0.0 else 1.0
            for u in range(n_actions):
                mean = (1.0 - share) * policy[row, x, u] + share * response[row, x, u]
                response[row, x, u] = mean
