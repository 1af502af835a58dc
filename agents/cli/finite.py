"""`mfg validate` and `mfg demo`."""

import json
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from mfg_envs import Game, induced_flow, make_game

from .. import plots
from ..concepts import RE, Nash, QPiRE, QStarRE
from ..equilibrium.solve import solve
from ..evaluation.finite import validation
from ..evaluation.finite.exploitability import METHODS, finite_exploitability
from ..experiments.by_name import build_game, find_game
from ..plots.canvas import literal as label
from ..plots.canvas import panels, picture_format, save_figure
from ..results.solution import Solution, fell_short
from .options import (
    ConceptName,
    Json,
    Params,
    Temperature,
    concept_from,
    game_from,
    literal,
    params_from,
)
from .output import note, only_json_on_stdout, plain_warnings, print_table, title_of

Option = typer.Option
Picture = Annotated[Path, Option("--out", "-o", help="Where the picture goes.")]
Seed = Annotated[int, Option(help="For the samples.")]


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
        result = validation.validate(built, solution, sizes, method, episodes=episodes, seed=seed)

    title, limit = title_of(solution), result.gaps[0].limit
    if as_json:
        rows = [
            gap.facts() | {"flow_error": e}
            for gap, e in zip(result.gaps, result.flow_errors, strict=True)
        ]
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
    figure, axes = panels(1, 2)
    plots.plot_finite_gap(result, axes[0])
    plots.plot_flow_error(result, axes[1])
    figure.suptitle(label(title))
    save_figure(figure, out)
    note(f"Saved {out}")
    raise typer.Exit(int(fell_short(solution)))


def demo(out: Picture = Path("demo.png"), seed: Seed = 0) -> None:
    """Solve the paper's epidemic for four concepts, and check one among N agents."""
    picture_format(out)
    print("The SIS epidemic: each of 50 steps, go out or pay for quarantine.\n", flush=True)
    game = make_game("sis")
    with plain_warnings():
        solutions = [
            solve(game, concept) for concept in (Nash(), QPiRE(1.0), QStarRE(1.0), RE(1.0))
        ]
    print_table([{k: v for k, v in each.facts().items() if k != "game"} for each in solutions])

    print("\nQPiRE(1.0) in PettingZoo, with and without one agent who deviates:\n", flush=True)
    played = validation.validate(
        game, solutions[1], (10, 30, 100, 300), "pettingzoo", episodes=60, seed=seed
    )
    exact = [finite_exploitability(game, solutions[1], size, "exact") for size in played.n_agents]
    print_table(
        [
            {
                "agents": gap.n_agents,
                "return": gap.value,
                "gain": gap.lower,
                "95% interval": gap.interval,
            }
            | {"exact bounds": (bounds.lower, bounds.upper), "limit": gap.limit}
            for gap, bounds in zip(played.gaps, exact, strict=True)
        ]
    )
    print(
        "\nNoisy agents leave something to gain: it tends to the limit's exploitability, not to 0."
    )

    figure, axes = panels(1, 3, (4.2, 3.3))
    for solution, dashes in zip(solutions, ("-", "-", "--", ":"), strict=True):
        axes[0].plot(solution.flow[:, 1], dashes, label=solution.facts()["concept"])
    axes[0].set(title="Four equilibria of the epidemic", xlabel="step", ylabel="share infected")
    axes[0].set_ylim(0, 0.7)
    axes[0].legend(fontsize="small", ncols=2)
    plots.plot_finite_gap(played, axes[1]).set_title("QPiRE(1.0) in PettingZoo")
    axes[1].plot(
        played.n_agents, [gap.lower for gap in exact], "x", color="C3", label="exact", zorder=3
    )
    axes[1].legend(fontsize="small")
    crowds = validation.validate(
        game, solutions[1], [10**k for k in range(2, 7)], "monte_carlo", episodes=100, seed=seed
    )
    plots.plot_flow_error(crowds, axes[2]).set_title("The crowd approaches the limit")
    save_figure(figure, out)
    print(f"Saved {out}")
    raise typer.Exit(int(not all(each.converged for each in solutions)))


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
    return [
        {
            **({"population": name} if whole.by_population else {}),
            "agents": gap.n_agents,
            "method": gap.method,
            "value": gap.value,
            "lower": gap.lower,
            "upper": gap.upper,
            "95% interval": gap.interval if gap.upper is None else None,
            "flow error": float(error) if gap is whole else None,
        }
        for whole, error in zip(result.gaps, result.flow_errors, strict=True)
        for name, gap in [("(all)", whole), *whole.by_population.items()]
    ]
