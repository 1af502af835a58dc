import itertools
from types import SimpleNamespace

from hypothesis import given
from hypothesis import strategies as st

from agents.equilibrium.methods.turns import Board, Seat, take_turns


def played(*methods, sweeps=3000):
    """The names of the iterates. A method is its cost in sweeps, and its errors."""
    problem = SimpleNamespace(work=0.0)

    def iterates(name, cost, errors):
        for error in errors:
            problem.work += cost
            yield SimpleNamespace(policy=name, residual=error, gap=error)

    seats = [Seat(iterates(name, *method)) for name, method in enumerate(methods)]
    board = Board(SimpleNamespace(policy=None, residual=1.0, gap=1.0))
    return [found.policy for found in take_turns(problem, board, seats, sweeps)]


@given(st.integers(1, 20), st.integers(1, 20))
def test_methods_that_stand_still_share_the_sweeps_and_none_is_dropped(one, other):
    names = played((one, itertools.repeat(2.0)), (other, itertools.repeat(2.0)), sweeps=20_000)
    assert 0.6 < one * names.count(0) / (other * names.count(1)) < 1.7


def test_the_method_with_the_best_iterate_gets_more():
    names = played((1, itertools.repeat(2.0)), (1, itertools.repeat(0.5)))
    assert names.count(1) > 1.8 * names.count(0)


def test_a_method_keeps_its_turn_while_it_halves_its_error():
    names = played((1, (0.4**k for k in range(100))), (1, itertools.repeat(2.0)))
    assert names[:100] == [0] * 100


def test_it_ends_when_every_method_has():
    assert sorted(played((1, [2.0] * 50), (5, [2.0] * 7))) == [0] * 50 + [1] * 7
