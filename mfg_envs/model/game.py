"""A finite mean field game.

At each step `t = 0 .. T-1` an agent in state `x` picks an action `u`, earns `r_t(x, u, mu_t)` and
moves to `x'` with probability `p_t(x' | x, u, mu_t)`. The mean field `mu_t` is the population's
law over states, or over states and actions. There is no terminal reward.
"""

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..base.arrays import Floats, Ints, Mask, read_only, to_floats
from ..base.display import Summarised, show
from ..base.errors import GameError, check_choice, check_count, check_number, warn
from ..base.memory import require_memory
from ..engine.features import Features
from ..engine.rules import Rules
from ..engine.spaces import Spaces, check_shape, normalise_laws
from .sources import reward_source, transition_source


class Game(Summarised):
    """A mean field game with `T` steps, `S` states and `A` actions.

    Args:
        horizon: The number of decision steps, `T`.
        initial: The law of the first state, `(S,)`.
        n_actions: `A`.
        transition: `(S, A, S)` with the next state last, or a SciPy sparse `(S * A, S)`; one of
            those for each step; an `Affine`; or a function `(t, mu)` that returns one step's.
        reward: `(S, A)`, `(T, S, A)`, an `Affine`, or a function `(t, mu)` that returns `(S, A)`.
        legal: An `(S, A)` mask. The tables' entries for illegal actions are ignored.
        discount: The reward of step `t` counts `discount ** t`.
        coupling: "state" gives `mu` the shape `(S,)`, and "state_action" the shape `(S, A)`.
        state_names: For messages and plots.
        action_names: For messages and plots.
        name: For titles and saved files.
        layout: For games on a grid: a matrix of state numbers, with -1 for a wall.
        features: `(S, F)`, which `observation="features"` shows in place of the state. With a
            `layout`, the default is the one-hot row and column.
    """

    def __init__(
        self,
        horizon: int,
        initial: Any,
        n_actions: int,
        transition: Any,
        reward: Any,
        *,
        legal: Any = None,
        discount: float = 1.0,
        coupling: str = "state",
        state_names: Sequence[str] | None = None,
        action_names: Sequence[str] | None = None,
        name: str = "custom",
        layout: Any = None,
        features: Any = None,
    ) -> None:
        self.name = str(name)
        #: The catalogue's arguments that rebuild this game; None for a user's own game.
        self.params: dict[str, Any] | None = None
        horizon = check_count("horizon", horizon)
        require_memory(100 * horizon, f"A horizon of {horizon:,}", "Shorten it.")
        discount, initial = check_number("discount", discount, 0, 1), _checked_initial(initial)
        joint = check_choice("coupling", coupling, ("state", "state_action")) == "state_action"
        n_actions = check_count("n_actions", n_actions)
        spaces = Spaces(len(initial), n_actions, legal, joint, state_names, action_names)
        self.layout = None if layout is None else _checked_layout(layout, len(initial))

        require_memory(40 * spaces.legal.size, "This game", "Use fewer states or actions.")
        uniform = spaces.legal / spaces.legal.sum(axis=1, keepdims=True)
        field = initial[:, None] * uniform if joint else initial
        transitions = transition_source(transition, spaces, horizon, field)
        rewards = reward_source(reward, spaces, horizon)
        seen = None
        if features is not None or layout is not None:
            table = None if features is None else _checked_features(features, spaces)
            seen = Features(table, self.layout, len(initial))
        #: The engine's view of this game. It is for the toolkit's own modules, and may change.
        self.rules = Rules(horizon, initial, discount, spaces, transitions, rewards, features=seen)
        self.rules.model_at(np.zeros(1, np.int64), field[None])

    @property
    def horizon(self) -> int:
        return self.rules.horizon

    @property
    def n_states(self) -> int:
        return self.rules.spaces.n_states

    @property
    def n_actions(self) -> int:
        return self.rules.spaces.n_actions

    @property
    def initial(self) -> Floats:
        return read_only(self.rules.initial)

    @property
    def legal(self) -> Mask:
        return read_only(self.rules.spaces.legal)

    @property
    def discount(self) -> float:
        return self.rules.discount

    @property
    def coupling(self) -> str:
        return "state_action" if self.rules.spaces.joint else "state"

    @property
    def state_names(self) -> tuple[str, ...]:
        return self.rules.spaces.state_names

    @property
    def action_names(self) -> tuple[str, ...]:
        return self.rules.spaces.action_names

    @property
    def features(self) -> np.ndarray | None:
        """Each state's features, `(S, F)`, if the game has any."""
        if (features := self.rules.features) is None:
            return None
        require_memory(8 * self.n_states * features.width, "All features", "Ask an environment.")
        return features.of(np.arange(self.n_states))

    def transition(self, t: int, mu: Any) -> Any:
        """The law of the next state: `(S, A, S)`, or sparse `(S * A, S)` for a sparse game."""
        return self.rules.transitions.along(self._step(t))(self._field(mu)).table(0)

    def reward(self, t: int, mu: Any) -> Floats:
        """The reward of each state and action, `(S, A)`."""
        return self.rules.rewards.along(self._step(t))(self._field(mu)).to_dense()[0]

    def window(self, start: int, length: int, initial: Any) -> "Game":
        """The game of steps `start .. start + length - 1` alone, begun from `initial`."""
        start = check_count("start", start, 0, self.horizon - 1)
        length, law = (
            check_count("length", length, 1, self.horizon - start),
            _checked_initial(initial),
        )
        check_shape("initial", law, {(self.n_states,): "(states,)"})
        window, first = copy.copy(self), self.rules.first_step + start
        window.rules = replace(self.rules, first_step=first, horizon=length, initial=law)
        window.params = None
        return window

    def _step(self, t: int) -> Ints:
        return np.array([check_count("t", t, 0, self.horizon - 1) + self.rules.first_step])

    def _field(self, mu: Any) -> Floats:
        field = to_floats("mu", mu)
        axes = "(states, actions)" if self.rules.spaces.joint else "(states,)"
        check_shape("mu", field, {self.rules.spaces.field_shape: axes})
        normalise_laws(field, field.size, lambda _: "mu")
        return field[None]

    def facts(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "horizon": self.horizon,
            "states": self.state_names,
            "actions": self.action_names,
            "coupling": self.coupling,
            "discount": self.discount,
        }


