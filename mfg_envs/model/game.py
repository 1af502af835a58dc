"""A finite mean field game.

At each step `t = 0 .. T-1` an agent in state `x` picks an action `u`, earns `r_t(x, u, mu_t)` and
moves to `x'` with probability `p_t(x' | x, u, mu_t)`. The mean field `mu_t` is the population's
law over states, or over states and actions.
The state after the last step may pay a terminal reward. The tables may also depend on a common
noise `z_t`. A stationary game has no last step, and one policy and one law for all time.
"""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..base.arrays import Floats, Ints, Mask, read_only, to_floats
from ..base.display import Summarised, show
from ..base.errors import GameError, check_count, check_number, warn
from ..base.memory import require_memory
from ..engine.rows import Histories, Rows
from ..engine.rules import Rules
from ..engine.spaces import Spaces, check_shape, normalise_laws
from .arguments import checked_appearance, checked_initial, checked_rows, first_field, is_joint
from .common_noise import CommonNoise, noisy_sources
from .sources import reward_source, terminal_source, transition_source
from .splitting import check_shares, join, split


class Game(Summarised):
    """A mean field game with `T` steps, `S` states and `A` actions.

    Args:
        horizon: The number of decision steps, `T`. None makes a stationary game, whose policies
            and flows have one row, whose functions get `t = 0`, and whose discount is below 1.
        initial: The law of the first state, `(S,)`.
        n_actions: `A`.
        transition: `(S, A, S)` with the next state last, or a SciPy sparse `(S * A, S)`; one of
            those for each step; an `Affine`; `Successors`; or a function `(t, mu)` that returns one
            step's. A function under `numba.njit` is called from inside the compiled sweep.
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
        terminal_reward: What the state at time `T` pays: `(S,)`, or a function of that state's
            law. It counts `discount ** T`.
        common_noise: A `CommonNoise`. Functions may then take its value `z` as a last argument.
    """

    def __init__(
        self,
        horizon: int | None,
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
        terminal_reward: Any = None,
        common_noise: CommonNoise | None = None,
    ) -> None:
        rows = checked_rows(horizon, discount, common_noise, terminal_reward is not None)
        initial, steps = checked_initial(initial), rows.horizon
        joint, n_actions = is_joint(coupling), check_count("n_actions", n_actions)
        spaces = Spaces(len(initial), n_actions, legal, joint, state_names, action_names)
        grid, seen = checked_appearance(layout, features, spaces)
        discount, field = check_number("discount", discount, 0, 1), first_field(initial, spaces)
        moves, pay, terminal = noisy_sources(
            rows,
            spaces,
            field,
            ([transition], lambda it: transition_source(it[0], spaces, steps, field)),
            ([reward], lambda it: reward_source(it[0], spaces, steps)),
            ([terminal_reward], lambda it: terminal_source(it[0], spaces)),
        )
        rules = Rules(rows, initial, discount, spaces, moves, pay, features=seen, terminal=terminal)
        self._adopt(rules, name, grid)

    @classmethod
    def from_rules(cls, rules: Rules, name: str, layout: Ints | None) -> "Game":
        game = cls.__new__(cls)
        cls._adopt(game, rules, name, layout)
        return game

    def _adopt(self, rules: Rules, name: str, layout: Ints | None) -> None:
        self.name, self.layout = str(name), layout
        #: The catalogue's arguments that rebuild this game; None for a user's own game.
        self.params: dict[str, Any] | None = None
        #: The engine's view of this game. It is for the toolkit's own modules, and may change.
        self.rules = rules
        rules.model_at(np.zeros(1, np.int64), first_field(rules.initial, rules.spaces)[None])
        if rules.terminal:
            rules.terminal_at(rules.rows.size - 1, rules.initial[None])

    @property
    def horizon(self) -> int | None:
        """The number of decision steps; None for a stationary game."""
        return None if self.rules.rows.stationary else self.rules.rows.horizon

    @property
    def histories(self) -> Histories | None:
        """Under common noise, the tuple `(z_0, ..., z_t)` of each row of a policy, parents first.

        It also has each row's `chances`, `steps` and `parents`, the noise's `names`,
        `rows_along(history)` and `likeliest()`.
        """
        return self.rules.rows if isinstance(self.rules.rows, Histories) else None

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
    def populations(self) -> tuple[str, ...]:
        """The populations' names; none for a plain game."""
        return tuple(str(part.name) for part in self.rules.populations)

    @property
    def shares(self) -> dict[str, float]:
        """Each population's share of all agents."""
        return {str(part.name): part.share for part in self.rules.populations}

    @property
    def features(self) -> np.ndarray | None:
        """Each state's features, `(S, F)`, if the game has any."""
        if (features := self.rules.features) is None:
            return None
        require_memory(8 * self.n_states * features.width, "All features", "Ask an environment.")
        return features.of(np.arange(self.n_states))

    def transition(self, t: int, mu: Any, z: int | str | None = None) -> Any:
        """The law of the next state: `(S, A, S)`, or sparse `(S * A, S)` for a sparse game."""
        return self.rules.transitions.along(self._stage(t, z))(self._field(mu)).table(0)

    def reward(self, t: int, mu: Any, z: int | str | None = None) -> Floats:
        """The reward of each state and action, `(S, A)`."""
        return self.rules.rewards.along(self._stage(t, z))(self._field(mu)).to_dense()[0]

    def terminal_reward(self, mu: Any, z: int | str | None = None) -> Floats:
        """What each state pays at time `T`, `(S,)`, where `mu` is the law of that state."""
        law, terminal = self._field(mu, joint=False), self.rules.terminal
        return terminal.at(law, self._stage(0, z))[0] if terminal else np.zeros(self.n_states)

    def split(self, array: Any) -> dict[str, Any]:
        """Each population's own part of a policy, a solution's policy, a flow or a law.

        Laws are known by their total of 1, and each part is scaled to 1 too.
        """
        return split(self.rules, getattr(array, "policy", array))

    def join(self, parts: Mapping[str, Any]) -> Floats:
        """The whole game's array from each population's: the reverse of `split`."""
        return join(self.rules, parts)

    def window(self, start: int, length: int, initial: Any) -> "Game":
        """The game of steps `start .. start + length - 1` alone, begun from `initial`."""
        horizon = horizon_for_windows(self)
        start = check_count("start", start, 0, horizon - 1)
        length, law = check_count("length", length, 1, horizon - start), checked_initial(initial)
        check_shape("initial", law, {(self.n_states,): "(states,)"})
        window, first = copy.copy(self), self.rules.first_step + start
        check_shares(self.rules, law[None], lambda _: "initial")
        terminal = self.rules.terminal if start + length == horizon else None
        window.rules = replace(
            self.rules, first_step=first, rows=Rows(length), initial=law, terminal=terminal
        )
        window.params = None
        return window

    def _stage(self, t: int, z: Any) -> Ints:
        t = check_count("t", t, 0, self.rules.rows.horizon - 1) + self.rules.first_step
        if (histories := self.histories) is None:
            if z is not None:
                raise GameError("This game has no common noise: leave out z.")
            return np.array([t])
        if z is None:
            raise GameError(f"This game has common noise: give z, one of {list(histories.names)}.")
        return np.array([t * len(histories.names) + histories.number_of(z)])

    def _field(self, mu: Any, joint: bool = True) -> Floats:
        field = join(self.rules, mu, laws=True) if isinstance(mu, Mapping) else to_floats("mu", mu)
        shape = self.rules.spaces.field_shape[: 1 + joint]
        check_shape("mu", field, {shape: "(states, actions)" if len(shape) == 2 else "(states,)"})
        normalise_laws(field, field.size, lambda _: "mu")
        check_shares(self.rules, field[None], lambda _: "mu")
        return field[None]

    def facts(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "horizon": self.horizon,
            **(
                {"noise": noise.names, "histories": len(noise)} if (noise := self.histories) else {}
            ),
            **({"populations": self.shares} if self.populations else {}),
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


def horizon_for_windows(game: Game) -> int:
    """The horizon of a game that can be cut into windows."""
    if game.horizon is None:
        raise GameError(
            "A stationary game has no steps to cut into windows, and so no lookahead. Give it a "
            "horizon, or lower its discount to make its agents short-sighted."
        )
    if game.histories:
        raise GameError(
            "Under common noise each history would need windows of its own, so a lookahead is not "
            "served. Lower the discount to make the agents short-sighted."
        )
    return game.horizon


def warn_if_foreign(game: Game, solution: Any) -> None:
    """Warn if `solution` names its states or actions otherwise than `game`. An array names none."""
    for kind, own in (("state", game.state_names), ("action", game.action_names)):
        if (names := getattr(solution, f"{kind}_names", own)) != own:
            warn(
                f"This solution has the {kind}s {show(names)}, and the game {game.name!r} has "
                f"{show(own)}: is it of another game? If that is meant, pass its array."
            )
            return
