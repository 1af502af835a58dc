"""The decision process that one agent faces while all others play a policy.

Its measures trust their input. Each returns one number for each window of the timeline; an
ordinary game is one window.
"""

import numpy as np

from mfg_envs.base.arrays import Floats
from mfg_envs.engine.timeline import Timeline

from ..concepts import Concept
from ..concepts.rules import OPTIMAL, SOFT
from ..exact.backward import largest_gaps
from ..exact.induction import evaluate_policy, solve_concept, sweep


class InducedMDP:
    """A policy, the state laws (`mass`) that it induces, and the tables along its flow."""

    __slots__ = ("mass", "model", "policy", "timeline")

    def __init__(self, timeline: Timeline, policy: Floats, mass: Floats | None = None) -> None:
        self.timeline = timeline
        self.policy = policy
        self.mass, transitions = timeline.forward(policy) if mass is None else (mass, None)
        self.model = timeline.freeze(timeline.field(self.mass, policy), transitions)

    @property
    def flow(self) -> Floats:
        return self.timeline.field(self.mass, self.policy)

    def response(self, concept: Concept) -> Floats:
        return solve_concept(self.timeline, self.model, concept, self.policy).response

    def value(self) -> Floats:
        return self._from_the_start(self._policy_values(0.0))

    def exploitability(self, temperature: float = 0.0, best: Floats | None = None) -> Floats:
        """The gain of the best deviation, with entropy paid at `temperature`.

        `best` spares a sweep where the deviator's state values are at hand.
        """
        if best is None:
            backup = SOFT if temperature else OPTIMAL
            best = sweep(self.timeline, self.model, backup, temperature=temperature).values
        own = self._from_the_start(self._policy_values(temperature))
        return np.maximum(self._from_the_start(best) - own, 0.0)

    def weighted_distance(self, other: Floats) -> Floats:
        by_step = weighted_gaps(self.policy, other, self.mass)
        return by_step.reshape(self.timeline.n_windows, -1).mean(axis=1)

    def residuals(self, concept: Concept) -> tuple[float, Floats, Floats]:
        """The largest residual, each window's, and the response that they were measured on."""
        swept = solve_concept(self.timeline, self.model, concept, self.policy)
        if concept.temperature == 0:
            gains = self.exploitability(best=swept.values)
            return max(gains.tolist()), gains, swept.response
        gaps = np.empty(self.timeline.n_windows)
        return largest_gaps(self.policy, swept.response, gaps), gaps, swept.response

    def _policy_values(self, temperature: float) -> Floats:
        return evaluate_policy(self.timeline, self.model, self.policy, temperature).values

    def _from_the_start(self, values: Floats) -> Floats:
        length = self.timeline.length
        return np.vecdot(self.mass[::length], values[::length])


def weighted_gaps(policy: Floats, other: Floats, mass: Floats) -> Floats:
    """At each step, the L1 distance between two policies in a state drawn from `mass`."""
    each = zip(policy, other, mass, strict=True)
    return np.array([weights @ abs(one - two).sum(axis=1) for one, two, weights in each])
