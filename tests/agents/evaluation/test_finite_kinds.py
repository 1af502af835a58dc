"""N agents under common noise and in stationary games."""

import itertools

import numpy as np
import pytest

import agents
from agents import finite_distance, finite_exploitability
from mfg_envs import Game, make_game
from tests import wider_oracle
from tests.made_games import noisy_definition, random_policy, stationary_definition


def value_of_two(definition, own, other):
    """The first agent's return, by recursion over histories and the two agents' states."""
    chances, discount = wider_oracle.histories(definition), definition["discount"]
    rows, eye = {history: row for row, history in enumerate(chances)}, np.eye(2)

    def visit(history):
        t, z, row, values = len(history) - 1, history[-1], rows[history], np.zeros((2, 2))
        ahead = sum(chances[h] / chances[history] * visit(h) for h in rows if h[:-1] == history)
        if t + 1 == definition["horizon"]:
            ahead = [
                [definition["terminal_reward"]((eye[x] + eye[y]) / 2, z)[x] for y in (0, 1)]
                for x in (0, 1)
            ]
        for x, y in itertools.product((0, 1), repeat=2):
            table = definition["transition"](t, mu := (eye[x] + eye[y]) / 2, z)
            later = own[row, x] @ table[x] @ ahead @ (other[row, y] @ table[y])
            values[x, y] = own[row, x] @ definition["reward"](t, mu, z)[x] + discount * later
        return values

    start = definition["initial"]
    return sum(p * start @ visit(h) @ start for h, p in chances.items() if len(h) == 1)


@pytest.mark.parametrize("method", ["exact", "monte_carlo", "pettingzoo"])
def test_the_gain_under_common_noise_is_that_of_its_deviation(method):
    game = Game(**(definition := noisy_definition(0, n_states=2)))
    policy = random_policy(game, 0)
    found = finite_exploitability(game, policy, 2, method, episodes=300)
    value = value_of_two(definition, policy, policy)
    gain, reach = (
        value_of_two(definition, found.deviation, policy) - value,
        2 * np.ptp(found.interval) + 1e-12,
    )
    assert gain > 0.1
    assert abs(found.lower - gain) < reach
    assert found.value == pytest.approx(value, abs=1e-12 if method == "exact" else 0.15)


def test_the_bracket_under_common_noise_holds_the_exact_gain():
    definition = noisy_definition(1, n_states=2)
    moves = {z: definition["transition"](0, np.ones(2) / 2, z) for z in range(3)}
    game = Game(**definition | {"transition": moves})
    policy = random_policy(game, 0)
    low, high = finite_exploitability(game, policy, 3, "bracket").bracket
    assert (
        low - 1e-9
        <= finite_exploitability(game, policy, 3, "exact").lower
        <= high + 1e-9
        < low + 0.05
    )


@pytest.mark.parametrize("method", ["auto", "pettingzoo"])
def test_a_stationary_gain_is_sampled_and_is_that_of_a_long_game_begun_from_the_law(method):
    definition = stationary_definition(0, n_states=2) | {"discount": 0.6}
    game = Game(**definition)
    policy = random_policy(game, 0)
    found = finite_exploitability(
        game, policy, 3, method, episodes=100 if method == "pettingzoo" else None
    )
    frozen = {k: lambda t, mu, k=k: definition[k](0, mu) for k in ("transition", "reward")}
    long = Game(
        **definition
        | frozen
        | {"horizon": 30, "initial": wider_oracle.lasting(definition, policy)[0][0]}
    )
    exact = finite_exploitability(long, policy.repeat(30, axis=0), 3, "exact")
    assert (found.deviation.shape, found.upper, found.episodes > 0) == (policy.shape, None, True)
    assert abs(found.lower - exact.lower) < np.ptp(found.interval) + 0.002 < 0.2 * exact.lower


def test_the_sample_agrees_with_the_closed_form_on_the_chain():
    game = make_game("stationary_chain")
    solution = agents.solve(game, agents.Nash())
    exact = finite_exploitability(game, solution, 10)
    found = finite_exploitability(
        game, solution, 10, "monte_carlo", episodes=20_000, episode_length=50
    )
    assert exact.method == "independent"
    assert abs(found.lower - exact.lower) < np.ptp(found.interval) < 0.6 * exact.lower


@pytest.mark.parametrize("define", [noisy_definition, stationary_definition])
def test_the_finite_distance_of_an_equilibrium_falls(define):
    game, concept = Game(**define(2)), agents.QPiRE(0.5)
    solution = agents.solve(game, concept)
    few, many = (
        finite_distance(game, solution, concept, n, episodes=200).distance for n in (2, 10**5)
    )
    assert many < 0.002 < 0.02 < few
