"""Tabular temporal-difference learners. They differ only in the value of the next state.

    Q_t(x, u)  <-  Q_t(x, u) + rate * (r + discount * backup(Q_{t+1}(y, .)) - Q_t(x, u))

Experience comes in rounds from many environments. Each round is replayed from the last step to
the first, so that one round carries news over the whole horizon. Round `k` weighs `k`: early
targets, which were built on little, fade.
"""

from dataclasses import dataclass
from typing import Any, ClassVar

import gymnasium
import numpy as np

from mfg_envs.base.arrays import Floats
from mfg_envs.base.errors import check_count, check_share
from mfg_envs.base.limits import check_size
from mfg_envs.base.memory import require_memory
from mfg_envs.engine.tables import draw_from

from ..concepts import RE, Concept, Nash, QPiRE, QStarRE
from .training_envs import TrainingEnvs

_ROUNDS = 10


@dataclass(frozen=True, kw_only=True)
class _Tabular:
    """A learner with a table of action values. Each response starts from an empty table.

    Args:
        steps: Environment steps for each response. The default is 200 for each (step, state,
            action), within 1 to 20 million.
        n_envs: How many environments step together.
        exploration: The share of actions that are uniformly random.
        exploring_starts: The share of episodes that start at a uniformly random time and state.
            A state that is never met keeps the current policy.
    """

    steps: int | None = None
    n_envs: int = 1024
    exploration: float = 0.5
    exploring_starts: float = 0.5
    learns: ClassVar[tuple[type[Concept], ...]]
    _target: ClassVar[str]

    def __post_init__(self) -> None:
        check_size("steps", 1 if self.steps is None else self.steps, "environment steps")
        check_count("n_envs", self.n_envs)
        check_share("exploration", self.exploration)
        check_share("exploring_starts", self.exploring_starts)

    def respond(self, env: gymnasium.Env, concept: Concept, policy: Floats) -> Floats:
        self._check(concept)
        steps = int(self.steps or np.clip(200 * policy.size, 10**6, 2 * 10**7))
        require_memory(110 * steps / _ROUNDS, f"A round of {self}", "Use fewer steps.")
        # Each environment should get through a few whole episodes.
        n_envs = int(np.clip(steps // (_ROUNDS * len(policy)), 1, self.n_envs))
        envs = TrainingEnvs(env, policy, n_envs, self.exploring_starts, "index")
        envs.reset()
        table = _Table(policy, concept, envs)
        for weight in range(1, _ROUNDS + 1):
            length = -(-steps // (_ROUNDS * envs.num_envs))
            table.replay(weight, self._gather(envs, table.response, length))
        return table.response

    def _check(self, concept: Concept) -> None:
        if not isinstance(concept, self.learns):
            able = tabular_for(concept)
            raise ValueError(
                f"{type(self).__name__} values the next state by {self._target}, so it cannot "
                f"learn {concept}." + (f" Use {able.__name__}()." if able else "")
            )

    def _gather(self, envs: TrainingEnvs, policy: Floats, length: int) -> list[np.ndarray]:
        """Flat arrays of times, states, actions, rewards and next states."""
        steps: list[tuple[Any, ...]] = []
        for _ in range(length):
            times, states = envs.times, envs.states
            masks = envs.legal.take(states, axis=0)
            laws = policy[times, states] * (1 - self.exploration)
            laws += masks * (self.exploration / (masks @ np.ones(masks.shape[1])))[:, None]
            actions = draw_from(laws, np.arange(len(laws)), envs.rng.random(len(laws)))
            _, rewards, _, _, _ = envs.step(actions)
            steps.append((times, states, actions, rewards, envs.states))
        return [np.concatenate(column) for column in zip(*steps, strict=True)]


class _Table:
    """The action values learned so far, and the response to them."""

    def __init__(self, policy: Floats, concept: Concept, envs: TrainingEnvs) -> None:
        self.concept, self.envs = concept, envs
        self.response = np.array(policy, dtype=np.float64)
        self.q: Floats = np.zeros(policy.shape)
        self.weights = np.zeros_like(self.q)

    def replay(self, weight: float, experience: list[np.ndarray]) -> None:
        times, *columns = experience
        horizon, n_states, n_actions = self.q.shape
        order = np.argsort(times.astype(np.min_scalar_type(horizon)), kind="stable")
        by_time = np.split(order, np.searchsorted(times[order], np.arange(1, horizon)))
        values = np.zeros(n_states)  # After the last step, whatever state a restart shows.
        for t in reversed(range(horizon)):
            states, actions, rewards, nexts = (column[by_time[t]] for column in columns)
            q, weights, pairs = (
                self.q[t].ravel(),
                self.weights[t].ravel(),
                states * n_actions + actions,
            )
            errors = rewards + self.envs.discount * values[nexts] - q[pairs]
            weights += weight * np.bincount(pairs, minlength=q.size)
            q += weight * np.bincount(pairs, errors, q.size) / np.maximum(weights, 1)
            values = self._back_up(t)

    def _back_up(self, t: int) -> Floats:
        """Update step `t` of the response, and return its state values."""
        tried = self.weights[t] > 0
        met = tried.any(axis=1)
        if not met.any():
            return np.zeros(met.size)
        # What has not been tried counts as average, not as 0, which could be far off either way.
        average = self.q[t, met].sum(axis=1, keepdims=True) / tried[met].sum(axis=1, keepdims=True)
        q = np.where(self.envs.legal[met], np.where(tried[met], self.q[t, met], average), -np.inf)
        self.response[t, met] = response = self.concept.choose(q)
        known = self.concept.backup(q, response)
        values = np.full(met.size, known.mean())
        values[met] = known
        return values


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
