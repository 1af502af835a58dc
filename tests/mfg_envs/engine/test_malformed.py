"""Nothing reaches a kernel unchecked. `test_compiler.py` runs this again with bounds checks on."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from numpy.testing import assert_allclose
from scipy import sparse

import agents
import mfg_envs
from mfg_envs import Affine, Game, GameError

MOVES = np.array([[1.0, 0], [0.5, 0.5], [0, 1], [0.25, 0.75]])
PAY = np.array([[0.0, 1], [2, 0]])
FORMS = {
    "table": lambda table, good: table,
    "list": lambda table, good: [good, table],
    "function": lambda table, good: lambda t, mu: table if t else good,
}


def is_refused_or_sound(transition, reward=PAY):
    """Whether the game is refused. If not, every kernel runs on it and keeps all the mass."""
    try:
        game = Game(2, [0.5, 0.5], 2, transition, reward)
        policy = mfg_envs.uniform_policy(game)
        flow, gain = mfg_envs.induced_flow(game, policy), agents.exploitability(game, policy)
        runs = mfg_envs.simulate(game, policy, 9, seed=0, trajectories=True)
    except GameError:
        return True
    assert_allclose(flow.sum(axis=1), 1)
    assert_allclose(game.transition(1, flow[1]).sum(axis=-1), 1)
    assert np.isfinite(gain)
    assert set(runs.states.flat) <= {0, 1}
    return False


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
@pytest.mark.parametrize(
    ("column", "kind"), [(-1, float), (2, float), (2**31 - 1, float), (1, complex)]
)
def test_an_entry_outside_a_sparse_table_or_a_complex_one_is_refused(form, column, kind):
    table = sparse.csr_array((np.ones(4, kind), [0, 1, 1, column], np.arange(5)), shape=(4, 2))
    assert is_refused_or_sound(form(table, sparse.csr_array(MOVES)))


@settings(max_examples=300)
@given(
    st.sampled_from(["csr", "csc", "coo", "bsr", "lil", "dia", "dok"]),
    st.sampled_from(list(FORMS)),
    st.data(),
)
def test_a_sparse_table_with_any_part_changed_is_refused_or_sound(layout, form, data):
    table = sparse.csr_array(MOVES).asformat(layout)
    assert not is_refused_or_sound(FORMS[form](table, table))
    names = [
        name
        for name in ("data", "indices", "indptr", "row", "col", "offsets", "rows")
        if hasattr(table, name)
    ]
    name, number = (
        data.draw(st.sampled_from(names or [None])),
        data.draw(st.integers(-3, 9) | st.just(2**31 - 1)),
    )
    if name is None:
        table[0, 1] = number
    elif data.draw(st.booleans()):
        setattr(table, name, getattr(table, name)[:-1])
    else:
        part = getattr(table, name)
        part.flat[data.draw(st.integers(0, part.size - 1))] = (
            [number] if layout == "lil" else number
        )
    is_refused_or_sound(FORMS[form](table, sparse.csr_array(MOVES)))


tables = arrays.arrays(
    st.sampled_from([float, np.float32, ">f8", int, bool, complex]),
    st.sampled_from([(2, 2), (2, 2, 2), (2, 2, 2, 2), (4, 2), (2, 2, 3), (2, 0, 2), ()]),
)


@settings(max_examples=300)
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@given(tables, st.sampled_from([*FORMS, "slope"]), st.booleans())
def test_any_dense_table_is_refused_or_sound(table, form, as_reward):
    good = PAY if as_reward else MOVES.reshape(2, 2, 2)
    given = Affine(good, table) if form == "slope" else FORMS[form](table, good)
    is_refused_or_sound(*((MOVES.reshape(2, 2, 2), given) if as_reward else (given,)))


@pytest.mark.parametrize(
    ("rule", "answer", "message"),
    [
        ("choose", lambda q: np.ones((1, 1, 1)), "has shape"),
        ("choose", lambda q: np.ones(q.shape), "sums to 5"),
        ("choose", lambda q: np.full(q.shape, 0.2), "illegal action"),
        ("backup", lambda q, policy: q.min(axis=-1), "must be finite"),
        ("backup", lambda q, policy: np.zeros(3), r"shape \(2,\)"),
    ],
)
def test_a_concepts_own_rule_is_checked(rule, answer, message):
    concept = type("Mine", (agents.QStarRE,), {rule: staticmethod(answer)})(1.0)
    with pytest.raises(GameError, match=f"Mine.{rule} .*{message}"):
        agents.solve(mfg_envs.make_game("crowd_grid", map="S.", horizon=2), concept)
