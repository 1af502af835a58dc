"""MFGLib is the oracle here. It computes in float32."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose

pytest.importorskip("mfglib.alg")

import torch
from mfglib.alg import FictitiousPlay, OnlineMirrorDescent
from mfglib.env import Environment
from mfglib.scoring import exploitability_score
from mfglib.utils import mean_field_from_policy

import agents
import mfg_envs
from tests import oracle
from tests.made_games import MFGLIB_GAMES, NATIVE_TWINS, random_policy
from tests.support import cut_short, iterates


def assert_same_game(environment, game):
    for seed in range(2):
        policy = random_policy(game, seed)
        theirs = mfg_envs.policy_to_mfglib(environment, policy)
        joint = mean_field_from_policy(theirs, env=environment).numpy().reshape(policy.shape)
        expected = joint if game.coupling == "state_action" else joint.sum(axis=2)
        assert_allclose(mfg_envs.induced_flow(game, policy), expected, atol=1e-6)
        gain = exploitability_score(environment, theirs)
        assert agents.exploitability(game, policy) == pytest.approx(gain, rel=1e-5)
        assert_allclose(mfg_envs.policy_from_mfglib(environment, theirs), policy, atol=1e-7)


@pytest.mark.parametrize("name", MFGLIB_GAMES)
def test_an_adapted_game_agrees_with_mfglib_and_is_solved(name):
    environment = getattr(Environment, name)()
    game = mfg_envs.from_mfglib(environment)
    assert_same_game(environment, game)
    solution = agents.solve(game, agents.Nash(), tol=1e-6)
    assert oracle.exploitability(game, solution.policy) < 1.01e-6
    assert (
        exploitability_score(environment, mfg_envs.policy_to_mfglib(environment, solution)) < 1e-4
    )
    assert (torch.get_default_dtype(), environment.mu0.dtype) == (torch.float32, torch.float32)


@pytest.mark.parametrize("name", NATIVE_TWINS)
def test_a_catalogue_game_agrees_with_mfglibs(name):
    ours, params = NATIVE_TWINS[name]
    assert_same_game(getattr(Environment, name)(), mfg_envs.make_game(ours, **params))


def test_the_price_game_agrees_with_mfglibs_away_from_its_defaults():
    theirs = Environment.equilibrium_price(d=9.0, e0=0.5, sigma=2.0, c=(0.1, 0.2, 0.3, 0.4, 0.5))
    costs = ("unit_cost", "quadratic_cost", "material_cost", "rush_cost", "holding_cost")
    params = dict(zip(costs, (0.1, 0.2, 0.3, 0.4, 0.5), strict=True))
    ours = mfg_envs.make_game(
        "equilibrium_price", demand=9, base_supply=0.5, elasticity=2, **params
    )
    assert_same_game(theirs, ours)


def test_a_users_environment_with_several_axes_and_hidden_float32_tensors():
    generator = torch.Generator().manual_seed(0)
    moves = torch.rand(2, 2, 3, 2, 3, 2, 2, generator=generator)  # No table for the last step.
    envy = torch.rand(24, 24, generator=generator)
    environment = Environment(
        T=2,
        S=(2, 3),
        A=(2, 2),
        mu0=torch.ones(2, 3) / 6,
        r_max=1.0,
        reward_fn=lambda env, t, field: -(envy @ field.flatten()).reshape(2, 3, 2, 2),
        transition_fn=lambda env, t, field: moves[t] / moves[t].sum(dim=(0, 1)),
    )
    game = mfg_envs.from_mfglib(environment)
    assert (game.horizon, game.state_names[4], game.action_names[2]) == (3, "(1, 1)", "(1, 0)")
    assert_same_game(environment, game)


@cut_short
@pytest.mark.parametrize("name", ["beach_bar", "susceptible_infected", "equilibrium_price"])
def test_mirror_descent_makes_mfglibs_iterates(name):
    environment = getattr(Environment, name)()
    theirs = OnlineMirrorDescent(0.3).solve(environment, max_iter=12, atol=None, rtol=None)[0]
    ours = iterates(mfg_envs.from_mfglib(environment), agents.Nash(), agents.OMD(0.3), 12)
    expected = [mfg_envs.policy_from_mfglib(environment, policy) for policy in theirs[1:]]
    assert_allclose([each.policy for each in ours], expected, atol=2e-5)


@cut_short
def test_classical_fictitious_play_makes_mfglibs_exploitabilities():
    environment = Environment.rock_paper_scissors(T=2)
    theirs = FictitiousPlay().solve(environment, max_iter=3, atol=None, rtol=None)[1]
    ours = iterates(mfg_envs.from_mfglib(environment), agents.Nash(), agents.GFP(None), 3)
    assert_allclose([each.residual for each in ours], theirs[1:], rtol=1e-5)


def test_bad_input_to_the_adapter_is_named():
    with pytest.raises(TypeError, match="str has no 'T'"):
        mfg_envs.from_mfglib("beach_bar")
    with pytest.raises(mfg_envs.GameError, match=r"\(T \+ 1, \*S, \*A\) = \(2, 3, 2\)"):
        mfg_envs.policy_from_mfglib(Environment.left_right(), np.ones((1, 3, 2)))


def test_the_adapter_never_changes_what_other_threads_see():
    def reward(environment, t, field):
        with ThreadPoolExecutor(1) as other:
            seen.add(other.submit(lambda: torch.zeros(1).dtype).result())
        return torch.tensor([[0.1]]) + torch.arange(1, 2) / 3

    seen, stay = set(), lambda environment, t, field: torch.ones(1, 1, 1)
    theirs = Environment(
        T=1, S=(1,), A=(1,), mu0=torch.ones(1), r_max=1, reward_fn=reward, transition_fn=stay
    )
    assert mfg_envs.from_mfglib(theirs).reward(0, [[1]])[0, 0] == 0.1 + 1 / 3
    assert seen == {torch.float32}


@pytest.mark.parametrize("inference", [False, True])
def test_a_start_of_whole_numbers_and_inference_mode_work_as_in_mfglib(inference):
    with torch.inference_mode(inference):
        theirs = Environment.beach_bar(mu0=torch.tensor([1, 0, 0, 0]))
        game = mfg_envs.from_mfglib(theirs)
        policy = mfg_envs.uniform_policy(game)
        expected = exploitability_score(theirs, mfg_envs.policy_to_mfglib(theirs, policy))
        assert agents.exploitability(game, policy) == pytest.approx(expected, rel=1e-5)
