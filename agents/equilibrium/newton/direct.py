"""Newton's linear system, solved directly in time that is linear in the rows.

A change `dy` of the scores moves the state laws forward in time and the values backward. With
those as the unknowns, each row is tied only to its parent and its children:

    dQ_t    = dQ/dm dm_t + discount * P_t dV_{t+1}
    dy_t    = dQ_t / temperature + b_t
    dV_t    = pi_t . dQ_t + c_t . dy_t
    dmu_t+1 = P_t' d(mu_t pi_t) + dP/dm dm_t

The tables' derivatives come from finite differences. One call moves an entry of the mean field at
every step at once, so the cost is one pass over the horizon for each entry. Masses are taken
relative to their size, since a crowding term makes a tiny one matter.

A stationary game's row is its own parent, which leaves its total mass free. So a tiny share of its
agents start afresh in each step, which is the long-run average in the limit.
"""

import math

import numpy as np

from mfg_envs.base.arrays import Floats, Ints
from mfg_envs.engine.markov import chain_of, resolvent

from ...concepts.rules import OPTIMAL, POLICY
from .factors import BandFactors, DenseFactors, TreeFactors
from .logit_system import LogitSystem, Point

# Large enough for tables that a user computes in float32.
_NUDGE = 1e-5
_LEAST_MASS = 1e-200
_MOST_NUMBERS, _MOST_FLOPS = 3e7, 1e9
# The blocks are dense, so a sparse game comes here only if it is tiny.
_MOST_SPARSE_STATES = 32
_RESTART = 1e-10


