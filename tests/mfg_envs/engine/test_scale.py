import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.sparse import eye_array

import agents
import mfg_envs
from mfg_envs import Game, make_game
from mfg_envs.base import threads
from mfg_envs.base.recycling import Recycler
from tests import oracle
from tests.made_games import random_policy
from tests.support import cut_short, iterates


@cut_short
@pytest.mark.parametrize("as_function", [False, True])
def test_sweeps_on_several_threads_agree_with_plain_numpy(as_function, monkeypatch):
    monkeypatch.setattr(threads, "_PAIRS_PER_THREAD", 100)
    monkeypatch.setattr("mfg_envs.engine.timeline.RECYCLE_FROM", 1)
    token = threads._THREADS.set(3)
    try:
        game = grid = make_game("four_rooms", horizon=7)
        if as_function:
            game = Game(7, grid.initial, 5, grid.transition, grid.reward, legal=grid.legal)
        policy = random_policy(game, 0)
        assert len(threads.state_ranges(104, 5)) == 3
        assert_allclose(mfg_envs.induced_flow(game, policy), oracle.flow(game, policy), atol=1e-15)
        assert agents.distance(game, policy, agents.RE(3.0)) == pytest.approx(
            oracle.residual(game, policy, "RE", 3)
        )
        # The earlier iterates are still held, so their memory must not have been used again.
        found = iterates(game, agents.RE(3.0), agents.GFP(), 5)
        for ours, (expected, _) in zip(found, oracle.gfp(game, "RE", 3.0), strict=False):
            assert_allclose(ours.policy, expected, atol=1e-12)
    finally:
        threads._THREADS.reset(token)


@cut_short
def test_everything_runs_on_a_game_whose_dense_table_would_take_terabytes():
    game = make_game("crowd_grid", map="\n".join(["." * 500] * 500), horizon=2)
    found = agents.solve(game, agents.RE(1.0), agents.GFP(0.5), max_iter=2)
    assert found.history["residual"][-1] < found.history["residual"][0] / 3

    env, crowd = (
        mfg_envs.MeanFieldEnv(game, found, observation="index"),
        mfg_envs.parallel_env(game, 3, observation="index"),
    )
    before = env.reset(seed=0)[0][1]
    assert abs(env.step(2)[0][1] - before) in (0, 1, 500)
    crowd.reset(seed=0)
    assert set(crowd.step(dict.fromkeys(crowd.agents, 2))[1].values()) == {np.log(3)}
    for trajectories in (False, True):
        runs = mfg_envs.simulate(game, found, 3, seed=0, trajectories=trajectories)
        assert runs.returns[0] == pytest.approx(2 * np.log(3))
    learned = agents.SoftQLearning(steps=20_000).respond(env, agents.RE(1.0), found.policy)
    assert 0 < agents.weighted_distance(game, learned, found) < 0.01


def test_memory_is_used_again_only_when_no_view_of_it_is_left():
    recycler = Recycler()
    view = recycler.empty((3, 4))[1:].T
    address = view.ctypes.data - 32
    other = recycler.empty((3, 4))
    assert not np.shares_memory(view, other)
    del view
    assert recycler.empty((12,)).ctypes.data == address


def test_a_function_that_returns_one_sparse_table_has_it_stored_once():
    table = eye_array(1000)
    game = Game(50, np.full(1000, 1e-3), 1, lambda t, mu: table, np.zeros((1000, 1)))
    assert mfg_envs.MeanFieldEnv(game)._playing.model.transitions.data.size == 1000


@pytest.mark.parametrize(
    "request_",
    [
        lambda: agents.solve(make_game("garnet", n_states=20_000, horizon=10**6), agents.Nash()),
        lambda: agents.solve_receding(
            make_game("garnet", horizon=10**5), agents.Nash(), lookahead=10**4
        ),
        lambda: make_game("random", n_states=10**6),
        lambda: make_game("sis", horizon=10**13),
        lambda: mfg_envs.parallel_env("sis", 10**11),
        lambda: mfg_envs.MeanFieldVectorEnv("sis", num_envs=10**11),
    ],
)
def test_a_request_that_cannot_fit_is_refused_with_the_estimate(request_):
    with pytest.raises(MemoryError, match=r"needs about [\d,.]+ GB, and [\d,.]+ GB is free"):
        request_()
