import csv
import io
import json
from pathlib import Path

import numpy as np
import pandas
import polars
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import agents
import mfg_envs
from agents import count_choices
from mfg_envs import Game, make_game
from tests.made_games import game_of, two_populations

STATES, ACTIONS = ["at home", "Café, upstairs"], ["stay", "Go"]
GAME = Game(
    3,
    [1, 0],
    2,
    np.full((2, 2, 2), 0.5),
    np.eye(2),
    legal=[[1, 1], [1, 0]],
    state_names=STATES,
    action_names=ACTIONS,
)
RECORDS = [(0, 0, 1, 3), (1, 1, 0, 2), (2, 0, 0, 5), (0, 0, 1, 1)]
EXPECTED = np.zeros((3, 2, 2))
EXPECTED[0, 0, 1], EXPECTED[1, 1, 0], EXPECTED[2, 0, 0] = 4, 2, 5


def read(text, folder, game=GAME, **options):
    (path := folder / "seen.csv").write_text(text, "utf-8")
    return count_choices(game, path, **options)


@given(
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252", "mac_roman"]),
    separator=st.sampled_from(",;\t|"),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    spell=st.sampled_from([str, str.upper, str.title, "  {} ".format, "\xa0{}".format]),
    title=st.sampled_from([[], [["Study of action, state and step"], []], [["sep=;"]]]),
    order=st.permutations(range(5)),
    flags=st.tuples(*[st.booleans()] * 4),
)
def test_a_file_reads_the_same_however_it_was_saved(
    encoding, separator, ending, spell, title, order, flags, tmp_path_factory
):
    by_name, from_one, counted, gaps = flags
    lines = [["step", "state", "action", "count" if counted else "other", "note"]]
    for t, x, u, count in RECORDS:
        line = [
            t + from_one,
            STATES[x] if by_name else x,
            ACTIONS[u] if by_name else f"{u}.0",
            count,
            "a, b; c",
        ]
        lines += [line] * (1 if counted else count) + [[""] * 5] * gaps
    text = io.StringIO()
    writer = csv.writer(text, delimiter=separator, lineterminator=ending)
    writer.writerows(title + [[spell(str(line[i])) for i in order] for line in lines])
    (path := tmp_path_factory.getbasetemp() / "saved.csv").write_bytes(
        text.getvalue().encode(encoding)
    )
    assert_array_equal(count_choices(GAME, path, first_step=int(from_one)), EXPECTED)


@pytest.mark.parametrize(
    "form",
    [
        dict,
        pandas.DataFrame,
        polars.DataFrame,
        polars.LazyFrame,
        lambda it: (
            pandas.DataFrame(it).astype({"state": "category", "Step": float}).set_index("Step")
        ),
        lambda it: (
            (frame := pandas.DataFrame(it))
            .loc[frame.index.repeat(it["count"])]
            .groupby(list(it)[:3])
            .size()
        ),
    ],
)
def test_frames(form):
    steps, states, actions, counts = map(list, zip(*RECORDS, strict=True))
    columns = {
        "Step": steps,
        "state": [STATES[x] for x in states],
        "action": actions,
        "count": counts,
    }
    assert_array_equal(count_choices(GAME, form(columns)), EXPECTED)
    with pytest.raises(ValueError, match=r"Row [12] of the table.*Unknown action '7'"):
        count_choices(GAME, form(columns | {"action": [1, 7, 0, 1]}))


def test_own_headers_and_a_column_for_each_action(tmp_path):
    text = "period;time;state;stay;go\n0;12:30;0;0;4\n1;12:31;1;2,0;0\n2;12:32;0;5;0\n"
    assert_array_equal(read(text, tmp_path, columns={"step": "period"}), EXPECTED)
    assert read("step,state,action,count\n0,0,0,1 234 567\n", tmp_path).sum() == 1_234_567


