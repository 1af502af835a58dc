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
from ..engine.rows import Rows
from ..engine.settling import MOST_STEPS
from ..engine.spaces import Spaces, check_shape, normalise_laws
from ..engine.tables import draw_from
from .game import Game, check_game, warn_if_foreign
from .observations import Encoding, recognise
from .splitting import join

_ROUNDING = 1e-7


def uniform_policy(game: Game) -> Floats:
    """The policy that picks among the legal actions with equal probability."""
    legal, n_rows = check_game(game).legal, game.rules.rows.size
    require_memory(8 * n_rows * legal.size, "A policy", "Shorten the horizon.")
    return np.tile(legal / legal.sum(axis=1, keepdims=True), (check_rows(n_rows), 1, 1))


def as_policy(
    game: Game,
    policy: Any,
    *,
    observation: str = "one_hot",
    samples: int | None = None,
    observe_mean_field: bool = False,
) -> Floats:
    """A checked, new `(T, S, A)` array from an array, a solution, a function or a dictionary.

    Args:
        game: The game that the policy plays.
        policy: A function is called with each observation, and returns action probabilities.
            A dictionary holds each population's own array.
        observation: The encoding that a function expects: "one_hot", "index" or "features".
        samples: For a function that returns an action: how many calls estimate its probabilities
            at each observation. 1 serves a deterministic function.
        observe_mean_field: Whether a function expects the mean field too. It is then shown the
            one that its own answers create.
    """
    check_game(game)
    if callable(policy):
        encoding = Encoding.of_game(game, observation, None, observe_mean_field)
        table = _tabulate(game, policy, encoding, samples)
    elif isinstance(policy, Mapping):
        table = join(game.rules, policy, laws=False)
    elif hasattr(policy, "predict"):
        raise GameError("policy is a trained model: use agents.policy_from_model(game, model).")
    else:
        table = to_floats("policy", getattr(policy, "policy", policy))
    checked_policy(game.rules.spaces, table, game.rules.rows)
    warn_if_foreign(game, policy)
    return table


def checked_policy(spaces: Spaces, table: Floats, rows: Rows) -> Floats:
    """`table`, normalised in place, if it is a policy with those `rows`."""
    shape = (rows.size, *spaces.legal.shape)
    check_shape("policy", table, {shape: f"({rows.axis}, states, actions)"})
    if not spaces.legal.all():
        on_illegal = table[:, ~spaces.legal]
        for t, which in np.argwhere(~(abs(on_illegal) <= _ROUNDING))[:1]:
            pair = spaces.pair(np.flatnonzero(~spaces.legal)[which])
            raise GameError(
                f"policy at {rows.place(t)} gives probability {on_illegal[t, which]:.6g} to "
                f"{pair}, which is illegal. Multiply by game.legal and normalise."
            )
        table *= spaces.legal
    normalise_laws(
        table,
        spaces.n_actions,
        lambda row: f"policy at {rows.place(row // shape[1])} for {spaces.state(row % shape[1])}",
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
    rows, spaces = game.rules.rows, game.rules.spaces

    def answers(row: int, crowd: Floats | None = None) -> Floats:
        table = np.zeros(spaces.legal.shape)
        for state, law in enumerate(table):
            answer = function(observation := encoding.encode(row, state, crowd))
            what = f"The policy's answer at {rows.place(row)} for {spaces.state(state)}"
            if not _is_action(answer):
                check_shape(what, given := to_floats(what, answer), {law.shape: "(actions,)"})
                law[:] = given
            elif samples is None:
                raise GameError(
                    f"{what} is an action, not a probability for each action. Pass the function "
                    "through as_policy(game, function, samples=1), with more samples if it is "
                    "random."
                )
            else:
                for _ in range(check_size("samples", samples, "draws")):
                    action, t = function(observation), rows.steps_of(row)
                    law[spaces.check_action(t, state, action, "The policy", False)] += 1 / samples
        return table

    if encoding.crowd_size:
        return in_its_own_crowd(game, answers)
    table = uniform_policy(game)
    for row in range(rows.size):
        table[row] = answers(row)
    return table


def in_its_own_crowd(game: Game, answers: Callable[[int, Floats], Floats]) -> Floats:
    """The policy of agents who watch the crowd that they make. `answers(row, law)` is one row.

    In a stationary game it is their policy once that crowd has come to rest.
    """
    rules, table = game.rules, uniform_policy(game)

    def step(row: int, law: Floats) -> Floats:
        table[row] = answers(row, law)
        if not np.allclose((table[row].clip(0) * game.legal).sum(axis=1), 1.0, atol=1e-4):
            return law  # The check of the whole policy will say what is wrong.
        pairs = law[:, None] * table[row]
        stack = rules.model_at(np.array([row]), (pairs if rules.spaces.joint else law)[None])[0]
        after = pairs.ravel() @ stack.table(0).reshape((pairs.size, game.n_states))
        return after / after.sum()

    if not rules.rows.stationary:
        arrivals = np.empty(table.shape[:2])
        for row, parent in enumerate(rules.rows.parents.tolist()):
            arrivals[row] = step(row, rules.initial if parent < 0 else arrivals[parent])
        return table
    law = rules.initial
    for _ in range(MOST_STEPS):
        last, law = law, step(0, law)
        if abs(law - last).sum() < _ROUNDING:
            return table
    raise GameError(
        f"The crowd of this policy has not settled after {MOST_STEPS:,} steps, and the policy "
        "moves with it, so it is no stationary policy. Play it in parallel_env."
    )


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
            known = Encoding.all_of(game, name)
            if observation:
                kind = Encoding.of_game(game, observation, name).kind
                known = [each for each in known if each.kind == kind]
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
        end, n_states = len(self.policy), part.spaces.n_states
        rows, states = recognise(encodings, observations).decode(observations)
        if np.any((rows < 0) | (rows > end) | (states < 0) | (states >= n_states)):
            raise GameError(f"An observation lies outside {encodings[0]}.")
        # A vector environment asks for an action at the last observation too, and ignores it.
        rows = np.asarray(
            np.minimum(rows, end - 1) * self.policy.shape[1] + part.states.start + states
        )
        chosen = draw_from(self.policy, rows, self._rng.random(rows.shape))
        return chosen if chosen.ndim else int(chosen)
