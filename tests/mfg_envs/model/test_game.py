import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse import coo_array, csr_array

import agents
import mfg_envs
from mfg_envs import Affine, Game, GameError
from tests import oracle
from tests.made_games import random_policy, varied_definition
from tests.support import COUPLINGS

STAY = np.tile(np.eye(2)[:, None, :], (1, 3, 1))


def small(**changes):
    names = {"state_names": ["well", "ill"], "action_names": ["rest", "work", "play"]}
    tables = {"transition": STAY, "reward": np.zeros((2, 3))}
    return Game(**{"horizon": 5, "initial": [0.5, 0.5], "n_actions": 3} | tables | names | changes)


def spoiled(table, index, entry):
    table = np.array(table, float)
    table[index] = entry
    return table


@given(st.integers(0, 10**6), st.sampled_from(COUPLINGS), st.integers(1, 5), st.integers(1, 4))
def test_flow_and_exploitability_agree_with_plain_numpy(seed, coupling, n_states, n_actions):
    definition = varied_definition(seed, coupling, n_states, n_actions)
    game, plain = Game(**definition), oracle.plain_game(**definition)
    policy = random_policy(game, seed)
    assert_allclose(mfg_envs.induced_flow(game, policy), oracle.flow(plain, policy), atol=1e-13)
    assert agents.value(game, policy) == pytest.approx(oracle.value(plain, policy), abs=1e-12)
    expected = oracle.exploitability(plain, policy)
    assert agents.exploitability(game, policy) == pytest.approx(expected, abs=1e-12)


@given(st.integers(0, 10**6), st.sampled_from(COUPLINGS), st.sampled_from([3, 40]))
def test_a_game_of_data_is_the_game_of_its_formulas(seed, coupling, n_states):
    rng, step = np.random.default_rng(seed), (n_states, 2)
    field = step if coupling == "state_action" else step[:1]
    base = rng.dirichlet(np.ones(n_states), (3, *step)) / 2
    slope = np.moveaxis(rng.dirichlet(np.ones(n_states), step + field), -1, 2) / 2
    pay, envy = rng.normal(size=(3, *step)), rng.normal(size=step + field)

    def reward(t, mu):
        mass = mu.reshape(n_states, -1).sum(axis=1, keepdims=True)
        return pay[t] + np.tensordot(envy, mu, mu.ndim) - 0.7 * np.log(mass + 1e-25)

    start = rng.dirichlet(np.ones(n_states))
    game = Game(3, start, 2, Affine(base, slope), Affine(pay, envy, 0.7), coupling=coupling)
    plain = oracle.plain_game(
        3,
        start,
        2,
        lambda t, mu: base[t] + np.tensordot(slope, mu, mu.ndim),
        reward,
        coupling=coupling,
    )
    policy = random_policy(game, seed)
    assert agents.exploitability(game, policy) == pytest.approx(
        oracle.exploitability(plain, policy)
    )


@pytest.mark.parametrize("form", ["function", "list"])
def test_sparse_tables_give_what_dense_ones_give(form):
    definition = varied_definition(3)
    dense, fixed = definition["transition"], definition["initial"]
    if form == "list":
        definition["transition"] = lambda t, mu: dense(t, fixed)
        sparse = [coo_array(dense(t, fixed).reshape(9, 3)) for t in range(4)]
    else:
        sparse = lambda t, mu: csr_array(dense(t, mu).reshape(9, 3))  # noqa: E731
    game = Game(**definition | {"transition": sparse})
    solution = agents.solve(game, agents.RE(0.5), agents.GFP())
    assert oracle.residual(oracle.plain_game(**definition), solution.policy, "RE", 0.5) < 1.1e-8
    assert game.transition(1, fixed).shape == (9, 3)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"transition": STAY.transpose(0, 2, 1)}, r"shape \(2, 2, 3\).*another order"),
        ({"transition": spoiled(STAY, (1, 2, 1), 0.93)}, "'ill', action 'play' sums to 0.93"),
        ({"transition": spoiled(STAY, (0, 1), [1.2, -0.2])}, "'work' holds the negative"),
        (
            {"transition": spoiled([STAY] * 5, (3, 1, 0, 0), np.nan)},
            "t=3 .*'ill'.*'rest' holds NaN",
        ),
        ({"transition": csr_array(spoiled(STAY, (1, 1), 0).reshape(6, 2))}, "'work' sums to 0,"),
        ({"transition": csr_array(STAY.reshape(2, 6))}, r"\(states \* actions, states\)"),
        ({"transition": lambda t, mu: None}, "real numbers, not NoneType"),
        (
            {"transition": Affine(STAY, spoiled(np.zeros((2, 3, 2, 2)), (0, 0, 0, 1), 1))},
            "all agents in state 'ill'",
        ),
        ({"transition": Affine(STAY, crowding=1)}, "a transition cannot have it"),
        ({"reward": np.zeros((3, 2))}, "another order"),
        ({"reward": lambda t, mu: mu}, r"reward\(t=0, mu\) has shape \(2,\)"),
        ({"reward": spoiled(np.zeros((2, 3)), (1, 1), -np.inf)}, "'ill', action 'work' is -inf"),
        ({"reward": [[0, 0, 0], [0, 0]]}, "not a rectangular array"),
        ({"initial": [0.5, 0.6]}, "initial sums to 1.1"),
        ({"legal": [[1, 1, 1], [0, 0, 0]]}, "leaves state 'ill' without an action"),
        ({"horizon": 0}, "horizon must be a whole number"),
        ({"horizon": 2.5}, "horizon must be a whole number"),
        ({"discount": 1.5}, "discount must be"),
        ({"coupling": "state-action"}, "Did you mean 'state_action'"),
        ({"state_names": ["one"]}, "list of 2 names"),
        ({"layout": [[0, 7]]}, "layout must be"),
    ],
)
def test_a_bad_game_is_refused_with_its_cause(changes, message):
    with pytest.raises(ValueError, match=message):
        small(**changes)