def check_game(game: Any) -> Game:
    """`game`, if it is one."""
    if not isinstance(game, Game):
        hint = f" Try mfg_envs.make_game({game!r})." if isinstance(game, str) else ""
        raise TypeError(f"Expected a Game, not {type(game).__name__}.{hint}")
    return game


def _checked_initial(initial: Any) -> Floats:
    law = to_floats("initial", initial)
    if law.ndim != 1 or law.size == 0:
        raise GameError(f"initial has shape {law.shape}; it must hold one probability per state.")
    normalise_laws(law, law.size, lambda _: "initial")
    return law


def _checked_layout(layout: Any, n_states: int) -> Ints:
    cells = np.array(layout)
    if cells.ndim != 2 or cells.dtype.kind != "i" or cells.min() < -1 or cells.max() >= n_states:
        raise GameError(f"layout must be a matrix of integers from -1 to {n_states - 1}.")
    return read_only(cells.astype(np.int64))


def warn_if_foreign(game: Game, solution: Any) -> None:
    """Warn if `solution` names its states or actions otherwise than `game`. An array names none."""
    for kind, own in (("state", game.state_names), ("action", game.action_names)):
        if (names := getattr(solution, f"{kind}_names", own)) != own:
            warn(
                f"This solution has the {kind}s {show(names)}, and the game {game.name!r} has "
                f"{show(own)}: is it of another game? If that is meant, pass its array."
            )
            return


def _checked_features(features: Any, spaces: Spaces) -> Floats:
    table = to_floats("features", features)
    if table.ndim != 2 or len(table) != spaces.n_states or not table.size:
        raise GameError(f"features has shape {table.shape}, not ({spaces.n_states}, features).")
    for state, _ in np.argwhere(~(abs(table) <= np.finfo(np.float32).max))[:1]:
        raise GameError(f"features for {spaces.state(state)} must be finite, in float32 too.")
    return table
