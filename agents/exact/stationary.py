"""The values of a stationary game, whose one row is its own future: `V = backup(r + discount P V)`.

Newton's method on that equation is policy iteration. Each step is one backward sweep and one linear
solve, so the cost hardly depends on the discount.

Near a discount of 1 the values are a huge constant plus what matters for a choice. So the sweep
sees values less a level in each population, and the level is carried as a gain for each step.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from mfg_envs import GameError
from mfg_envs.base.arrays import Floats
from mfg_envs.engine.markov import chain_of, resolvent
from mfg_envs.engine.tables import Model
from mfg_envs.engine.timeline import Timeline

_EXACT, _ROUNDING = 4e-15, 1e-11
_MOST_STEPS, _PLAIN_STEPS = 2000, 30

#: From the next step's values to this step's, and how much each action counts in them.
BackUp = Callable[[Floats], tuple[Floats, Floats]]


class OwnFuture:
    """Values, as `relative + gain / (1 - discount)`, that each call of `settle` starts from."""

    def __init__(self, timeline: Timeline, model: Model, levelled: bool = True) -> None:
        """`levelled` is for backups that pass on a constant that is added to all actions."""
        self._stack, self._discount = model.transitions, timeline.rules.discount
        #: Values near 0 may be differences of rewards, and are no more exact than those.
        self._noise = _EXACT * abs(model.rewards.to_dense()).max()
        self._blocks = [part.states for part in timeline.rules.parts if levelled]
        self.relative, self.gain = np.zeros((2, timeline.shape[1]))

    def settle(self, back_up: BackUp, may_cycle: bool = False) -> None:
        """The last call of `back_up` is at the fixed point."""
        last, used = np.inf, None
        for count in range(1, _MOST_STEPS + len(self.gain)):
            values, weights = back_up(self.relative)
            defect = values - self.relative - self.gain
            size, scale = abs(defect).max(), max(abs(values).max(), abs(self.gain).max())
            if size <= _EXACT * scale or last / 2 <= size <= _ROUNDING * scale + self._noise:
                return
            if used is None or not np.array_equal(weights, used):
                solve = resolvent(chain_of(self._stack, 0, used := weights.copy()), self._discount)
            pace = min(1.0, (_PLAIN_STEPS / count) ** 0.5) if may_cycle else 1.0
            self._move(pace * solve(defect))
            last = size if pace == 1 else np.inf
        raise GameError(
            "The values of this stationary game have no fixed point that policy iteration finds "
            "under this concept. For a response to a policy's own values, pass that policy."
        )

    def add_level(self, values: Floats, q: Any) -> None:
        """Turn a sweep's results from `relative` into the true ones."""
        later = self._discount * self.gain / (1 - self._discount)
        values += later
        if q.size:
            q += later[:, None]

    def _move(self, change: Floats) -> None:
        self.relative += change
        for own in self._blocks:
            # They stay well above 0, where ties are told by a share of the value.
            low, high = self.relative[own].min(), self.relative[own].max()
            level = low - 2 * (high - low)
            self.relative[own] -= level
            self.gain[own] += (1 - self._discount) * level
