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
from mfg_envs.engine.tables import Model

from ...concepts import QPiRE, checked_choice
from ...concepts.rules import POLICY
from ...evaluation.induced_mdp import InducedMDP
from ...exact.induction import evaluate_policy
from ..problem import Iterate, Problem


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
        concept = self.concept.at_temperature(temperature)
        allowed = scores if self._legal is None else np.where(self._legal, scores, -np.inf)
        best = self._firsts + allowed.argmax(axis=2, keepdims=True)
        allowed = allowed - allowed.take(best)
        scores, seen = self.zero_illegal(allowed), allowed * temperature
        mdp = InducedMDP(self.timeline, checked_choice(concept, seen))
        model = mdp.model
        if self._pays_extra:
            mean = temperature * np.vecdot(mdp.policy, scores)
            extra, pay = concept.backup(seen, mdp.policy) - mean, model.rewards
            extra = extra + pay.bonus if pay.bonus.size else extra
            model = Model(model.transitions, pay._replace(bonus=extra))
        swept = evaluate_policy(self.timeline, model, mdp.policy, keep_q=True)
        q = self.zero_illegal(swept.q - swept.q.take(best))
        point = Point(scores, temperature, mdp, q, swept.values, q / temperature - scores, best)
        if self.prior is not None:
            point.defect += (1 - self.target / temperature) * self.zero_illegal(
                point.centred(self.prior)
            )
        return point

    def cooling(self, point: Point) -> Floats:
        """How the defect changes with `-log(temperature)`. The backup's extra scales away."""
        q = point.q
        if self._pays_extra:
            policy, model = point.mdp.policy, point.mdp.model
            q = evaluate_policy(self.timeline, model, policy, keep_q=True).q
            q = self.zero_illegal(point.centred(q))
        if self.prior is not None:
            q = q - self.target * self.zero_illegal(point.centred(self.prior))
        # On the branch the defect is 0. Beside it, it would repeat the last correction.
        return q / point.temperature - point.defect

    def scores_of(self, current: InducedMDP) -> Floats:
        """Scores that give a policy back, exactly so for the softmax."""
        return np.log(np.maximum(current.policy, 1e-300))

    def iterate(self, point: Point, method: str) -> Iterate:
        """The point's policy, scored for the problem's own concept and temperature."""
        return Iterate(self.problem, point.mdp.policy, method, point.mdp.mass, point.mdp.model)

    def zero_illegal(self, array: Floats) -> Floats:
        return array if self._legal is None else np.where(self._legal, array, 0.0)
