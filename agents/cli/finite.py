"""`mfg validate`."""

import json
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from mfg_envs import Game, induced_flow, make_game

from .. import plots
from ..equilibrium.solve import solve
from ..evaluation.finite import validation
from ..evaluation.finite.exploitability import METHODS
from ..experiments.by_name import build_game, find_game
from ..plots.canvas import literal as label
from ..plots.canvas import panels, picture_format, save_figure
from ..results.solution import Solution, fell_short
from .options import (
    ConceptName,
    Json,
    Params,
    Picture,
    Seed,
    Temperature,
    concept_from,
    game_from,
    literal,
    params_from,
)
from .output import note, only_json_on_stdout, plain_warnings, print_table, title_of

Option = typer.Option


def validate(
    source: Annotated[str, typer.Argument(metavar="GAME", help="A game, or a saved solution.")],
    agents: Annotated[str, Option(help="Population sizes, with commas between.")] = "10,100,1000",
    concept: ConceptName = None,
    temperature: Temperature = None,
    param: Params = None,
    game: Annotated[
        str | None, Option(help="For a saved solution of your own game: file.py:name.")
    ] = None,
    method: Annotated[str, Option("--method", "-m", help=f"{', '.join(METHODS)}.")] = "auto",
    episodes: Annotated[int | None, Option(help="The size of each sample.")] = None,
    time_limit: Annotated[float | None, Option(help="Seconds for all the sizes together.")] = None,
    seed: Seed = 0,
    out: Picture = Path("validation.png"),
    as_json: Json = False,
) -> None:
    """Check an equilibrium among N agents. Exits with 1 if the solution has not converged."""
    picture_format(out)
    sizes = [literal(size) for size in agents.split(",") if size.strip()]
    with plain_warnings(), only_json_on_stdout(as_json):
        if source.endswith(".npz") or (
            Path(source).is_file() and not source.endswith(".py") and not source.isidentifier()
        ):
            if concept or temperature is not None or (param and not game):
                raise ValueError("A saved solution already has its concept and its parameters.")
            solution = Solution.load(source)
            built = _game_of(solution, game, param)
        elif game is not None:
            raise ValueError("--game goes with a saved solution, and GAME is not one.")
        else:
            built = game_from(source, param)
            solution = solve(built, concept_from(concept, temperature))
        result = validation.validate(
            built, solution, sizes, method, episodes=episodes, seed=seed, time_limit=time_limit
        )

    title, limit = title_of(solution), result.gaps[0].limit
    if as_json:
        distances = [{"distance": each.facts()} for each in result.distances] or [{}] * len(
            result.gaps
        )
        each = zip(result.gaps, result.flow_errors, distances, strict=True)
        rows = [gap.facts() | {"flow_error": error} | distance for gap, error, distance in each]
        print(
            json.dumps(
                {"converged": solution.converged, "flow_rate": result.flow_rate, "sizes": rows}
            )
        )
    else:
        print(f"{title}. One agent's gain from deviating is {limit:.6g} in the limit.\n")
        print_table(_rows(result))
        if result.flow_rate is not None:
            print(f"\nThe flow's error falls like N^{result.flow_rate:.2f}.")
    figure, axes = panels(1, 2 + bool(result.distances), (4.6, 3.9))
    if result.distances:
        plots.plot_finite_distance(result, axes[1])
    plots.plot_finite_gap(result, axes[0])
    plots.plot_flow_error(result, axes[-1])
    figure.suptitle(label(title))
    save_figure(figure, out)
    note(f"Saved {out}")
    raise typer.Exit(int(fell_short(solution)))


def _game_of(solution: Solution, name: str | None, param: list[str] | None) -> Game:
    """The solution's game. A file may name a game of the catalogue, and never code to run."""
    source = solution.settings.get("source", {})
    if name is not None:
        built = find_game(name)
        saved = source.get("params", {}) if callable(built) else {}
        game = build_game(built, saved | params_from(param))
    elif solution.game_params is None or source.get("own"):
        raise ValueError(
            f"This solution is of your own game {solution.game_name!r}, and a saved file holds no "
            "code. Name the game: --game file.py:name"
        )
    else:
        game = make_game(solution.game_name, **solution.game_params)
    flow = induced_flow(game, solution)
    if flow.shape != solution.flow.shape or not np.allclose(flow, solution.flow, atol=1e-6):
        raise ValueError("This is not the solution's game: its policy gives another flow here.")
    return game


def _rows(result: validation.Validation) -> list[dict[str, Any]]:
    rows = []
    for i, whole in enumerate(result.gaps):
        shared: dict[str, Any] = {"flow error": float(result.flow_errors[i])}
        for found in result.distances[i : i + 1]:
            shared |= {
                "distance": found.distance,
                "its 95% interval": found.interval if found.episodes else None,
            }
        for name, gap in [("(all)", whole), *whole.by_population.items()]:
            rows.append(
                ({"population": name} if whole.by_population else {})
                | {"agents": gap.n_agents, "method": gap.method, "value": gap.value}
                | {"lower": gap.lower, "upper": gap.upper}
                | (shared if gap is whole else dict.fromkeys(shared))
                | {"the gain": gap.verdict}
            )
    return rows
