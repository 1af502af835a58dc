"""Wrote the samples beside it, with version 0.2.0. They are never written again."""

import json
import warnings
from pathlib import Path

import agents
from agents import GFP, OMD, RE, QPiRE
from mfg_envs import Game, make_game

HERE = Path(__file__).parent
GRID = make_game("crowd_grid", map="S.\n.G", horizon=3)
GAMES = {
    "noise": make_game("seasonal_sis", horizon=4, season_length=2),
    "stationary": make_game("stationary_chain", n_states=3),
    "populations": make_game("predator_prey", size=2, horizon=2),
    "terminal": Game(2, [1, 0], 1, [[[0.5, 0.5]], [[0, 1]]], [[0], [1]], terminal_reward=abs),
}
SMALL = {"steps": 300, "updates": 4, "batch_size": 16, "net_arch": [4, 4]}
RUNS = {
    "noise": lambda: (GAMES["noise"], QPiRE(0.5), GFP(), None),
    "stationary": lambda: (GAMES["stationary"], RE(1.0), OMD(None), agents.QLearning(steps=500)),
    "network": lambda: (GRID, RE(1.0), None, agents.MunchausenAgent(**SMALL)),
}


def run(name, max_iter, **options):
    *arguments, agent = RUNS[name]()
    return agents.solve(*arguments, agent=agent, seed=0, max_iter=max_iter, **options), agent


if __name__ == "__main__":
    warnings.simplefilter("ignore", agents.ConvergenceWarning)
    for name, game in GAMES.items():
        agents.solve(game, RE(1.0)).save(HERE / f"{name}.npz")
    for name in RUNS:
        last, agent = run(name, 2, checkpoint=HERE / f"{name}_checkpoint.npz")
    agent.model.env = None
    agent.model.save(HERE / "network.zip")
    expected = {name: run(name, 2)[0].history["gap"].tolist() for name in RUNS}
    (HERE / "expected.json").write_text(json.dumps(expected | {"policy": last.policy.tolist()}))
    grid = {"concepts": "RE", "parameters": {"horizon": [2, None]}, "populations": [2]}
    agents.sweep("beach_bar", out=HERE / "sweep", workers=1, **grid)
