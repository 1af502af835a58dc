"""Steps from many environments, and the values of a policy that they show."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from mfg_envs.base.arrays import Floats, Ints
from mfg_envs.base.memory import require_memory
from mfg_envs.engine.tables import draw_from

from .training_envs import TrainingEnvs

_MOST_PASSES, _AT_REST = 2000, 1e-6


class Experience(NamedTuple):
    """Flat arrays, with an entry for each step that was taken, or for `counts` alike ones.

    `places` numbers the (row, state) of a policy, and `nexts` the one that the step led to. The
    row after the last stands for the end.
    """

    places: Ints
    actions: Ints
    rewards: Floats
    nexts: Ints
    counts: Floats

    def merged(self, n_states: int, n_actions: int) -> "Experience":
        """A stationary game's steps, with one entry for each kind and its mean reward."""
        keys = (self.places * n_actions + self.actions) * n_states + self.nexts
        _, firsts, kinds = np.unique(keys, return_index=True, return_inverse=True)
        counts = np.bincount(kinds, self.counts).astype(float)
        rewards = np.bincount(kinds, self.counts * self.rewards) / counts
        return Experience(
            self.places[firsts], self.actions[firsts], rewards, self.nexts[firsts], counts
        )


class Targets(NamedTuple):
    """What some steps say of the action values of the policy's `rows`, as sums for each."""

    rows: slice
    counts: Floats
    sums: Floats
    squares: float

    def errors(self, q: Floats) -> float:
        """The sum of the squares of the temporal-difference errors."""
        return max(self.squares - float(np.vdot(q, 2 * self.sums - self.counts * q)), 0.0)


def backward_passes(
    experience: Experience, envs: TrainingEnvs, values: Floats
) -> Iterator[Targets]:
    """The targets of each step, last first, so that one pass carries news over the whole horizon.

    The caller writes those rows of `values`, which has one more for the end, before it takes the
    next. A stationary game's row comes again and again, until its values rest.
    """
    own, (n_states, n_actions) = envs.view.encoding.rows, envs.legal.shape

    def targets_of(rows: slice, steps: Experience) -> Targets:
        targets = steps.rewards + envs.discount * values.take(steps.nexts)
        shape = (rows.stop - rows.start, n_states, n_actions)
        pairs = (steps.places - rows.start * n_states) * n_actions + steps.actions
        counts, sums = (
            np.bincount(pairs, weights, math.prod(shape)).reshape(shape)
            for weights in (steps.counts, steps.counts * targets)
        )
        return Targets(rows, counts, sums, float(steps.counts @ targets**2))

    if own.stationary:
        for _ in range(_MOST_PASSES):
            before = values[0].copy()
            yield targets_of(slice(0, 1), experience)
            change = values[0] - before
            if abs(change).max() <= _AT_REST * np.ptp(values[0]) + 1e-13 * abs(before).max():
                return
            # What all states have gained alike they would go on gaining, at the discount's rate.
            values[0] += change.mean() * envs.discount / (1 - envs.discount)
        return
    times = own.steps_of(experience.places // n_states)
    order = np.argsort(times.astype(np.min_scalar_type(own.horizon)), kind="stable")
    by_time = np.split(order, np.searchsorted(times[order], np.arange(1, own.horizon)))
    firsts = own.steps.searchsorted(np.arange(own.horizon + 1)).tolist()
    for t in reversed(range(own.horizon)):
        steps = Experience._make(column[by_time[t]] for column in experience)
        yield targets_of(slice(firsts[t], firsts[t + 1]), steps)


def gather(
    envs: TrainingEnvs,
    policy: Floats,
    exploration: Any,
    length: int,
    goes_on: Callable[[], bool] | None = None,
) -> Experience:
    """`length` steps of each copy. `exploration` is the share of random ones, for each or all."""
    steps, n_states = list[tuple[Any, ...]](), policy.shape[1]
    for _ in range(length):
        rows, states = envs.rows, envs.states
        masks = envs.legal.take(states, axis=0)
        laws = policy[rows, states] * np.reshape(1 - exploration, (-1, 1))
        laws += masks * (exploration / (masks @ np.ones(masks.shape[1])))[:, None]
        actions = draw_from(laws, np.arange(len(laws)), envs.rng.random(len(laws)))
        rewards, (next_rows, nexts) = envs.step(actions)[1], envs.reached
        steps.append((rows * n_states + states, actions, rewards, next_rows * n_states + nexts))
        if goes_on is not None and not goes_on():
            break
    places, actions, rewards, nexts = map(np.concatenate, zip(*steps, strict=True))
    experience = Experience(places, actions, rewards, nexts, np.ones(len(places)))
    return experience.merged(*policy.shape[1:]) if envs.stationary else experience


def evaluation_size(
    policy: Floats, horizon: int, steps: int | None, most_steps: int, most_envs: int
) -> tuple[int, int]:
    """How many copies evaluate `policy`, and how many steps each takes: whole episodes."""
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
    experience: Experience, envs: TrainingEnvs, policy: Floats, entropy: float
) -> Evaluation:
    """Expected SARSA's fixed point on one batch. What was not tried counts as its state's value."""
    q, visits = np.zeros((2, *policy.shape))
    values, errors = np.zeros((len(policy) + 1, policy.shape[1])), {}
    for found in backward_passes(experience, envs, values):
        rows, visits[found.rows] = found.rows, found.counts
        means, tried = found.sums / np.maximum(found.counts, 1), found.counts > 0
        errors[rows.start], met = found.errors(means), tried.any(axis=2)

        cost = entropy * np.log(np.maximum(policy[rows], 1e-300)) if entropy else 0.0
        weights = (policy[rows] + 1e-12) * tried
        known = np.vecdot(weights, means - cost)[met] / weights[met].sum(axis=1)
        values[rows], values[rows][met] = known.mean() if known.size else 0.0, known
        q[rows] = np.where(tried, means, values[rows, :, None] + cost)
    return Evaluation(q, values[:-1], visits, sum(errors.values()) / experience.counts.sum())