@pytest.mark.parametrize("step", [3, 4])
@pytest.mark.parametrize("part", ["transition", "reward"])
def test_a_table_that_goes_bad_in_mid_solve_names_its_step_state_and_action(part, step):
    tables = {"transition": np.tile(np.eye(2)[[0, 1, 1]], (2, 1, 1)), "reward": np.eye(2, 3)}
    tables["reward"] = np.array([[0.0, 5, 5], [0, 5, 5]])
    good = tables[part]
    tables[part] = lambda t, mu: (
        spoiled(good, (1, 2), np.nan) if t == step and mu[1] > 0.9 else good
    )
    game = small(**tables)
    with pytest.raises(GameError, match=rf"{part}\(t={step}, mu\) for state 'ill', action 'play'"):
        agents.solve(game, agents.QPiRE(1.0), agents.GFP())


def test_lists_integers_and_float32_are_ordinary_input():
    thirds = np.full((3, 1, 3), 1 / 3, np.float32)
    game = Game(1000, thirds[0, 0], 1, lambda t, mu: thirds, lambda t, mu: [[1], [2], [3]])
    assert agents.value(game, np.ones((1000, 3, 1), int)) == pytest.approx(2000, abs=1e-8)


def test_the_tables_of_illegal_actions_may_hold_anything():
    legal = np.array([[1, 1, 0], [1, 1, 1]])
    game = small(
        legal=legal,
        transition=spoiled(STAY, (0, 2), np.nan),
        reward=spoiled(np.ones((2, 3)), (0, 2), np.inf),
    )
    solution = agents.solve(game, agents.RE(1.0))
    assert_allclose(solution.policy[0], [[1 / 2, 1 / 2, 0], [1 / 3] * 3])
    assert solution.value == pytest.approx(5)


def test_a_function_may_reuse_its_buffer_and_change_its_argument():
    definition, buffer = oracle.sis_definition(8), np.empty((2, 2, 2))

    def careless(t, mu):
        buffer[...] = definition["transition"](t, mu)
        mu[:] = -1
        return buffer

    game = Game(**definition | {"transition": careless})
    solution = agents.solve(game, agents.QPiRE(1.0), agents.GFP())
    assert oracle.residual(oracle.plain_game(**definition), solution.policy, "QPiRE", 1) < 1.1e-8


def test_inputs_are_never_modified_nor_kept():
    table, policy = STAY * (1 + 1e-7), np.full((5, 2, 3), 0.333333)
    game = small(transition=table)
    agents.solve(game, agents.RE(1.0), warm_start=policy)
    assert_array_equal(table, STAY * (1 + 1e-7))
    assert (policy == 0.333333).all()
    table[:] = np.nan
    assert_array_equal(game.transition(0, game.initial), STAY)


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        (
            np.ones((4, 2, 3)) / 3,
            r"shape \(4, 2, 3\), not \(steps, states, actions\) = \(5, 2, 3\)",
        ),
        (np.ones((5, 2, 3)) / 3, "t=0 gives probability 0.333333 to state 'well', action 'play'"),
        (spoiled(np.tile([1, 0, 0], (5, 2, 1)), (2, 1, 1), 1), "t=2 for state 'ill' sums to 2"),
        (lambda observation: 0, "is an action, not a probability"),
        (lambda observation: [1, 0], r"answer at t=0 for state 'well' has shape \(2,\)"),
    ],
)
def test_a_bad_policy_is_refused_with_its_cause(policy, message):
    with pytest.raises(GameError, match=message):
        agents.value(small(legal=[[1, 1, 0], [1, 1, 1]]), policy)


def test_a_function_of_observations_is_a_policy():
    game = small()
    expected = np.eye(3)[(np.arange(5)[:, None] + np.arange(2)) % 3]
    one_hot = mfg_envs.as_policy(game, lambda o: np.eye(3)[(o[:6].argmax() + o[6:].argmax()) % 3])
    by_index = mfg_envs.as_policy(game, lambda o: o.sum() % 3, observation="index", samples=1)
    assert_array_equal(one_hot, expected)
    assert_array_equal(by_index, expected)


def test_unknown_names_get_the_nearest_one():
    with pytest.raises(ValueError, match="Did you mean 'four_rooms'"):
        mfg_envs.make_game("fourrooms")
    with pytest.raises(ValueError, match="Did you mean 'horizon'"):
        mfg_envs.make_game("sis", horizn=3)
    with pytest.raises(TypeError, match="make_game"):
        agents.solve("sis", agents.Nash())


@pytest.mark.parametrize("name", mfg_envs.list_games())
def test_every_catalogue_game_pickles_and_rebuilds_from_its_params(name):
    game = mfg_envs.make_game(name)
    policy = random_policy(game, 0)
    for twin in (pickle.loads(pickle.dumps(game)), mfg_envs.make_game(game.name, **game.params)):
        assert agents.value(twin, policy) == agents.value(game, policy)


def test_names_are_escaped_in_html():
    game = small(name="<b>x</b>", state_names=["<script>", "a&b"])
    solution = agents.solve(game, agents.Nash())
    assert "&lt;script&gt;, a&amp;b" in game._repr_html_()
    assert "&lt;b&gt;x" in solution._repr_html_()
    assert "<b>" not in game._repr_html_() + solution._repr_html_()
    assert "horizon=5" in repr(game)
    assert "converged=True" in repr(solution)
