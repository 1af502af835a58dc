"""An equilibrium of a smooth concept as the root of a smooth map, for Newton's method and its kin.

The unknown is the scores `y`, with `policy = choose(temperature * y)`, and the equation is

    y = Q(y) / temperature,    up to a constant in each state.

`Q(y)` evaluates that policy along its own flow. Each state also pays what the concept's backup
adds to the policy's mean, taken at the scores and not at `Q`. That has the same roots, and it
stays smooth where actions tie, which is where a cold equilibrium lies.
"""

from dataclasses import dataclass

import numpy as np

from mfg_envs.base.arrays import Floats
from mfg_envs.engine.tables import NO_TABLE

from ...concepts import QPiRE, checked_backup, checked_choice
from ...concepts.rules import POLICY, SOFT
from ...evaluation.induced_mdp import InducedMDP
from ...exact.backward import Sweep
from ...exact.induction import evaluate_policy
from ..problem import Iterate, Problem
from .softmax import softmax

_SECONDS_PER_POINT = 4e-5


@dataclass(slots=True)
class Point:
    """Scores at a temperature. Each state's best score is 0, and so are the illegal actions'."""

    scores: Floats
    temperature: float
    mdp: InducedMDP
    q: Floats
    values: Floats
    #: `Q / temperature - y`, which is 0 at an equilibrium.
    defect: Floats
    #: Where in the flattened scores each state's best action stands.
    best: np.ndarray

    def centred(self, array: Floats) -> Floats:
        return array - array.take(self.best)

    @property
    def scale(self) -> Floats:
        """The change in each score that counts as large: a hopeless action's hardly matters."""
        return 1.0 - self.scores


class LogitSystem:
    """The map for one problem. For `Nash` it is that of `QPiRE`, whose cold limit is Nash.

    Scores `prior` add `(1 - target / temperature) * prior` to the equation's right side. The hot
    root is then the prior's policy, and the roots at the concept's own temperature are unchanged.
    """

    def __init__(self, problem: Problem, prior: Floats | None = None) -> None:
        concept, self.prior = problem.concept, prior
        self.problem, self.target = problem, concept.temperature
        self.timeline = timeline = problem.timeline
        self.concept = concept if concept.temperature else QPiRE(1.0)
        self._legal = None if problem.game.legal.all() else problem.game.legal
        self._firsts = np.arange(0, problem.size, timeline.shape[2]).reshape(*timeline.shape[:2], 1)
        self._pays_extra = self.concept.backup_rule != POLICY or self.concept.has_own_backup

    def at(self, scores: Floats, temperature: float) -> Point:
        scores = scores.copy()
        mdp, swept = self.play(scores, temperature)
        allowed = scores if self._legal is None else np.where(self._legal, scores, -np.inf)
        best = self._firsts + allowed.argmax(axis=2, keepdims=True)
        self.problem.spend(1, _SECONDS_PER_POINT)
        q = self.zero_illegal(swept.q - swept.q.take(best))
        point = Point(scores, temperature, mdp, q, swept.values, q / temperature - scores, best)
        if self.prior is not None:
            point.defect += (1 - self.target / temperature) * self.zero_illegal(
                point.centred(self.prior)
            )
        return point

    def play(
        self, scores: Floats, temperature: float, floor: float = -np.inf
    ) -> tuple[InducedMDP, Sweep]:
        """The policy of `scores`, and `Q(y)`. They are shifted in place, and held above `floor`."""
        self.problem.spend(2)
        timeline, concept, legal = self.timeline, self.concept, self.timeline.rules.spaces.legal
        policy, extra = (
            timeline.empty(timeline.shape),
            timeline.empty(timeline.by_state) if self._pays_extra else NO_TABLE,
        )
        softmax(scores, legal, policy, extra, concept.backup_rule == SOFT, floor)
        extra *= temperature
        if concept.has_own_choice or concept.has_own_backup:
            concept, seen = (
                concept.at_temperature(temperature),
                np.where(legal, scores * temperature, -np.inf),
            )
            policy = checked_choice(concept, seen)
            extra = checked_backup(concept, seen, policy) - temperature * np.vecdot(policy, scores)
        mdp = InducedMDP(timeline, policy)
        model, pay = mdp.model, mdp.model.rewards
        if self._pays_extra:
            model = model._replace(
                rewards=pay._replace(bonus=extra + pay.bonus if pay.bonus.size else extra)
            )
        return mdp, evaluate_policy(timeline, model, policy, keep_q=True, relative=True)

    def cooling(self, point: Point) -> Floats:
        """How the defect changes with `-log(temperature)`. The backup's extra scales away."""
        q = point.q
        if self._pays_extra:
            policy, model = point.mdp.policy, point.mdp.model
            q = evaluate_policy(self.timeline, model, policy, keep_q=True, relative=True).q
            q = self.zero_illegal(point.centred(q))
        if self.prior is not None:
            q = q - self.target * self.zero_illegal(point.centred(self.prior))
        # On the branch the defect is 0. Beside it, it would repeat the last correction.
        return q / point.temperature - point.defect

    def scores_of(self, policy: Floats) -> Floats:
        """Scores that give a policy back, exactly so for the softmax."""
        return np.log(np.maximum(policy, 1e-300))

    def iterate(self, mdp: InducedMDP, method: str) -> Iterate:
        """A point's policy, scored for the problem's own concept and temperature."""
        return Iterate(self.problem, mdp.policy, method, mdp.mass, mdp.model, mdp.unrest)

    def zero_illegal(self, array: Floats) -> Floats:
        return array if self._legal is None else np.where(self._legal, array, 0.0)