def test_names_that_are_numbers_are_never_places(tmp_path):
    game = make_game("linear_quadratic", radius=1, max_push=1, horizon=1)
    assert read("state,action\n+1,\u22121\n", tmp_path, game)[0, 2, 0] == 1
    with pytest.raises(ValueError, match="Unknown state '2'"):
        read("state,action\n2,0\n", tmp_path, game)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("0,at hom,stay,1", "line 6: Unknown state 'at hom'. Did you mean 'at home'"),
        ("0,1,go,1", "line 6: State 'Café, upstairs', action 'Go' is illegal"),
        ("3,0,stay,1", "line 6: Step 3 is not among the steps 0 to 2. If they count from 1"),
        ("0.5,0,stay,1", "line 6: The step 0.5 is not a whole number"),
        ("0,0,,1", "line 6: The action is missing"),
        ("0,2,stay,1", "line 6: Unknown state '2'.*numbers are 0 to 1"),
        ("0,0,stay,-1", "line 6: The count -1 is negative"),
        ("0,0,stay,nan", "line 6: 'nan' is not a number"),
        ('0,0,stay,"1,234"', "line 6: '1,234' may be a fraction or thousands"),
        ("0,0,stay,1,x,5", "line 6: It has 6 cells"),
    ],
)
def test_an_error_gives_the_line(line, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        read(
            f'A title\nstep,state,action,count,note\n\n0,0,0,1,"two\nlines"\n{line}\n1,0,0,1\n',
            tmp_path,
        )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("step,state,action\n", "no choices"),
        ("round,state,action\n0,0,0", r"no column 'step', only \['round'"),
        ("step,state,State,action\n0,0,0,0", "two columns"),
        ("PK\x03\x04", "workbook"),
    ],
)
def test_a_file_without_the_columns_is_refused(text, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        read(text, tmp_path)


@pytest.mark.parametrize(
    ("counts", "message"),
    [
        (EXPECTED[:2], "has shape"),
        (EXPECTED + 1, "illegal"),
        (-EXPECTED, "at least 0"),
        (EXPECTED * np.nan, "finite"),
    ],
)
def test_bad_counts_are_refused(counts, message):
    with pytest.raises(ValueError, match=message):
        count_choices(GAME, counts)


def test_populations_use_their_own_names():
    game = game_of(*two_populations(0))
    table = {"population": ["Hunters", "prey"], "step": [0, 2], "state": [1, 1], "action": [1, 2]}
    assert np.argwhere(count_choices(game, table)).tolist() == [[0, 3, 1], [2, 1, 2]]
    with pytest.raises(ValueError, match="Unknown action '2'"):
        count_choices(game, table | {"action": [2, 2]})


def test_a_simulation_under_common_noise_counts_as_its_table_does():
    game = make_game("seasonal_sis", horizon=4)
    runs = mfg_envs.simulate(
        game, mfg_envs.uniform_policy(game), 3, episodes=20, seed=0, trajectories=True
    )
    expected, (episode, step, _) = (
        np.zeros((15, 2, 2)),
        np.indices(runs.states.shape).reshape(3, -1),
    )
    np.add.at(expected, (runs.rows[..., None], runs.states, runs.actions), 1)
    assert_array_equal(count_choices(game, runs), expected)
    table = {"state": runs.states.ravel(), "action": runs.actions.ravel()}
    past = [
        [("mild", "Harsh")[z] for z in runs.noise[e, : t + 1]]
        for e, t in zip(episode, step, strict=True)
    ]
    logged = {"episode": episode, "step": step, "noise": runs.noise[episode, step]}
    whole = {"history": runs.noise[episode].tolist(), "step": step}
    for more in (logged, whole, {"history": past}, {"history": list(map(" ".join, past))}):
        assert_array_equal(count_choices(game, table | more), expected)
    with pytest.raises(ValueError, match="needs its history"):
        count_choices(game, table | {"step": step})
    with pytest.raises(ValueError, match="another noise"):
        count_choices(game, table | logged | {"episode": 0 * episode})
    with pytest.raises(ValueError, match="another game"):
        count_choices(make_game("sis", horizon=4), runs)


def test_the_command(mfg):
    game = make_game("sis", horizon=5, quarantine_cost=0.3, initial_infected=0.5)
    truth = agents.solve(game, agents.QStarRE(0.4))
    lines = [
        f"{t + 1};{x};{u};{5000 * truth.flow[t, x] * share:.6f}"
        for (t, x, u), share in np.ndenumerate(truth.policy)
    ]
    Path("seen.csv").write_text("\n".join(["Period;State;Action;Count", *lines]))
    command = "fit sis seen.csv -p horizon=5 -p initial_infected=0.5 --column step=period"
    unshifted = mfg(command)
    assert (unshifted.code, "line 18" in unshifted.err, "--first-step 1" in unshifted.err) == (
        2,
        True,
        True,
    )
    run = mfg(
        f"{command} --first-step 1 -c qstarre --lookahead 1 --lookahead full "
        "--free quarantine_cost=1 --bound quarantine_cost=0: --json -o fit.png"
    )
    found = json.loads(run.out)
    assert (run.code, found["lookahead"], len(found["comparison"])) == (0, None, 2)
    assert [found["temperature"], found["params"]["quarantine_cost"]] == pytest.approx(
        [0.4, 0.3], abs=1e-4
    )
    assert Path("fit.png").stat().st_size > 10_000
    assert "temperature_interval" in mfg(f"{command} --first-step 1").out
