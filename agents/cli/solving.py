"""`mfg games`, `mfg solve` and `mfg plot`."""

import inspect
import json
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from mfg_envs import list_games
from mfg_envs.base.files import check_destination
from mfg_envs.games.registry import ENV_IDS, FACTORIES
from mfg_envs.rendering import rows_shown

from .. import plots
from ..concepts import RE, QPiRE, QStarRE
from ..equilibrium.outcome import Interrupted
from ..equilibrium.receding import solve_receding
from ..equilibrium.solve import solve as solve_whole
from ..experiments.by_name import AGENTS, METHODS, find_agent, look_up, make_method, with_source
from ..plots.canvas import literal as label
from ..plots.canvas import panels, panels_over_maps, picture_format, save_figure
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
from .output import note, only_json_on_stdout, plain_warnings, print_facts, print_table, title_of

Option = typer.Option


def games(
    name: Annotated[str | None, typer.Argument(help="Show this game in full.")] = None,
) -> None:
    """List the built-in games, or show one's rules and parameters."""
    if name is None:
        about = {each: str(inspect.getdoc(FACTORIES[each])).split("\n")[0] for each in list_games()}
        print_table([{"game": k, "Gymnasium id": ENV_IDS[k], "about": v} for k, v in about.items()])
        print("\n`mfg games NAME` shows a game's rules and parameters.")
        return
    factory = look_up("game", name, FACTORIES)
    print(inspect.getdoc(factory), end="\n\n")
    parameters = inspect.signature(factory).parameters.values()
    print_table([{"parameter": each.name, "default": repr(each.default)} for each in parameters])


def solve(
    game: Annotated[str, typer.Argument(help="A name from `mfg games`, or file.py:name.")],
    concept: ConceptName = None,
    temperature: Temperature = None,
    param: Params = None,
    method: Annotated[str, Option("--method", "-m", help=f"{', '.join(METHODS)}.")] = "auto",
    beta: Annotated[str | None, Option(help="GFP's weight of the past; none gives 1/k.")] = None,
    averaging: Annotated[str | None, Option(help="What GFP averages: occupancy or policy.")] = None,
    step: Annotated[str | None, Option(help="OMD's step; none finds its own.")] = None,
    lookahead: Annotated[int | None, Option(help="Agents plan only this many steps.")] = None,
    schedule: Annotated[
        str | None, Option(help="With --lookahead: sequential or parallel.")
    ] = None,
    agent: Annotated[
        str, Option(help=f"{', '.join(AGENTS)}, or file.py:name; or POPULATION=AGENT,... for each.")
    ] = "exact",
    flow_agents: Annotated[int | None, Option(help="Estimate flows from this many agents.")] = None,
    seed: Annotated[int, Option(help="For learners and estimated flows.")] = 0,
    tol: Annotated[float, Option(help="What counts as converged.")] = 1e-8,
    stop_on: Annotated[
        str | None, Option(help="What --tol is for: residual (the default) or gap.")
    ] = None,
    max_env_steps: Annotated[
        float | None, Option(help="A learner's budget; spending it is a normal end.")
    ] = None,
    log_dir: Annotated[Path | None, Option(help="Write a TensorBoard run here.")] = None,
    max_iter: Annotated[int | None, Option(help="Stop after this many iterations.")] = None,
    time_limit: Annotated[float | None, Option(help="Stop after this many seconds.")] = None,
    warm_start: Annotated[Path | None, Option(help="Start from this saved solution.")] = None,
    checkpoint: Annotated[
        Path | None, Option(help="Keep the run here, and resume from it.")
    ] = None,
    measures: Annotated[
        bool, Option("--measures", help="Record the paper's four measures.")
    ] = False,
    out: Annotated[Path | None, Option("--out", "-o", help="Save the solution as .npz.")] = None,
    as_json: Json = False,
) -> None:
    """Find an equilibrium. Exits with 1 if it falls short."""
    target = concept_from(concept, temperature)
    given = {"beta": beta, "averaging": averaging, "step": step}
    rule = make_method(method, {k: literal(str(v)) for k, v in given.items() if v is not None})
    if schedule is not None and lookahead is None:
        raise ValueError("--schedule needs --lookahead.")
    if out is not None:
        check_destination(out)
    distances = [kind(target.temperature or 1.0) for kind in (QPiRE, QStarRE, RE)]
    options: dict[str, Any] = {
        "record": ["exploitability", *distances] if measures else [],
        "tol": tol,
        "max_iter": max_iter,
        "time_limit": time_limit,
        "seed": seed,
        "warm_start": warm_start,
        "flow_agents": flow_agents,
        "checkpoint": checkpoint,
        "stop_on": stop_on,
        "max_env_steps": max_env_steps,
        "log_dir": log_dir,
    }
    if lookahead is not None:
        options |= {"lookahead": lookahead, "schedule": schedule or "sequential"}

    code = 0
    with plain_warnings(), only_json_on_stdout(as_json):
        built, options["agent"] = game_from(game, param), find_agent(agent)(target)
        try:
            solution = (solve_whole if lookahead is None else solve_receding)(
                built, target, rule, **options
            )
        except Interrupted as stop:
            note("Interrupted. This is the best iterate so far.")
            solution, code = stop.solution, 130
    solution = with_source(solution, game, params_from(param))
    _report(solution, as_json)
    if out is not None:
        solution.save(out)
        note(f"Saved {out}")
    raise typer.Exit(code or int(fell_short(solution)))


def plot(
    file: Annotated[Path, typer.Argument(help="A solution that `mfg solve --out` saved.")],
    out: Annotated[Path | None, Option("--out", "-o", help="The default is FILE as .png.")] = None,
    step: Annotated[
        list[int] | None, Option(help="For a grid: show the crowd at this step. Repeat for more.")
    ] = None,
    history: Annotated[
        str | None, Option(help="Under common noise: its values, with commas between.")
    ] = None,
) -> None:
    """Draw a saved solution: its convergence, its flow and its policy."""
    solution, out = Solution.load(file), out or file.with_suffix(".png")
    picture_format(out)
    if out.resolve() == file.resolve():
        raise ValueError(f"The picture would replace {file}. Give another --out.")
    names, followed = solution.histories.names if solution.histories else (), None
    if history is not None:
        words = [word.strip() for word in history.split(",")]
        followed = [word if word in names else literal(word) for word in words]
    if solution.layout is None:
        if step:
            raise ValueError(
                "--step is for a game on a grid. This one's flow is drawn for all steps."
            )
        figure, axes = panels(1, 3, (4.6, 3.9))
        plots.plot_flow(solution, axes[1], history=followed)
    else:
        last = len(solution.flow[rows_shown(solution.histories, followed)]) - 1
        steps = step or np.unique(np.linspace(0, last, 4).round()).astype(int).tolist()
        figure, axes, crowds = panels_over_maps(2, len(steps), solution.layout.shape)
        for ax, t in zip(crowds, steps, strict=True):
            plots.plot_crowd(solution, ax, step=t, history=followed)
    plots.plot_convergence(solution, axes[0])
    plots.plot_policy(solution, axes[-1], history=followed)
    figure.suptitle(label(title_of(solution)))
    save_figure(figure, out)
    print(f"Saved {out}")


def _report(solution: Solution, as_json: bool) -> None:
    facts = solution.facts()
    if as_json:
        arrays = {"policy": solution.policy.tolist(), "flow": solution.flow.tolist()}
        arrays |= {"histories": list(solution.histories)} if solution.histories else {}
        print(
            json.dumps(
                {**facts, "params": solution.game_params, "settings": solution.settings, **arrays}
            )
        )
        return
    print_facts(facts)
