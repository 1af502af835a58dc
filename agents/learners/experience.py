"""Steps from many environments, and the values of a policy that they show."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from mfg_envs.base.arrays import Floats, Ints
from mfg_envs.base.memory import require_memory
from mfg_envs.engine.tables import draw_from

from .training_envs import TrainingEnvs


class Experience(NamedTuple):
    """Flat arrays, with an entry for each step that was taken."""

    times: Ints
    states: Ints
    actions: Ints
    rewards: Floats
    nexts: Ints

    def last_first(self, horizon: int) -> Iterator[tuple[int, "Experience"]]:
        """The steps of each time, so that one pass carries news over the whole horizon."""
        order = np.argsort(self.times.astype(np.min_scalar_type(horizon)), kind="stable")
        by_time = np.split(order, np.searchsorted(self.times[order], np.arange(1, horizon)))
        for t in reversed(range(horizon)):
            yield t, Experience._make(column[by_time[t]] for column in self)


def gather(
    envs: TrainingEnvs,
    policy: Floats,
    exploration: Any,
    length: int,
    goes_on: Callable[[], bool] | None = None,
) -> Experience:
    """`length` steps of each copy. `exploration` is the share of random ones, for each or all."""
    steps: list[tuple[Any, ...]] = []
    for _ in range(length):
        times, states = envs.times, envs.states
        masks = envs.legal.take(states, axis=0)
        laws = policy[times, states] * np.reshape(1 - exploration, (-1, 1))
        laws += masks * (exploration / (masks @ np.ones(masks.shape[1])))[:, None]
        actions = draw_from(laws, np.arange(len(laws)), envs.rng.random(len(laws)))
        steps.append((times, states, actions, envs.step(actions)[1], envs.states))
        if goes_on is not None and not goes_on():
            break
    return Experience(*map(np.concatenate, zip(*steps, strict=True)))


def evaluation_size(
    policy: Floats, steps: int | None, most_steps: int, most_envs: int
) -> tuple[int, int]:
    """How many copies evaluate `policy`, and how many steps each takes: whole episodes."""
    horizon = len(policy)
    steps = min(steps or min(max(policy.size, 500 * horizon, 20_000), 2 * 10**6), most_steps)
    require_memory(110 * steps, "One evaluation", "Use fewer steps.")
    episodes = max(steps // horizon, 1)
    rounds = -(-episodes // most_envs)
    return episodes // rounds, rounds * horizon


def spread_exploration(most: float, n_envs: int) -> Floats:
    """A share for each copy. Those that seldom explore go as far as the policy's own agents do."""
    return most * ((np.arange(n_envs) + 1) / n_envs) ** 2


class Evaluation(NamedTuple):
    """A policy's action and state values, how often each action was tried, and the mean square
    of the temporal-difference errors that are left.
    """

    q: Floats
    values: Floats
    visits: Floats
    error: float


def evaluate_on(
    experience: Experience, policy: Floats, discount: float, entropy: float
) -> Evaluation:
    """Expected SARSA's fixed point on one batch. What was not tried counts as its state's value."""
    horizon, n_states, n_actions = policy.shape
    q, visits, values, error = (
        np.zeros(policy.shape),
        np.zeros(policy.shape),
        np.zeros((horizon + 1, n_states)),
        0.0,
    )
    for t, (_, states, actions, rewards, nexts) in experience.last_first(horizon):
        pairs, targets = states * n_actions + actions, rewards + discount * values[t + 1, nexts]
        visits[t].flat = np.bincount(pairs, minlength=n_states * n_actions)
        q[t].flat = np.bincount(pairs, targets, n_states * n_actions)
        q[t] /= np.maximum(visits[t], 1)
        error += float(np.square(targets - q[t].take(pairs)).sum())

        tried, met = visits[t] > 0, visits[t].any(axis=1)
        cost = entropy * np.log(np.maximum(policy[t], 1e-300)) if entropy else 0.0
        weights = (policy[t] + 1e-12) * tried
        known = np.vecdot(weights, q[t] - cost)[met] / weights[met].sum(axis=1)
        values[t], values[t, met] = known.mean() if known.size else 0.0, known
        q[t] = np.where(tried, q[t], values[t, :, None] + cost)
    return Evaluation(q, values[:-1], visits, error / len(experience.times))
