"""The N-agent game as one agent sees it: a Markov chain on (own state, counts of the others).

A step has two stages. The others' state counts `n` become a situation `m`, which fixes the mean
field: the same counts, or under state-action coupling their counts over states and actions. Then
everyone moves independently.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from mfg_envs import Game
from mfg_envs.base.arrays import Floats, Ints
from mfg_envs.engine.rules import Part
from mfg_envs.engine.timeline import Timeline
from mfg_envs.many_agents.census import Census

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


def size_of(game: Game, census: Census) -> Size:
    joint, n_states, pairs = game.rules.spaces.joint, game.n_states, game.legal.size
    counts = situations = fields = 1.0
    n_rows = game.rules.rows.size
    for i, (part, size) in enumerate(census.groups):
        cells = int(part.spaces.legal.sum()) if joint else part.spaces.n_states
        counts *= how_many(size - (i == 0), part.spaces.n_states)
        situations *= how_many(size - (i == 0), cells)
        fields *= how_many(size, cells)
    cells, own = (int(game.legal.sum()), pairs) if joint else (n_states, n_states)
    rows, n_agents = n_rows * situations, census.total
    tables = fields * pairs * n_states
    numbers = rows * (own * counts + pairs * (n_states + 1)) + 3 * tables + 4 * situations * cells
    calls = 1e4 * n_rows * fields * game.rules.calls_python
    convolutions = rows * own * counts * (40 + n_agents * n_states / 4)
    operations = convolutions + 3 * n_rows * tables + 30 * numbers + calls
    return Size(n_states * counts, 8 * numbers, operations)


class _Group:
    """The others of one population. A cell is a state, or under joint coupling a legal pair."""

    def __init__(self, game: Game, part: Part, size: int, others: int) -> None:
        self.part, self.size, self.joint = part, size, game.rules.spaces.joint
        self.counts = compositions(others, part.spaces.n_states)
        self.joined = with_one_more(self.counts)
        pairs = part.of(np.arange(game.legal.size).reshape(game.legal.shape))
        #: Where each cell stands in the flat mean field.
        self.cells = (
            pairs[part.spaces.legal] if self.joint else np.arange(game.n_states)[part.states]
        )
        self.crowds = compositions(others, self.cells.size)

    def situations(self, policy: Floats) -> Any:
        """The chance of each of `crowds`, given each of `counts`."""
        from scipy.sparse import csr_array
        from scipy.special import gammaln, xlogy

        crowds, by_state, weights = self.crowds, self.crowds, np.ones(len(self.crowds))
        if self.joint:
            states = np.nonzero(self.part.spaces.legal)[0]
            by_state = crowds @ np.eye(self.part.spaces.n_states, dtype=int)[states]
            chances = xlogy(crowds, policy.ravel()[self.cells]) - gammaln(crowds + 1)
            weights = np.exp(chances.sum(axis=1) + gammaln(by_state + 1).sum(axis=1))
        return csr_array((weights, (rank(by_state), np.arange(len(crowds)))))


class CountChain:
    """The chain of the first agent of `census`, while the others play `policy`.

    Its states and actions are those of its own population. The others' counts are those of each
    population in turn, with the last changing fastest.
    """

    def __init__(self, game: Game, policy: Floats, census: Census) -> None:
        self.game, self.part = game, (part := census.groups[0][0])
        self.legal, self._joint = part.spaces.legal, game.rules.spaces.joint
        self._groups = groups = [
            _Group(game, it, size, size - (it is part)) for it, size in census.groups
        ]
        # An illegal action has no cell. It is never taken, so any cell stands in.
        own = (
            np.maximum(self.legal.cumsum() - 1, 0).reshape(self.legal.shape)
            if self._joint
            else np.arange(len(self.legal))[:, None]
        )
        self._crowd_of = np.indices([len(group.crowds) for group in groups]).reshape(
            len(groups), -1
        )
        fields, self._field_of = _with_the_agent(
            groups, [(g.crowds, g.cells) for g in groups], math.prod(game.rules.spaces.field_shape)
        )
        self._fields, self._field_of = (
            fields.reshape(-1, *game.rules.spaces.field_shape),
            self._field_of[:, own],
        )

        starts = [
            np.exp(_log_multinomial(g.counts, game.initial[g.part.states] / g.part.share))
            for g in groups
        ]
        self.start = np.outer(
            functools.reduce(np.kron, starts), game.initial[part.states] / part.share
        )
        self.timeline = timeline = Timeline(game.rules)
        #: The value of each `(n, own state)` after each of the timeline's ends.
        self._terminal = []
        if game.rules.terminal:
            states = np.arange(game.n_states)
            laws, law_of = _with_the_agent(
                groups, [(g.counts, states[g.part.states]) for g in groups], game.n_states
            )
            paid = (game.rules.terminal_at(row, laws) for row in timeline.ends)
            self._terminal = [its[law_of, states[part.states]] for its in paid]
        self._steps = [self._step(row, its) for row, its in enumerate(policy)]

    def value(self, back_up: Callable[[int, Floats], Floats]) -> float:
        """The agent's return, where `back_up(row, q)` gives a row's values `(n, S)`."""
        (firsts, children, chances, _, _), count = self.timeline.chain, len(self._steps)
        values = {-1 - i: its for i, its in enumerate(self._terminal)}
        for row in reversed(range(count)):
            later = (chances[i] * values.pop(children[i]) for i in range(*firsts[row : row + 2]))
            values[row] = back_up(row, self._q(row, sum(later, np.zeros_like(self.start))))
        worth = self.timeline.worth
        return float(sum(worth[row] * np.vdot(self.start, its) for row, its in values.items()))

    def _q(self, row: int, values: Floats) -> Floats:
        """Action values `(n, S, A)` in `row`, from the values `(n, S)` that follow it."""
        step = self._steps[row]
        ahead = (step.crowd.reshape(-1, len(values)) @ values).reshape(*step.crowd.shape[:3], -1)
        q = step.reward + self.game.discount * np.vecdot(step.transition, ahead)
        return (step.situations @ q.reshape(len(q), -1)).reshape(-1, *q.shape[1:])

    def laws(self, own: Floats) -> list[Floats]:
        """The law of `(n, own state)` in each row, for an agent who plays `own`."""
        laws: list[Floats] = []
        for row in self.timeline.parent.tolist():
            laws.append(
                self.start if row < 0 else self._moved(self._steps[row], laws[row], own[row])
            )
        return laws

    def _moved(self, step: _Step, law: Floats, choice: Floats) -> Floats:
        moves = ((step.situations.T @ law)[:, :, None] * choice)[..., None] * step.transition
        moves = moves if self._joint else moves.sum(axis=2)
        return step.crowd.reshape(-1, len(self.start)).T @ moves.reshape(-1, moves.shape[-1])

    def _step(self, row: int, policy: Floats) -> _Step:
        from scipy.sparse import kron

        game, field, own = self.game, self._field_of, self.part.states
        model = game.rules.model_at(np.full(len(self._fields), row), self._fields)
        tables, flat = (
            model.transitions.to_dense(),
            np.ascontiguousarray(field.reshape(len(field), -1)),
        )
        laws = (
            tables.reshape(len(tables), -1, game.n_states)
            if self._joint
            else np.einsum("xu,fxuy->fxy", policy, tables)
        )
        crowd: Any = None
        for group, crowd_of in zip(self._groups, self._crowd_of, strict=True):
            its, moves = (
                np.empty((*flat.shape, len(group.counts))),
                laws[:, group.cells, group.part.states],
            )
            next_counts(
                group.crowds[crowd_of],
                flat,
                np.ascontiguousarray(moves),
                group.counts,
                group.joined,
                its,
            )
            crowd = its if crowd is None else crowd[..., None] * its.reshape(*flat.shape, 1, -1)
            crowd = crowd.reshape(*flat.shape, -1)
        situations = functools.reduce(
            kron, (group.situations(policy) for group in self._groups)
        ).tocsr()
        states, actions = np.ogrid[own, : self.legal.shape[1]]
        reward, transition = (
            model.rewards.pay(field, states, actions),
            tables[field, states, actions, own],
        )
        return _Step(situations, reward, transition, np.reshape(crowd, (*field.shape, -1)))


def _with_the_agent(
    groups: list[_Group], others: list[tuple[Ints, Ints]], width: int
) -> tuple[Floats, Ints]:
    """All flat mean fields, and the one of each count of the others and cell of the agent.

    `others` holds each group's vectors of counts, and where its cells stand.
    """
    fields = np.zeros((1, width))
    for i, (group, (counts, cells)) in enumerate(zip(groups, others, strict=True)):
        everyone = compositions(group.size, cells.size)
        its = np.zeros((len(everyone), width))
        its[:, cells] = everyone * group.part.share / group.size
        fields = (fields[:, None] + its).reshape(-1, width)
        if i == 0:
            which = with_one_more(counts)
        else:
            which = (len(its) * which[:, None] + np.arange(len(its))[:, None]).reshape(
                -1, which.shape[1]
            )
    return fields, which


def _log_multinomial(counts: np.ndarray, law: Floats) -> Floats:
    from scipy.special import gammaln, xlogy

    return gammaln(counts.sum(axis=1) + 1) + (xlogy(counts, law) - gammaln(counts + 1)).sum(axis=1)
