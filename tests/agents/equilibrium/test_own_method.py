import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose

import agents
from agents import RE, QPiRE
from mfg_envs import Game, GameError, make_game
from tests import oracle
from tests.made_games import varied_definition
from tests.support import cut_short, iterates


class RunningMean(agents.Method):
    takes_any_agent = True

    def iterates(self, problem, current):
        for k in itertools.count(current.memory.get("k", 1) + 1):
            mean = current.policy + (problem.respond(current) - current.policy) / k
            current = problem.evaluate(mean)
            current.memory["k"] = k
            yield current


class Yields(agents.Method):
    def __init__(self, make):
        self.make = make

    def iterates(self, problem, current):
        yield self.make(problem, current)


@cut_short
def test_a_users_method_gives_the_iterates_of_plain_numpy_across_a_checkpoint(tmp_path):
    definition, path = varied_definition(0), tmp_path / "run.npz"
    game, plain = Game(**definition), oracle.plain_game(**definition)
    found = iterates(game, RE(0.5), RunningMean(), 2, checkpoint=path)
    found += iterates(game, RE(0.5), RunningMean(), 5, checkpoint=path)
    assert [now.method for now in found] == ["RunningMean"] * 5
    for now, (policy, _) in zip(found, oracle.gfp(plain, "RE", 0.5, None, "policy"), strict=False):
        assert_allclose(now.policy, policy, atol=1e-12)


def test_a_users_method_serves_learners_and_parallel_windows():
    game, agent = make_game("sis", horizon=4), agents.ExpectedSARSA(steps=20_000)
    options = {"lookahead": 3, "schedule": "parallel", "agent": agent, "tol": 0.03, "seed": 0}
    found = agents.solve_receding(game, QPiRE(1.0), RunningMean(), **options)
    assert (
        oracle.residual(game.window(0, 3, game.initial), found.windows[0].policy, "QPiRE", 1) < 0.03
    )


def test_a_method_sees_the_policys_action_values():
    definition, seen = varied_definition(1), []
    plain = oracle.plain_game(**definition)
    look = Yields(lambda problem, current: seen.append(problem.action_values(current)) or current)
    with pytest.warns(agents.ConvergenceWarning, match="could go no further"):
        agents.solve(Game(**definition), agents.Nash(), look)
    policy = oracle.uniform(plain)
    backup = oracle.backup_of(plain, "QPiRE", policy=policy)
    assert_allclose(seen[0], oracle.induction(plain, oracle.flow(plain, policy), backup)[0])


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda problem, now: now.policy, TypeError, r"Yield problem.evaluate\(policy\)"),
        (lambda problem, now: problem.evaluate(now.policy[1:]), GameError, "has shape"),
        (lambda problem, now: problem.evaluate(now.policy * np.nan), GameError, "holds NaN"),
    ],
)
def test_a_mistake_in_a_method_is_named(make, error, message):
    with pytest.raises(error, match=message):
        agents.solve(make_game("sis"), RE(1.0), Yields(make))
