import cloudpickle
import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import agents
import mfg_envs
from mfg_envs import Game, GameError, Successors, make_game
from tests import oracle
from tests.made_games import varied_definition
from tests.support import COUPLINGS, cut_short, iterates


def scattered(seed, coupling, width):
    """A game of successors with repeats, and the same as dense tables."""
    rng, its = np.random.default_rng(seed), varied_definition(seed, coupling)
    to, sway = (
        rng.integers(3, size=(3, 3, width)),
        rng.normal(size=(3, 3, width, 3 if coupling == "state" else 9)),
    )

    def chance(t, mu):
        return oracle.softmax(t * (sway @ mu.ravel()), 1.0)

    dense = oracle.plain_game(
        **its
        | {"transition": lambda t, mu: np.einsum("xuk,xuky->xuy", chance(t, mu), np.eye(3)[to])}
    )
    return Game(
        **its | {"transition": Successors(np.where(its["legal"][..., None], to, -1), chance)}
    ), dense


@cut_short
@given(st.integers(0, 10**6), st.sampled_from(COUPLINGS), st.integers(1, 4))
def test_successors_are_their_dense_table(seed, coupling, width):
    game, dense = scattered(seed, coupling, width)
    for ours, (policy, _) in zip(
        iterates(game, agents.RE(0.5), agents.GFP(), 3), oracle.gfp(dense, "RE", 0.5), strict=False
    ):
        assert_allclose(ours.policy, policy, atol=1e-12)
        assert_allclose(oracle.flow(game, policy), oracle.flow(dense, policy), atol=1e-12)


@pytest.mark.parametrize("width", [2, 3])
def test_successors_serve_the_environments_the_simulators_and_the_default_solver(width):
    game, dense = scattered(1, "state", width)
    policy = agents.solve(game, agents.QPiRE(0.1)).policy
    assert oracle.residual(dense, policy, "QPiRE", 0.1) < 1e-7
    flow, envs = (
        oracle.flow(dense, policy),
        mfg_envs.MeanFieldVectorEnv(game, oracle.flow(dense, policy), num_envs=50_000),
    )
    seen, act = envs.reset(seed=0)[0], mfg_envs.Actor(game, policy, seed=0)
    for _ in range(3):
        seen = envs.step(act(seen))[0]
    assert_allclose(seen[:, -3:].mean(axis=0), flow[3], atol=0.01)
    for trajectories in (False, True):
        assert_allclose(
            mfg_envs.simulate(
                game, policy, 50_000, episodes=2, seed=0, trajectories=trajectories
            ).flow[1],
            flow,
            atol=0.015,
        )
    assert agents.finite_exploitability(game, policy, 2).value == pytest.approx(
        oracle.brute_force(dense, policy, 2, policy)
    )


def test_jam_follows_its_rules_on_any_map():
    game, mu = make_game("jam", map="S.\n#G"), np.array([0.2, 0.8, 0.0])
    enters = 1 / (1 + 3 * 0.8 / 4)
    from_the_start = game.transition(0, mu).toarray()[:5]
    assert_allclose(from_the_start, [[1, 0, 0]] * 3 + [[1 - enters, enters, 0], [1, 0, 0]])
    assert_allclose(
        game.reward(0, mu)[1:], [[-1.1, -1.1, -1, -1.1, -1.1], [-0.1, -0.1, 0, -0.1, -0.1]]
    )
    stack = mfg_envs.MeanFieldEnv("jam")._playing.model.transitions
    assert (stack.indices.size, stack.data.size) == (100 * 5 * 2, 40 * 100 * 5 * 2)


def fragile(fault):
    """A transition and a reward that go wrong at step 2."""

    def transition(t, mu):
        if t == 2 and fault == "raises":
            raise ZeroDivisionError("mine")
        table = np.full((2, 2, 2 + (t == 2 and fault == "shape")), 0.5)
        table[0, 1, 0], table[0, 1, 1] = mu[1], 1 - mu[1] - 0.25 * (t == 2 and fault == "sum")
        mu[:] = 7  # Its argument is its own.
        return table.transpose(1, 0, 2)

    def reward(t, mu):
        table = np.outer(mu, np.array([1.0, -2.0])).astype(np.float32)
        table[1, 0] += np.nan if t == 2 and fault == "nan" else t
        return table

    return transition, reward


@cut_short
def test_compiled_functions_give_the_same_iterates_without_a_call_from_python(monkeypatch):
    plain, compiled = (
        Game(4, [0.3, 0.7], 2, *map(wrap, fragile(""))) for wrap in (lambda f: f, numba.njit)
    )
    expected = iterates(plain, agents.QPiRE(0.5), agents.GFP(), 3)[-1].policy
    for module in ("rewards.collect", "transitions.collect", "timeline.advance"):
        monkeypatch.setattr(f"mfg_envs.engine.{module}", None)
    assert_allclose(iterates(compiled, agents.QPiRE(0.5), agents.GFP(), 3)[-1].policy, expected)
    twin = cloudpickle.loads(cloudpickle.dumps(compiled))
    assert agents.value(twin, expected) == agents.value(compiled, expected)


@pytest.mark.parametrize("fault", ["raises", "shape", "sum", "nan"])
def test_a_compiled_functions_faults_get_the_same_messages(fault):
    def message(wrap):
        functions = [wrap(f) if i == (fault == "nan") else f for i, f in enumerate(fragile(fault))]
        with pytest.raises((GameError, ZeroDivisionError), match=r"t=2|mine") as error:
            agents.solve(Game(4, [0.3, 0.7], 2, *functions), agents.Nash())
        return str(error.value)

    assert message(numba.njit) == message(lambda function: function)


def test_a_compiled_chance_is_checked_and_a_compiled_list_is_called_from_python():
    chance = numba.njit(lambda t, mu: np.full((1, 1, 2), 0.5 + t))
    with pytest.raises(GameError, match=r"chance\(t=1, mu\) for state '0', action '0' sums to 3"):
        mfg_envs.MeanFieldEnv(Game(2, [1], 1, Successors([[[0, 0]]], chance), [[0]]))
    game = Game(2, [1], 1, np.ones((1, 1, 1)), numba.njit(lambda t, mu: [[mu[0] + t]]))
    assert agents.value(game, np.ones((2, 1, 1))) == 3


@pytest.mark.parametrize(
    ("to", "chance", "message"),
    [
        (
            [[[0, 2]], [[0, 1]]],
            np.full((2, 1, 2), 0.5),
            "state '0', action '0' holds 2, and the states are 0 to 1",
        ),
        ([[[0, 1]], [[-1, 1]]], np.full((2, 1, 2), 0.5), "state '1', action '0' holds -1"),
        ([[[0, 0.5]], [[0, 1]]], np.full((2, 1, 2), 0.5), "holds 0.5"),
        ([[0, 1], [0, 1]], np.full((2, 2), 0.5), r"Successors.to has shape \(2, 2\)"),
        ([[[0, 1]], [[0, 1]]], np.full((2, 1, 3), 1 / 3), "Successors.chance has shape"),
        ([[[0, 0]], [[0, 1]]], [[[2, -1]], [[1, 0]]], "negative probability"),
        ([[[0, 1]], [[0, 1]]], lambda t, mu: np.ones((2, 1, 1)), r"chance\(t=0, mu\) has shape"),
    ],
)
def test_bad_successors_are_named(to, chance, message):
    with pytest.raises(GameError, match=message):
        Game(2, [1, 0], 1, Successors(to, chance), np.zeros((2, 1)))
