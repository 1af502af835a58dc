import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import agents
from agents import plots
from mfg_envs import Game, make_game
from tests import oracle


@pytest.fixture
def ax():
    axes = Figure().subplots()
    yield axes
    axes.figure.draw_without_rendering()


@pytest.fixture(scope="module")
def solution():
    measures = ["exploitability", agents.QPiRE(1.0), agents.QStarRE(1.0), agents.RE(1.0)]
    return agents.solve(make_game("sis", horizon=6), agents.RE(1.0), record=measures)


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_convergence_shows_the_four_measures(solution, ax):
    assert plots.plot_convergence(solution, ax) is ax
    assert legend(ax) == [
        "residual = distance to RE(1.0)",
        "gap",
        "exploitability",
        "distance to QPiRE(1.0)",
        "distance to QStarRE(1.0)",
    ]
    assert_array_equal(ax.lines[2].get_ydata(), solution.history["exploitability"])


def test_the_flow_has_a_line_for_each_named_state(solution, ax):
    assert legend(plots.plot_flow(solution, ax)) == ["susceptible", "infected"]
    assert_array_equal(ax.lines[1].get_ydata(), solution.flow[:, 1])


def test_the_policy_map_names_states_and_actions(solution, ax):
    plots.plot_policy(solution, ax)
    assert ax.get_yticklabels()[1].get_text() == "susceptible: quarantine"
    assert_array_equal(ax.images[0].get_array()[1], solution.policy[:, 0, 1])
    one = plots.plot_policy(solution, action="quarantine")
    assert_array_equal(one.images[0].get_array(), solution.policy[:, :, 1].T)


def test_names_are_drawn_as_written(ax):
    game = Game(**oracle.sis_definition(3), state_names=["$\\nope$", "_low"])
    assert len(legend(plots.plot_flow(oracle.uniform(game), ax, game=game))) == 2


def test_a_grid_crowd_is_drawn_on_its_map(ax):
    game = make_game("crowd_grid", map="S#\n..", horizon=2)
    cells = plots.plot_crowd(oracle.uniform(game), ax, step=0, game=game).images[0].get_array()
    assert cells.tolist() == [[1, None], [0, 0]]


def test_the_simplex_runs_from_the_centre_to_the_nash_mixture(ax):
    path = agents.temperature_path(make_game("rps", horizon=3), agents.Nash(), hottest=1e5)
    points = plots.plot_simplex(path, ax).lines[0].get_xydata()
    assert [text.get_text() for text in ax.texts] == ["rock", "paper", "scissors"]
    assert_allclose(points[[0, -1]], [[0.5, 3**0.5 / 6], [6 / 21, 5 * 3**0.5 / 21]], atol=1e-4)


def test_the_finite_plots_show_the_band_the_limit_and_the_rate(solution, ax):
    result = agents.validate(make_game("sis", horizon=6), solution, [3, 10**4, 10**6], episodes=50)
    assert set(legend(plots.plot_finite_gap(result, ax))) == {
        "limit",
        "exact bounds",
        "lower bound only, 95%",
    }
    assert f"{result.flow_rate:.2f}" in legend(plots.plot_flow_error(result))[1]


def test_what_cannot_be_drawn_is_explained(solution, ax):
    with pytest.raises(TypeError, match="pass game="):
        plots.plot_flow(np.ones((2, 2, 2)), ax)
    with pytest.raises(ValueError, match="no grid"):
        plots.plot_crowd(solution, ax)
    with pytest.raises(ValueError, match="exactly 3 actions"):
        plots.plot_simplex(agents.temperature_path(make_game("sis"), agents.RE(1.0)), ax)
