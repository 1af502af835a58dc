"""How long a fit takes, beside one solve; and reading a million choices, beside Python's reader."""

import csv
import tempfile
from pathlib import Path

import numpy as np

import agents
import mfg_envs
from mfg_envs.base.threads import one_thread

from .harness import duration, publish, side_by_side, times, verdict


def fitting(name, temperature, params=None, most=None):
    game, concept = mfg_envs.make_game(name), agents.QPiRE(temperature)
    runs = mfg_envs.simulate(game, agents.solve(game, concept), 1000, seed=0, trajectories=True)
    data = (name, agents.count_choices(game, runs))
    tasks = (
        lambda: agents.fit(data, agents.QPiRE, params=params),
        lambda: agents.solve(game, concept),
    )
    ours, solve = side_by_side(*tasks, rounds=3)
    what = f"`{name}` at {temperature}" + "".join(f", with `{each}` free" for each in params or ())
    goal = [duration(most), verdict(ours <= most)] if most else ["", ""]
    return [what, duration(ours), f"one solve: {duration(solve)}", times(ours / solve), *goal]


def reading(folder):
    game, path = mfg_envs.make_game("sis"), Path(folder, "choices.csv")
    runs = mfg_envs.simulate(game, mfg_envs.uniform_policy(game), 20_000, seed=0, trajectories=True)
    with path.open("w", newline="") as file:
        csv.writer(file).writerows(
            [("agent", "step", "state", "action")]
            + [
                (i, t, game.state_names[x], game.action_names[runs.actions[0, t, i]])
                for (t, i), x in np.ndenumerate(runs.states[0])
            ]
        )

    def bare():
        with path.open(newline="") as file:
            return list(csv.reader(file))

    ours, theirs = side_by_side(lambda: agents.count_choices(game, path), bare, rounds=3)
    beside = f"`csv.reader`: {duration(theirs)}"
    return [
        "a file of a million choices",
        duration(ours),
        beside,
        times(ours / theirs),
        "seconds",
        verdict(ours < 10),
    ]


if __name__ == "__main__":
    with one_thread(), tempfile.TemporaryDirectory() as scratch:
        rows = [fitting("sis", temperature, most=1) for temperature in (1.0, 0.1)]
        rows += [fitting("sis", 0.3, {"quarantine_cost": 1.0}), fitting("rps", 1.0)]
        rows += [fitting("four_rooms", 1.0), reading(scratch)]
    publish("estimation", ["what", "time", "beside", "ratio", "target", "met"], rows)
