"""The N-agent game as one agent sees it: a Markov chain on (own state, counts of the others).

A step has two stages. The others' state counts `n` become a situation `m`, which fixes the mean
field: the same counts, or under state-action coupling their counts over states and actions. Then
everyone moves independently.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from mfg_envs import Game
from mfg_envs.base.arrays import Floats

from .compositions import compositions, how_many, next_counts, rank, with_one_more


class Size(NamedTuple):
    """What the chain would cost."""

    states: float
    n_bytes: float
    operations: float


class _Step(NamedTuple):
    #: `(n, m)`: the probability of each situation.
    situations: Any
    #: `(m, S, A)` and `(m, S, A, S)`: the agent's own tables.
    reward: Floats
    transition: Floats
    #: `(m, S, A or 1, n)`: the law of the others' next counts.
    crowd: Floats


def size_of(game: Game, n_agents: int) -> Size:
    n_states, pairs = game.n_states, game.n_states * game.n_actions
    joint = game.coupling == "state_action"
    cells, own = (int(game.legal.sum()), pairs) if joint else (n_states, n_states)
    counts, situations = how_many(n_agents - 1, n_states), how_many(n_agents - 1, cells)
    fields, rows = how_many(n_agents, cells), game.horizon * situations
    tables = fields * pairs * n_states
    numbers = rows * (own * counts + pairs * (n_states + 1)) + 3 * tables + 4 * situations * cells
    calls = 1e4 * game.horizon * fields * game.rules.calls_python
    convolutions = rows * own * counts * (40 + n_agents * n_states / 4)
    operations = convolutions + 3 * game.horizon * tables + 30 * numbers + calls
    return Size(n_states * counts, 8 * numbers, operations)


class CountChain:
    """The chain of one agent among `n_agents - 1` others who play `policy`."""

    def __init__(self, game: Game, policy: Floats, n_agents: int) -> None:
        self.game = game
        self._counts = counts = compositions(n_agents - 1, game.n_states)
        self._joined = with_one_more(counts)
        self._joint = game.coupling == "state_action"
        if self._joint:
            self._cells = np.flatnonzero(game.legal)
            # An illegal action has no cell. It is never taken, so any cell stands in.
            own = np.maximum(game.legal.cumsum() - 1, 0).reshape(game.legal.shape)
        else:
            self._cells = np.arange(game.n_states)
            own = self._cells[:, None]
        self._crowds = compositions(n_agents - 1, self._cells.size)
        self._field_of = with_one_more(self._crowds)[:, own]
        everyone, shape = compositions(n_agents, self._cells.size), game.rules.spaces.field_shape
        fields = np.zeros((len(everyone), math.prod(shape)))
        fields[:, self._cells] = everyone / n_agents
        self._fields = fields.reshape(-1, *shape)
        self.start = np.outer(np.exp(_log_multinomial(counts, game.initial)), game.initial)
        self._steps = [self._step(t, policy[t]) for t in range(game.horizon)]

    def q(self, t: int, values: Floats) -> Floats:
        """Action values `(n, S, A)` at step `t`, from the next step's values `(n, S)`."""
        step = self._steps[t]
        ahead = (step.crowd.reshape(-1, len(values)) @ values).reshape(*step.crowd.shape[:3], -1)
        q = step.reward + self.game.discount * np.vecdot(step.transition, ahead)
        return (step.situations @ q.reshape(len(q), -1)).reshape(-1, *q.shape[1:])

    def laws(self, own: Floats) -> list[Floats]:
        """The law of `(n, own state)` at each step, for an agent who plays `own`."""
        laws = [self.start]
        for step, choice in zip(self._steps[:-1], own, strict=False):
            moves = ((step.situations.T @ laws[-1])[:, :, None] * choice)[
                ..., None
            ] * step.transition
            moves = moves if self._joint else moves.sum(axis=2)
            laws.append(
                step.crowd.reshape(-1, len(self.start)).T @ moves.reshape(-1, moves.shape[-1])
            )
        return laws

    def _step(self, t: int, policy: Floats) -> _Step:
        from scipy.sparse import csr_array
        from scipy.special import gammaln, xlogy

        game, crowds, field = self.game, self._crowds, self._field_of
        model = game.rules.model_at(np.full(len(self._fields), t), self._fields)
        tables = model.transitions.to_dense()
        if self._joint:
            laws = tables.reshape(len(tables), -1, game.n_states)[:, self._cells]
            by_state = crowds @ np.eye(game.n_states, dtype=int)[self._cells // game.n_actions]
            chances = xlogy(crowds, policy.ravel()[self._cells]) - gammaln(crowds + 1)
            weights = np.exp(chances.sum(axis=1) + gammaln(by_state + 1).sum(axis=1))
        else:
            laws, by_state = np.einsum("xu,fxuy->fxy", policy, tables), crowds
            weights = np.ones(len(crowds))
        situations = csr_array((weights, (rank(by_state), np.arange(len(crowds)))))

        flat = np.ascontiguousarray(field.reshape(len(crowds), -1))
        crowd = np.empty((*flat.shape, len(self._counts)))
        next_counts(crowds, flat, np.ascontiguousarray(laws), self._counts, self._joined, crowd)
        states, actions = np.ogrid[: game.n_states, : game.n_actions]
        reward, transition = (
            model.rewards.pay(field, states, actions),
            tables[field, states, actions],
        )
        return _Step(situations, reward, transition, crowd.reshape(*field.shape, -1))


def _log_multinomial(counts: np.ndarray, law: Floats) -> Floats:
    from scipy.special import gammaln, xlogy

    return gammaln(counts.sum(axis=1) + 1) + (xlogy(counts, law) - gammaln(counts + 1)).sum(axis=1)
