"""Fixed-point iteration on the values, with agents who react to the crowd as it forms.

The paper's methods respond to a whole flow that is fixed beforehand. Where the crowd drives the
dynamics, a small change early shifts all that follows, and the response is out of step with the
flow that it creates. Here each step's choice is made at that step's own mean field, and only the
values of the steps ahead are taken from the last iterate.
"""

from collections.abc import Iterator

import numpy as np

from mfg_envs.base.arrays import Floats

from ...concepts import checked_choice
from ...exact.induction import solve_concept
from ..problem import Iterate, Problem

_DAMPING = 0.5


def forward_march(problem: Problem, current: Iterate) -> Iterator[Iterate]:
    """Iterates of forward marches, each against a running average of the values."""
    values = _values(problem, current)
    while True:
        current = problem.iterate(_march(problem, current.policy, values), "forward march")
        yield current
        values += _DAMPING * (_values(problem, current) - values)


def _values(problem: Problem, current: Iterate) -> Floats:
    """What each state is worth after each row."""
    values = solve_concept(problem.timeline, current.model, problem.concept).values
    return problem.timeline.ahead(values, current.model.rewards.terminal)


def _march(problem: Problem, last: Floats, values: Floats) -> Floats:
    timeline, game = problem.timeline, problem.game
    policy, arrivals = np.empty_like(last), np.empty_like(values)
    for row, parent in enumerate(timeline.parent.tolist()):
        problem.spend(0, 3e-4 if timeline.rules.transitions.sparse else 2.5e-5)
        mass = game.initial if parent < 0 else arrivals[parent]
        field = timeline.field(mass / mass.sum(), last[row])
        transitions, rewards = timeline.rules.model_at(timeline.rows[row : row + 1], field[None])
        table = transitions.table(0).reshape((game.legal.size, game.n_states))
        q = rewards.to_dense()[0] + game.discount * (table @ values[row]).reshape(game.legal.shape)
        policy[row] = checked_choice(problem.concept, np.where(game.legal, q, -np.inf))
        arrivals[row] = (mass[:, None] * policy[row]).ravel() @ table
    return policy
