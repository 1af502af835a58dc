"""`mfg demo`."""

from pathlib import Path
from typing import Any

import numpy as np
import typer

from mfg_envs import Affine, Game

from ..concepts import RE, Nash, QPiRE, QStarRE
from ..equilibrium.solve import solve
from ..evaluation.finite.distance import finite_distance
from ..evaluation.finite.exploitability import finite_exploitability
from ..evaluation.finite.gain import FiniteExploitability
from ..plots.canvas import legend, panels, picture_format, save_figure
from ..results.solution import Solution
from .options import Picture, Seed
from .output import plain_warnings, print_table

_ROADS = {
    "narrow": "pays best,\nif you never slip",
    "wide": "many lanes,\nall mediocre",
    "plain": "nothing\nto decide",
}
_CONCEPTS = {
    "make no mistakes": Nash(),
    "err, but plan as if not": QStarRE(1.0),
    "err, and know it": QPiRE(1.0),
    "enjoy having options": RE(1.0),
}
_PLAYED = (2, 5, 10, 30, 100)


def three_roads() -> Game:
    """Drivers choose a road, then one of its lanes, three times over. Company slows them down."""
    transition, reward, legal = np.zeros((4, 12, 4)), np.zeros((4, 12)), np.ones((4, 12), bool)
    transition[0, :3, 1:], transition[1:, :, 0] = np.eye(3), 1
    reward[1], reward[1, 0], reward[2] = -1.5, 1.0, -0.5
    legal[0, 3:] = legal[3, 1:] = False
    tables = (transition, Affine(reward, crowding=0.5))
    return Game(
        6,
        np.eye(4)[0],
        12,
        *tables,
        legal=legal,
        state_names=("junction", *_ROADS),
        name="three roads",
    )


def demo(out: Picture = Path("demo.png"), seed: Seed = 0) -> None:
    """Solve one small game for four concepts, and check them among N agents."""
    picture_format(out)
    print(
        "Three roads: a narrow one that punishes slips, a wide one, and a plain one.\n", flush=True
    )
    game = three_roads()
    with plain_warnings():
        solutions = {who: solve(game, concept, tol=1e-10) for who, concept in _CONCEPTS.items()}
    print_table(
        [
            {"concept": concept, "drivers who": who, "converged": found.converged}
            | {road: f"{share:.0%}" for road, share in zip(_ROADS, found.flow[1, 1:], strict=True)}
            for concept, (who, found) in zip(_CONCEPTS.values(), solutions.items(), strict=True)
        ]
    )

    print("\nWhat one of N Nash drivers gains by deviating:\n", flush=True)
    nash = next(iter(solutions.values()))
    played = [
        finite_exploitability(game, nash, n, "pettingzoo", episodes=1000, seed=seed + n)
        for n in _PLAYED
    ]
    print_table(
        [
            {
                "agents": gap.n_agents,
                "exactly": finite_exploitability(game, nash, gap.n_agents).lower,
            }
            | {"in PettingZoo": gap.lower, "95% interval": gap.interval}
            for gap in played
        ]
    )
    print("\nThe gain falls to 0. So does each noisy concept's distance from its own response.")

    figure, axes = panels(1, 3, (4.4, 4.1))
    _draw_roads(axes[0], solutions)
    _draw_limits(axes[1:], game, solutions, played)
    save_figure(figure, out)
    print(f"Saved {out}")
    raise typer.Exit(int(not all(each.converged for each in solutions.values())))


def _draw_roads(ax: Any, solutions: dict[str, Solution]) -> None:
    for i, (who, found) in enumerate(solutions.items()):
        ax.bar(
            np.arange(3) + 0.2 * i - 0.3,
            found.flow[1, 1:],
            0.2,
            label=f"{_CONCEPTS[who]}: they {who}",
        )
    ax.set_xticks(range(3), [f"{road}: {what}" for road, what in _ROADS.items()], fontsize="small")
    ax.set(title="The concepts choose different roads", ylabel="share of drivers")
    legend(ax)


def _draw_limits(
    axes: Any, game: Game, solutions: dict[str, Solution], played: list[FiniteExploitability]
) -> None:
    (_, nash), *noisy = solutions.items()
    sizes = np.unique(np.geomspace(2, 1000, 40).round().astype(int)).tolist()
    axes[0].plot(sizes, [finite_exploitability(game, nash, n).lower for n in sizes], label="exact")
    gains, margins = np.transpose([(gap.lower, gap.interval[1] - gap.lower) for gap in played])
    axes[0].errorbar(
        _PLAYED, gains, margins, fmt="ko", markersize=4, capsize=3, label="PettingZoo, 95%"
    )
    axes[0].axhline(0, color="0.7", linewidth=1, zorder=0)
    axes[0].set(title="Nash: the gain falls to 0", ylabel="one driver's gain from deviating")
    for i, (who, found) in enumerate(noisy, 1):
        distances = [finite_distance(game, found, _CONCEPTS[who], n).distance for n in sizes]
        axes[1].plot(sizes, distances, color=f"C{i}", label=str(_CONCEPTS[who]))
    axes[1].set(
        title="The noisy concepts hold too", ylabel="distance from the response", yscale="log"
    )
    for ax in axes:
        ax.set(xscale="log", xlabel="drivers, N")
        legend(ax)
