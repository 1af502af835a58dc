"""Tabular temporal-difference learners. They differ only in the value of the next state.

    Q_t(x, u)  <-  Q_t(x, u) + rate * (r + discount * backup(Q_{t+1}(y, .)) - Q_t(x, u))

Experience comes in rounds from many environments. Each round is replayed from the last step to
the first, so that one round carries news over the whole horizon. Round `k` weighs `k`: early
targets, which were built on little, fade. In a stationary game all rounds so far are replayed
together until the values rest, and a truncated episode bootstraps from its last state.
"""

from dataclasses import dataclass, field
from typing import ClassVar

import gymnasium
import numpy as np

from mfg_envs.base.arrays import Floats
from mfg_envs.base.errors import check_count, check_share
from mfg_envs.base.limits import check_size
from mfg_envs.base.memory import require_memory

from ..concepts import RE, Concept, Nash, QPiRE, QStarRE, entropy_of
from .experience import (
    Experience,
    backward_passes,
    evaluate_on,
    evaluation_size,
    gather,
    spread_exploration,
)
from .training_envs import TrainingEnvs, affordable, episode_length

_ROUNDS = 10


@dataclass(frozen=True, kw_only=True)
class _Tabular:
    """A learner with a table of action values. Each response starts from an empty table.

    Args:
        steps: Environment steps for each response. The default is 200 for each (step, state,
            action), within 1 to 20 million. For `evaluate` it is one for each, and at least 500
            episodes.
        n_envs: How many environments step together.
        exploration: The share of actions that are uniformly random. In `evaluate` the copies'
            shares range from 0 up to it.
        exploring_starts: The share of episodes that start at a uniformly random time and state.
            A state that is never met keeps the current policy.
    """

    steps: int | None = None
    n_envs: int = 1024
    exploration: float = 0.5
    exploring_starts: float = 0.5
    losses: dict[str, float] = field(default_factory=dict, init=False, repr=False, compare=False)
    learns: ClassVar[tuple[type[Concept], ...]]
    _target: ClassVar[str]

    def __post_init__(self) -> None:
        check_size("steps", 1 if self.steps is None else self.steps, "environment steps")
        check_count("n_envs", self.n_envs)
        check_share("exploration", self.exploration)
        check_share("exploring_starts", self.exploring_starts)

    def respond(self, env: gymnasium.Env, concept: Concept, policy: Floats) -> Floats:
        self._check(concept)
        steps = affordable(env, self.steps or np.clip(200 * policy.size, 10**6, 2 * 10**7))
        require_memory(110 * steps / _ROUNDS, f"A round of {self}", "Use fewer steps.")
        # Each environment should get through a few whole episodes.
        n_envs = int(np.clip(steps // (_ROUNDS * episode_length(env, policy)), 1, self.n_envs))
        envs = TrainingEnvs(env, policy, n_envs, self.exploring_starts, "index", observes=False)
        envs.reset()
        table, at_once = _Table(policy, concept, envs), _ROUNDS * envs.num_envs
        length = max(affordable(env, -(-steps // at_once) * at_once) // at_once, 1)
        for weight in range(1, _ROUNDS + 1):
            error = table.replay(weight, gather(envs, table.response, self.exploration, length))
        self.losses["td_error"] = error
        return table.response

    def evaluate(self, env: gymnasium.Env, concept: Concept, policy: Floats) -> Floats:
        """The action values of `policy` from one batch of episodes, for `OMD`. All three agree."""
        n_envs, length = evaluation_size(
            policy, episode_length(env, policy), self.steps, affordable(env), self.n_envs
        )
        envs = TrainingEnvs(env, policy, n_envs, self.exploring_starts, "index", observes=False)
        envs.reset()
        shares = spread_exploration(self.exploration, envs.num_envs)
        experience = gather(envs, policy, shares, length * n_envs // envs.num_envs)
        found = evaluate_on(experience, envs, policy, entropy_of(concept))
        self.losses["td_error"] = found.error
        return found.q

    def _check(self, concept: Concept) -> None:
        if not isinstance(concept, self.learns):
            able = tabular_for(concept)
            raise ValueError(
                f"{type(self).__name__} values the next state by {self._target}, so it cannot "
                f"learn {concept}." + (f" Use {able.__name__}()." if able else "")
            )


class _Table:
    """The action values learned so far, and the response to them."""

    def __init__(self, policy: Floats, concept: Concept, envs: TrainingEnvs) -> None:
        self.concept, self.envs = concept, envs
        self.response = np.array(policy, dtype=np.float64)
        self.q: Floats = np.zeros(policy.shape)
        self.weights = np.zeros_like(self.q)
        self.values = np.zeros((len(policy) + 1, policy.shape[1]))
        self.earlier: Experience | None = None

    def replay(self, weight: float, experience: Experience) -> float:
        """Learn from one round. Returns the mean square of its temporal-difference errors."""
        if self.envs.stationary:
            if self.earlier:
                both = map(np.concatenate, zip(self.earlier, experience, strict=True))
                experience = Experience._make(both).merged(*self.q.shape[1:])
            self.earlier = experience
        errors = {}
        for found in backward_passes(experience, self.envs, self.values):
            q, weights = self.q[found.rows], self.weights[found.rows]
            errors[found.rows.start] = found.errors(q)
            weights[:] = weight * found.counts + (0.0 if self.envs.stationary else weights)
            q += weight * (found.sums - found.counts * q) / np.maximum(weights, 1)
            self._back_up(found.rows)
        return sum(errors.values()) / experience.counts.sum()

    def _back_up(self, rows: slice) -> None:
        """Update those rows of the response, and their state values."""
        tried = self.weights[rows] > 0
        if not (met := tried.any(axis=2)).any():
            return
        q, tried, legal = self.q[rows][met], tried[met], self.envs.legal[np.nonzero(met)[1]]
        # What has not been tried counts as average, not as 0, which could be far off either way.
        average = q.sum(axis=1, keepdims=True) / tried.sum(axis=1, keepdims=True)
        q = np.where(legal, np.where(tried, q, average), -np.inf)
        self.response[rows][met] = response = self.concept.choose(q)
        known = self.concept.backup(q, response)
        self.values[rows], self.values[rows][met] = known.mean(), known


class QLearning(_Tabular):
    """Q-learning, for `Nash` and `QStarRE`."""

    learns = (Nash, QStarRE)
    _target = "its best action"


class ExpectedSARSA(_Tabular):
    """Expected SARSA under the learner's own quantal choice, for `QPiRE`."""

    learns = (QPiRE,)
    _target = "its own policy's mean"


class SoftQLearning(_Tabular):
    """Soft Q-learning, for `RE`."""

    learns = (RE,)
    _target = "the soft maximum"


def tabular_for(concept: Concept) -> type[_Tabular] | None:
    """The tabular learner of `concept`, if there is one."""
    kinds = (QLearning, ExpectedSARSA, SoftQLearning)
    return next((kind for kind in kinds if isinstance(concept, kind.learns)), None)
