import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from scipy.special import expit

import agents
from agents import ConvergenceWarning, Nash, QPiRE
from mfg_envs import Game, make_game
from tests import oracle


def meeting():
    """Choose a side once, and earn its share of the crowd. The left pays 0.1 more."""
    return Game(
        2,
        [1, 0, 0],
        2,
        np.tile(np.eye(3)[1:], (3, 1, 1)),
        lambda t, mu: np.repeat([[0.0], [mu[1] + 0.1], [mu[2]]], 2, axis=1),
    )


def test_it_finds_the_three_logit_equilibria_of_a_coordination_game():
    def excess(left):
        return expit((2 * left - 1 + 0.1) / 0.2) - left

    roots = [brentq(excess, *ends) for ends in [(0, 0.2), (0.2, 0.6), (0.6, 1)]]
    found = agents.equilibria(meeting(), QPiRE(0.2), starts=40)
    assert_allclose(sorted(each.flow[1, 1] for each in found), roots, atol=1e-6)


def test_nash_equilibria_come_with_their_values_best_first():
    sides = [np.tile(choice, (2, 3, 1)) for choice in ([0.0, 1], [0.45, 0.55], [1.0, 0], [1.0, 0])]
    found = agents.equilibria(meeting(), Nash(), starts=sides)
    assert_allclose([each.value for each in found], [1.1, 1.0, 0.55], atol=1e-7)


def test_cold_sis_has_many_and_the_seed_fixes_them():
    game = make_game("sis")
    found, again = (agents.equilibria(game, Nash(), seed=1) for _ in range(2))
    assert len(found) > 1
    assert [each.value for each in found] == [each.value for each in again]
    assert all(oracle.exploitability(game, each.policy) <= 1.001e-8 for each in found)
    assert all(abs(a.flow - b.flow).max() > 1e-3 for a, b in itertools.combinations(found, 2))


def test_a_monotone_game_has_one():
    assert len(agents.equilibria(make_game("beach_bar"), agents.RE(1.0), starts=4)) == 1


def test_finding_none_is_said():
    with pytest.warns(ConvergenceWarning, match="No start reached"):
        assert agents.equilibria(make_game("rps"), Nash(), starts=2, time_limit=1e-9) == []


@pytest.mark.parametrize("bad", [{"starts": -1}, {"starts": "many"}, {"apart": 0}, {"seed": -1}])
def test_bad_arguments_are_named(bad):
    with pytest.raises((TypeError, ValueError), match=next(iter(bad))):
        agents.equilibria(meeting(), Nash(), **bad)