class DirectSolver:
    """Solves `(I - dQ/dy / temperature) x = b`, and knows the sign of that determinant."""

    @staticmethod
    def flops(system: LogitSystem) -> float:
        """The cost of one factorisation; infinite where this solver does not apply."""
        timeline, concept = system.timeline, system.concept
        n_rows, n_states, n_actions = timeline.shape
        width = n_states * n_actions if timeline.joint else n_states
        block, reach = n_states + width, timeline.length if timeline.n_windows > 1 else 1
        tables = n_rows * n_states * n_actions * width * (1 if timeline.fixed else n_states)
        flops = (0.7 if timeline.stationary else 8.0) * n_rows * block**3 * reach**2 + 20.0 * tables
        fits = max(tables, 6 * n_rows * block**2 * reach) <= _MOST_NUMBERS and flops <= _MOST_FLOPS
        if timeline.rules.transitions.sparse and not timeline.stationary:
            fits &= n_states <= _MOST_SPARSE_STATES
        return (
            flops if fits and not (concept.has_own_choice or concept.has_own_backup) else math.inf
        )

    @classmethod
    def sweeps(cls, system: LogitSystem) -> float:
        """About how many sweeps take as long as one linearisation."""
        problem, width = system.problem, math.prod(system.timeline.rules.spaces.field_shape)
        calls = width if system.timeline.rules.calls_python else 0
        seconds = 3e-4 + 5e-6 * system.timeline.shape[0] + cls.flops(system) / 6e9
        return calls + seconds / problem.seconds_per_sweep

    def __init__(self, system: LogitSystem) -> None:
        self.system, timeline = system, system.timeline
        game, (n_rows, n_states, n_actions) = system.problem.game, timeline.shape
        self.width = width = n_states * n_actions if timeline.joint else n_states
        stages = np.repeat(timeline.stages, width)
        self._rewards_at = game.rules.rewards.along(stages)
        self._transitions_at = None if timeline.fixed else game.rules.transitions.along(stages)
        self._fixed = timeline.fixed.to_dense() if timeline.fixed else None
        self._sweeps = self.sweeps(system)
        self._directions = _NUDGE * np.eye(width)

        # Each row's unknowns are its mean field, then its values. A terminal reward that depends
        # on the last law is one more row.
        terminal = game.rules.terminal
        self._terminal = terminal if terminal and terminal.function else None
        parent = np.append(timeline.parent, timeline.ends) if self._terminal else timeline.parent
        self._block = block = width + n_states
        self._children = np.flatnonzero(parent >= 0)
        self._parents, self._size = parent[self._children], len(parent) * block
        own = np.arange(self._size).reshape(-1, block)
        # A row's dQ depends on its own mean field, and on the values of the rows that follow it.
        self._own_links = self._links(np.arange(n_rows))
        self._inherited_links = self._links(self._parents)
        blocks = [(own[n_rows:, width:], own[n_rows:, :width])]
        for equations, sources, (places, follows, _) in (
            (own[:n_rows], np.arange(n_rows), self._own_links),
            (own[self._children, :width], self._parents, self._inherited_links),
        ):
            blocks += [(equations, own[sources, :width]), (equations[places], own[follows, width:])]
        pairs = [np.broadcast_arrays(rows[:, :, None], cols[:, None, :]) for rows, cols in blocks]
        rows, columns = (np.concatenate([pair[i].ravel() for pair in pairs]) for i in (0, 1))
        kind = (
            TreeFactors if game.histories else DenseFactors if timeline.stationary else BandFactors
        )
        self._factors = kind(rows, columns, self._size)

    def _links(self, rows: Ints) -> tuple[Ints, Ints, Floats]:
        """For each row that follows one of `rows`: that one's place there, the row, its weight."""
        firsts, children, chances, discount, _ = self.system.timeline.chain
        counts = np.diff(firsts)[rows]
        places = np.repeat(np.arange(len(rows)), counts)
        links = firsts[rows][places] + np.arange(places.size) - (counts.cumsum() - counts)[places]
        kept = (children[links] >= 0) | (self._terminal is not None)
        follows = np.where(children >= 0, children, len(firsts) - 2 - children)
        return places[kept], follows[links[kept]], discount * chances[links[kept], None, None]

    def linearise(self, point: Point) -> None:
        self.system.problem.spend(self._sweeps)
        n_rows, n_states, _ = point.scores.shape
        policy, mass, width = point.mdp.policy, point.mdp.mass, self.width
        table, by_field, drift = self._derivatives(point)
        self._mass = mass = self._with_passers(point) if self.system.timeline.stationary else mass
        dq = np.concatenate([by_field, table], axis=3)
        self._dy = dq - dq.reshape(-1, self._block)[point.best]
        self._dy /= point.temperature
        self._point, self._table = point, table
        self._pull = self._value_pull(point)
        final = (
            self.system.timeline.final(mass, policy, point.mdp.model.transitions)
            if self._terminal
            else mass[:0]
        )
        self._arrivals = np.maximum(np.vstack([mass, final])[self._children], _LEAST_MASS)
        if self.system.timeline.stationary:
            self._arrivals /= 1 - _RESTART

        own, inherited = self._effects(self._dy)
        own[:, width:] += (policy[:, :, None, :] @ dq)[:, :, 0]
        if self.system.timeline.joint:
            weighted = table * (mass[:, :, None] * policy)[..., None]
            drift += weighted.reshape(n_rows, width, n_states).transpose(0, 2, 1)
        else:
            drift += (policy[:, :, None, :] @ table)[:, :, 0].transpose(0, 2, 1) * mass[:, None, :]
        moved = drift[self._parents] / self._arrivals[:, :, None]
        inherited[:, :, :width] += moved.repeat(width // n_states, axis=1)

        blocks = [self._terminal_slopes(final, point.mdp.model.rewards.terminal)]
        for effects, (places, _, weights) in (
            (own, self._own_links),
            (inherited, self._inherited_links),
        ):
            blocks += [effects[:, :, :width], effects[places, :, width:] * weights]
        self._factors.factorise(np.concatenate([each.ravel() for each in blocks]))

    @property
    def orientation(self) -> int:
        """The sign of the determinant, which changes at each fold of a branch."""
        return self._factors.sign()

    def solve(self, targets: Floats) -> Floats:
        """One solution for each of `targets`, of shape `(k, rows, S, A)`. NaN if singular."""
        given = targets.transpose(1, 2, 3, 0)
        right, inherited = self._effects(given)
        right = (
            np.pad(right, ((0, self._size // self._block - len(right)), (0, 0), (0, 0)))
            if self._terminal
            else right
        )
        right[self._children, : self.width] += inherited
        unknowns = self._factors.solve(right.reshape(self._size, -1))
        if not np.isfinite(unknowns).all():
            return np.full_like(targets, np.nan)
        by_row, (places, follows, weights) = (
            unknowns.reshape(-1, self._block, len(targets)),
            self._own_links,
        )
        reads = by_row[: len(given)].copy()
        reads[:, self.width :] = 0.0
        np.add.at(reads[:, self.width :], places, weights * by_row[follows, self.width :])
        change = self._dy @ reads[:, None] + given
        return self.system.zero_illegal(change.transpose(3, 0, 1, 2))

    def _effects(self, dy: Floats) -> tuple[Floats, Floats]:
        """What changes `dy[..., k]` of the scores do to their own row, and to its children."""
        mdp, n_rows, count = self._point.mdp, len(dy), dy.shape[-1]
        policy, width = mdp.policy, self.width
        relative = dy - policy[:, :, None, :] @ dy
        own = np.zeros((n_rows, self._block, count))
        own[:, width:] = (self._pull[:, :, None, :] @ dy)[:, :, 0]
        if self.system.timeline.joint:
            own[:, :width] = relative.reshape(n_rows, width, count)
            return own, np.zeros((self._children.size, width, count))
        relative *= (self._mass[:, :, None] * policy)[..., None]
        arriving = self._table.reshape(n_rows, -1, width).transpose(0, 2, 1)
        moved = arriving @ relative.reshape(n_rows, -1, count)
        return own, moved[self._parents] / self._arrivals[:, :, None]

    def _with_passers(self, point: Point) -> Floats:
        """The law, with the fresh starters in the states that agents leave for good.

        Their choices there decide where the crowd ends up.
        """
        mdp = point.mdp
        if not (passed := mdp.mass[0] == 0).any():
            return mdp.mass
        chain = chain_of(mdp.model.transitions, 0, mdp.policy[0])
        visits = resolvent(chain.T, 1 - _RESTART)(mdp.timeline.rules.initial)
        return np.where(passed, _RESTART * visits.clip(0), mdp.mass)

    def _value_pull(self, point: Point) -> Floats:
        """`c`: how a state's value changes with its scores, at fixed action values."""
        policy, backup = point.mdp.policy, self.system.concept.backup_rule
        gain = point.q if backup == POLICY else point.q - point.temperature * point.scores
        pull = policy * (gain - np.vecdot(policy, gain)[..., None])
        if backup == OPTIMAL:
            pull -= point.temperature * policy
            pull.flat[point.best] += point.temperature
        return pull

    def _terminal_slopes(self, final: Floats, rewards: Floats) -> Floats:
        """How the terminal rewards change with each relative mass of the `final` laws."""
        n_ends, n_states = final.shape
        slopes = np.zeros((n_ends, n_states, self.width))
        if self._terminal:
            nudged = final[:, None] * (1.0 + _NUDGE * np.eye(n_states))
            nudged /= nudged.sum(axis=2, keepdims=True)
            timeline = self.system.timeline
            rows = timeline.rows[timeline.ends].repeat(n_states)
            paid = timeline.rules.terminal_at(rows, nudged.reshape(-1, n_states))
            change = paid.reshape(nudged.shape) - rewards[:, None]
            slopes[:, :, :: self.width // n_states] = change.transpose(0, 2, 1) / _NUDGE
        return slopes

    def _derivatives(self, point: Point) -> tuple[Floats, Floats, Floats]:
        """The transitions; and how Q and the next law change with each relative mass."""
        mdp, shape, timeline = point.mdp, point.scores.shape, self.system.timeline
        model, n_rows, width = mdp.model, shape[0], self.width
        field = timeline.field(mdp.mass, mdp.policy).reshape(n_rows, 1, width)
        nudged = field * (1.0 + self._directions)
        nudged /= nudged.sum(axis=2, keepdims=True)
        nudged = nudged.reshape(-1, *timeline.rules.spaces.field_shape)

        rewards = self._rewards_at(nudged).to_dense().reshape(n_rows, width, -1)
        by_field = rewards - model.rewards.to_dense().reshape(n_rows, 1, -1)
        drift = np.zeros((n_rows, shape[1], width))
        table = model.transitions.to_dense() if self._fixed is None else self._fixed
        if self._transitions_at is not None:
            change = self._transitions_at(nudged).to_dense().reshape(n_rows, width, -1, shape[1])
            change -= table.reshape(n_rows, 1, -1, shape[1])
            ahead = timeline.rules.discount * timeline.ahead(point.values, model.rewards.terminal)
            by_field += (change @ ahead[:, None, :, None])[..., 0]
            occupancy = (mdp.mass[:, :, None] * mdp.policy).reshape(n_rows, 1, 1, -1)
            drift = (occupancy @ change)[:, :, 0].transpose(0, 2, 1) / _NUDGE
        return table, by_field.transpose(0, 2, 1).reshape(*shape, width) / _NUDGE, drift
