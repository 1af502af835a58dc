"""The decision process that one agent faces while all others play a policy.

Its measures trust their input. Each returns one number for each window of the timeline; an
ordinary game is one window.
"""

from typing import NamedTuple

import numpy as np

from mfg_envs.base.arrays import Floats
from mfg_envs.engine.tables import Model
from mfg_envs.engine.timeline import Timeline
from mfg_envs.model.flows import flow_of

from ..concepts import Concept
from ..concepts.rules import NO_CHOICE, OPTIMAL, SOFT
from ..exact.induction import evaluate_policy, solve_concept, sweep
from .measures import distances, total_regret


class Assessment(NamedTuple):
    """How far a policy is from a concept: the largest over the windows, and each window's."""

    residual: float
    gap: float
    #: The residuals, then the gaps.
    by_window: Floats
    response: Floats


class InducedMDP:
    """A policy, the state laws (`mass`) that it induces, and the tables along its flow.

    `unrest` is how far a stationary game's crowd is from rest. It counts as a distance from any
    concept.
    """

    __slots__ = ("mass", "model", "policy", "timeline", "unrest")

    def __init__(
        self,
        timeline: Timeline,
        policy: Floats,
        mass: Floats | None = None,
        model: Model | None = None,
        unrest: float = 0.0,
    ) -> None:
        self.timeline = timeline
        self.policy = policy
        self.mass, transitions, self.unrest = (
            timeline.forward(policy) if mass is None else (mass, None, unrest)
        )
        self.model: Model = model or timeline.model(self.mass, policy, transitions)

    @property
    def flow(self) -> Floats:
        return flow_of(self.timeline, self.mass, self.policy, self.model.transitions)

    def response(self, concept: Concept) -> Floats:
        return solve_concept(self.timeline, self.model, concept, self.policy).response

    def value(self) -> Floats:
        return self._from_the_start(evaluate_policy(self.timeline, self.model, self.policy).values)

    def exploitability(self, temperature: float = 0.0) -> Floats:
        """The gain of the best deviation, with entropy paid at `temperature`."""
        rule = (SOFT if temperature else OPTIMAL, NO_CHOICE, temperature, self.policy)
        regret = sweep(self.timeline, self.model, *rule, keep_regret=True).regret
        self.total(regret, temperature, gains := np.empty(self.timeline.n_windows))
        return gains

    def weighted_distance(self, other: Floats, policy: Floats | None = None) -> Floats:
        """From its own policy, or from `policy`, to `other`."""
        out, own = np.empty((2, self.timeline.n_windows)), self.policy if policy is None else policy
        distances(own, other, self.mass, self.timeline.presence, out)
        return out[1]

    def assess(self, concept: Concept) -> Assessment:
        temperature, out = concept.temperature, np.empty((2, self.timeline.n_windows))
        maximises = not temperature or concept.backup_rule == SOFT
        swept = solve_concept(self.timeline, self.model, concept, self.policy, False, maximises)
        _, _, response, regret = swept
        if temperature:
            residual, gap = distances(self.policy, response, self.mass, self.timeline.presence, out)
            if regret.size:
                gap = self.total(regret, temperature, out[1])
        else:
            if regret.size:
                self.total(regret, 0.0, out[0])
            else:
                out[0] = np.maximum(self._from_the_start(swept.values) - self.value(), 0.0)
            out[1] = out[0]
            residual = gap = float(out[0, 0] if out.size == 2 else out.max())
        if self.unrest:
            residual, gap = np.maximum(out, self.unrest, out=out)[:, 0].tolist()
        return tuple.__new__(Assessment, (residual, gap, out, response))

    def total(self, regret: Floats, temperature: float, out: Floats) -> float:
        return total_regret(self.policy, self.mass, regret, temperature, self.timeline.worth, out)

    def _from_the_start(self, values: Floats) -> Floats:
        return np.vecdot(self.mass[:: self.timeline.length], self.timeline.from_the_start(values))
