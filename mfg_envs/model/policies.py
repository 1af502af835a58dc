"""Policies: from whatever a user holds to a `(T, S, A)` array, and from that to actions."""

import inspect
import itertools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..base.arrays import Floats, own_stream, to_floats
from ..base.errors import GameError
from ..base.limits import check_rows, check_size
from ..base.memory import require_memory
from ..engine.spaces import Spaces, check_shape, normalise_laws
from ..engine.tables import draw_from
from .game import Game, check_game, warn_if_foreign
from .observations import Encoding, recognise
from .splitting import join

_ROUNDING = 1e-7


def uniform_policy(game: Game) -> Floats:
    """The policy that picks among the legal actions with equal probability."""
    legal = check_game(game).legal
    require_memory(8 * game.horizon * legal.size, "A policy", "Shorten the horizon.")
    return np.tile(legal / legal.sum(axis=1, keepdims=True), (check_rows(game.horizon), 1, 1))


def as_policy(
    game: Game, policy: Any, *, observation: str = "one_hot", samples: int | None = None
) -> Floats:
    """A checked, new `(T, S, A)` array from an array, a solution, a function or a dictionary.

    Args:
        game: The game that the policy plays.
        policy: A function is called with each observation, and returns action probabilities.
            A dictionary holds each population's own array.
        observation: The encoding that a function expects: "one_hot", "index" or "features".
        samples: For a function that returns an action: how many calls estimate its probabilities
            at each observation. 1 serves a deterministic function.
    """
    check_game(game)
    if callable(policy):
        encoding = Encoding.of_game(game, observation)
        table = _tabulate(game, policy, encoding, samples)
    elif isinstance(policy, Mapping):
        table = join(game.rules, policy, laws=False)
    elif hasattr(policy, "predict"):
        raise GameError("policy is a trained model: use agents.policy_from_model(game, model).")
    else:
        table = to_floats("policy", getattr(policy, "policy", policy))
    checked_policy(game.rules.spaces, table, game.horizon)
    warn_if_foreign(game, policy)
    return table


def checked_policy(spaces: Spaces, table: Floats, n_rows: int) -> Floats:
    """`table`, normalised in place, if it is a policy with `n_rows` rows."""
    check_shape("policy", table, {(n_rows, *spaces.legal.shape): "(steps, states, actions)"})
    if not spaces.legal.all():
        on_illegal = table[:, ~spaces.legal]
        for t, which in np.argwhere(~(abs(on_illegal) <= _ROUNDING))[:1]:
            pair = spaces.pair(np.flatnonzero(~spaces.legal)[which])
            raise GameError(
                f"policy at t={t} gives probability {on_illegal[t, which]:.6g} to {pair}, which "
                "is illegal. Multiply by game.legal and normalise."
            )
        table *= spaces.legal
    normalise_laws(
        table,
        spaces.n_actions,
        lambda row: (
            f"policy at t={row // spaces.n_states} for {spaces.state(row % spaces.n_states)}"
        ),
    )
    return table


def returns_actions(game: Game, policy: Any) -> bool:
    """Whether `policy` is a function that answers with an action, not with probabilities."""
    first = Encoding.of_game(check_game(game), "one_hot").encode(0, 0)
    return callable(policy) and _is_action(policy(first))


def _is_action(answer: Any) -> bool:
    return np.ndim(answer) == 0 and np.asarray(answer).dtype.kind in "iu"


def _tabulate(
    game: Game, function: Callable[..., Any], encoding: Encoding, samples: int | None
) -> Floats:
    if inspect.isclass(function):
        raise GameError(f"policy is the class {function.__name__}; pass an instance.")
    table = np.zeros_like(uniform_policy(game))
    for t, state in np.ndindex(game.horizon, game.n_states):
        observation = encoding.encode(t, state)
        answer = function(observation)
        what = f"The policy's answer at t={t} for {game.rules.spaces.state(state)}"
        if not _is_action(answer):
            law = to_floats(what, answer)
            check_shape(what, law, {(game.n_actions,): "(actions,)"})
            table[t, state] = law
        elif samples is None:
            raise GameError(
                f"{what} is an action, not a probability for each action. Pass the function "
                "through as_policy(game, function, samples=1), with more samples if it is random."
            )
        else:
            for _ in range(check_size("samples", samples, "draws")):
                action = game.rules.spaces.check_action(
                    t, state, function(observation), "The policy", False
                )
                table[t, state, action] += 1 / samples
    return table


class Actor:
    """Lets a policy act in any of the environments, under any observation encoding.

    Call it with one observation, a vector environment's batch, or PettingZoo's dictionary, and
    it returns actions in the same form. It tells the encoding from the observations, unless
    `observation` names it. Features must differ between states. For an environment that is fixed
    to one `population`, name that; PettingZoo's agents are known by their names.
    """

    def __init__(
        self,
        game: Game,
        policy: Any,
        *,
        seed: int | None = None,
        observation: str | None = None,
        population: str | None = None,
    ) -> None:
        self.policy = as_policy(game, policy)
        self._own = game.rules.part(population).name
        self._seen_by = {}
        for name in (self._own, *game.populations):
            known = (
                [Encoding.of_game(game, observation, name)]
                if observation
                else Encoding.all_of(game, name)
            )
            self._seen_by[name] = game.rules.part(name), known
        self._rng = own_stream(seed, 1)

    def __call__(self, observations: Any) -> Any:
        if not isinstance(observations, Mapping):
            return self._act(np.asarray(observations), self._own)
        actions: dict[str, int] = {}
        for name, group in itertools.groupby(observations, self._population_of):
            agents = list(group)
            chosen = self._act(np.array([observations[agent] for agent in agents]), name)
            actions.update(zip(agents, chosen.tolist(), strict=True))
        return actions

    def _population_of(self, agent: Any) -> str | None:
        name = str(agent).rpartition("_")[0]
        return name if name in self._seen_by else self._own

    def _act(self, observations: np.ndarray, population: str | None) -> Any:
        part, encodings = self._seen_by[population]
        horizon, n_states = len(self.policy), part.spaces.n_states
        times, states = recognise(encodings, observations).decode(observations)
        if np.any((times < 0) | (times > horizon) | (states < 0) | (states >= n_states)):
            raise GameError(f"An observation lies outside {horizon} steps and {n_states} states.")
        # A vector environment asks for an action at the last observation too, and ignores it.
        rows = np.asarray(
            np.minimum(times, horizon - 1) * self.policy.shape[1] + part.states.start + states
        )
        chosen = draw_from(self.policy, rows, self._rng.random(rows.shape))
        return chosen if chosen.ndim else int(chosen)
