import codecs

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

import agents
import mfg_envs
from mfg_envs import GameError, make_game
from tests import oracle

MAP = "#####\n#S..#\n#.#G#\n#####"


@pytest.mark.parametrize("name", ["sis", "rps"])
@given(seed=st.integers(0, 10**6))
def test_the_papers_games_have_the_papers_tables(name, seed):
    game, written = make_game(name), getattr(oracle, f"{name}_definition")()
    mu = np.random.default_rng(seed).dirichlet(np.ones(game.n_states))
    assert_allclose(game.transition(3, mu), written["transition"](3, mu), atol=1e-15)
    assert_allclose(game.reward(3, mu), written["reward"](3, mu), atol=1e-14)


def test_sis_as_printed_charges_quarantine_as_illness():
    assert_array_equal(make_game("sis", as_printed=True).reward(0, [1, 0]), [[0, -1.5], [-1, -1.5]])


@pytest.mark.parametrize("stationary", [True, False])
def test_the_random_game_changes_with_time_unless_stationary(stationary):
    game = make_game("random", stationary=stationary)
    first, second = (game.transition(t, game.initial) for t in (0, 1))
    assert first.shape == (100, 10, 100)
    assert np.array_equal(first, second) == stationary
    paid = game.reward(0, game.initial) - np.log(100)
    assert 0 <= paid.min() < 0.01 < 0.99 < paid.max() < 1


def test_four_rooms_has_openspiels_exploitability():
    game = make_game("four_rooms")
    assert (game.n_states, game.horizon, game.layout.shape) == (104, 40, (13, 13))
    gain = agents.exploitability(game, mfg_envs.uniform_policy(game))
    assert gain == pytest.approx(167.6604464714278, abs=1e-10)


def test_two_thirds_go_left():
    assert_allclose(
        agents.solve(make_game("left_right"), agents.Nash()).flow[1], [0, 2 / 3, 1 / 3], atol=1e-7
    )


def test_the_beach_is_a_circle():
    game = make_game("beach_bar", n_states=6)
    assert_allclose(game.transition(0, game.initial).toarray()[0], [0.25, 0, 0, 0, 0.25, 0.5])


def test_each_floor_must_be_crossed():
    game = make_game("building_evacuation", floors=3, rows=2, columns=3, aversion=0, horizon=8)
    safe_steps = agents.q_values(
        game, mfg_envs.induced_flow(game, mfg_envs.uniform_policy(game)), agents.Nash()
    )
    # From the top floor's stairs: down, three moves across, and down again.
    assert safe_steps[0, game.state_names.index("(2, 1, 2)")].max() == 10 * (8 - 5)


def test_garnet_rows_have_their_branching():
    game = make_game("garnet", n_states=6, branching=4, aversion=0)
    assert (np.count_nonzero(game.transition(0, game.initial).toarray(), axis=1) == 4).all()
    assert (game.reward(0, game.initial) == 0).all(axis=1).sum() == 3


def test_a_large_linear_quadratic_game_is_sparse_with_the_same_middle():
    small, large = (
        make_game("linear_quadratic", radius=31),
        make_game("linear_quadratic", radius=32),
    )
    rows = large.transition(0, large.initial).toarray().reshape(65, 5, 65)
    assert_allclose(rows[20:45, :, 1:-1], small.transition(0, small.initial)[19:44], atol=1e-15)


def test_a_map_sets_walls_start_goal_and_noise():
    game = make_game("crowd_grid", map=MAP, noise=0.3, aversion=0, move_cost=0.5)
    assert game.state_names == ("(1, 1)", "(1, 2)", "(1, 3)", "(2, 1)", "(2, 3)")
    assert_array_equal(game.initial, [1, 0, 0, 0, 0])
    assert_array_equal(game.legal[0], [0, 0, 1, 1, 1])
    assert_allclose(game.transition(0, game.initial).toarray()[3], [0.1, 0.8, 0.1, 0, 0])
    assert_allclose(game.reward(0, game.initial)[4, [0, 2]], [1.5, 2])


@pytest.mark.parametrize(
    "saved",
    [
        MAP.replace("\n", "\r\n").encode(),
        MAP.replace("\n", "\r").encode(),
        MAP.encode("utf-8-sig"),
        MAP.replace("\n", "\r\n").encode("utf-16"),
        codecs.BOM_UTF16_BE + MAP.encode("utf-16-be"),
        MAP.encode("utf-16-le"),
        f"\n \n{MAP}\n\n\t\n".encode(),
        MAP.replace("\n", "  \t\n").encode(),
        ("  " + MAP.replace("\n", "\n  ")).encode(),
        MAP.replace(".", " ").encode(),
    ],
)
def test_a_map_reads_the_same_however_it_was_saved(saved, tmp_path):
    (path := tmp_path / "rooms.txt").write_bytes(saved)
    for source in (path, str(path)):
        assert make_game("crowd_grid", map=source).params["map"] == MAP + "\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("\n###\n#.\n###", "line 3, column 3: this row has 2 cells"),
        ("###\n#..#\n###", "line 2, column 4"),
        ("###\n\n#.#", "line 2, column 1"),
        ("  ###\n  #x#", "line 2, column 4: unknown character 'x'"),
        ("\n##\n##", "line 2, column 1: .*no free cell"),
        (" \n", "the map is empty"),
        ("missing.txt", "no map file 'missing.txt'"),
    ],
)
def test_a_bad_map_is_refused_with_its_line_and_column(text, message):
    with pytest.raises(GameError, match=message):
        make_game("crowd_grid", map=text)


def test_a_map_in_a_legacy_code_page_is_refused_with_its_place(tmp_path):
    (path := tmp_path / "rooms.txt").write_bytes("###\n#é#".encode("cp1252"))
    with pytest.raises(ValueError, match=r"line 2, column 2.*UTF-8"):
        make_game("crowd_grid", map=path)


def test_the_gif_has_a_frame_for_each_step(tmp_path):
    game = make_game("four_rooms", horizon=6)
    mfg_envs.save_gif(
        game, mfg_envs.induced_flow(game, mfg_envs.uniform_policy(game)), tmp_path / "a.gif"
    )
    with Image.open(tmp_path / "a.gif") as gif:
        assert gif.n_frames == 6
        brightness = np.asarray(gif.convert("L"))[15::30, 15::30]
    assert brightness[1, 1] < brightness[0, 0] < brightness[11, 11]
