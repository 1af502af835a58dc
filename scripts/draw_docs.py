"""Redraws the pictures in docs/images."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import agents
import mfg_envs
from agents.plots import plot_crowd, plot_flow, plot_policy
from agents.plots.canvas import panels, save_figure

IMAGES = Path(__file__).parent.parent / "docs/images"
#: Each game's parameters, temperature, picture and its options.
CATALOGUE = {
    "sis": ({}, 0.2, plot_flow, {}),
    "rps": ({}, 1.0, plot_flow, {}),
    "random": ({}, 0.1, plot_flow, {}),
    "left_right": ({}, 0.01, plot_flow, {}),
    "beach_bar": ({}, 0.1, plot_flow, {}),
    "linear_quadratic": ({"radius": 15, "max_push": 10, "horizon": 20}, 1.0, plot_flow, {}),
    "garnet": ({"n_states": 50}, 0.1, plot_flow, {}),
    "equilibrium_price": ({"demand": 12, "holding_cost": 0.2}, 0.2, plot_policy, {}),
    "building_evacuation": (
        {"floors": 3, "rows": 6, "columns": 4, "horizon": 20, "safe_reward": 3},
        1.0,
        plot_crowd,
        {"step": 6},
    ),
    "crowd_grid": ({}, 1.0, plot_crowd, {"step": 20}),
    "four_rooms": ({}, 1.0, plot_crowd, {"step": 14}),
    "jam": ({}, 0.3, plot_crowd, {"step": 12}),
    "predator_prey": ({}, 0.3, plot_crowd, {"step": 4}),
    "stationary_chain": ({}, 1.0, plot_flow, {}),
    "seasonal_sis": ({"horizon": 30, "season_length": 5}, 0.2, plot_flow, {}),
    "closing_bar": ({}, 0.3, plot_flow, {"history": ["open"] * 8 + ["closed"] * 7}),
}


def mfg(*arguments):
    subprocess.run([Path(sys.executable).with_name("mfg"), *arguments], check=True)


def catalogue():
    figure, grid = panels(-(-len(CATALOGUE) // 4), 4, (4.2, 3.2))
    for ax, (name, (params, temperature, plot, options)) in zip(
        grid.flat, CATALOGUE.items(), strict=False
    ):
        game = mfg_envs.make_game(name, **params)
        solution = agents.solve(game, agents.RE(temperature), tol=1e-4)
        plot(solution, ax, **options)
        ax.set_title(
            ", ".join(filter(None, [name, f"RE({temperature})", ax.get_title()])), fontsize="medium"
        )
        if name == "four_rooms":
            mfg_envs.save_gif(game, solution, IMAGES / "four_rooms.gif")
    for ax in grid.flat[len(CATALOGUE) :]:
        ax.remove()
    save_figure(figure, IMAGES / "catalogue.png")


if __name__ == "__main__":
    catalogue()
    mfg("demo", "--out", IMAGES / "demo.png")
    mfg("validate", "sis", "--agents", "10,100,1000,1e4,1e6", "--out", IMAGES / "validation.png")
    with tempfile.TemporaryDirectory() as folder:
        mfg("reproduce", "--out", folder)
        for picture in Path(folder).glob("*.png"):
            shutil.copy(picture, IMAGES)
