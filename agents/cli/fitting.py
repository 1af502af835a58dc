"""`mfg fit`."""

import json
import math
from pathlib import Path
from typing import Annotated, Any

import typer

from mfg_envs import Game

from .. import plots
from ..concepts import Nash
from ..estimation.compare import compare
from ..estimation.fitted import Fit
from ..experiments.by_name import CONCEPTS, build_game, find_game, look_up, make_concept
from ..plots.canvas import panels, picture_format, save_figure
from .options import Json, Params, literal, params_from
from .output import note, only_json_on_stdout, plain_warnings, print_facts, print_table

Option = typer.Option


def fit(
    game: Annotated[str, typer.Argument(help="A name from `mfg games`, or file.py:name.")],
    file: Annotated[Path, typer.Argument(help="A CSV file: step, state, action, and any count.")],
    concept: Annotated[
        list[str] | None,
        Option("--concept", "-c", help="QPiRE (the default), QStarRE or RE. Repeat to compare."),
    ] = None,
    lookahead: Annotated[
        list[str] | None, Option(help="A number of steps, or full. Repeat to compare.")
    ] = None,
    temperature: Annotated[
        float | None, Option("--temperature", "-t", help="Hold it; otherwise it is fitted.")
    ] = None,
    param: Params = None,
    free: Annotated[
        list[str] | None, Option(metavar="NAME=GUESS", help="Fit this game parameter too.")
    ] = None,
    bound: Annotated[
        list[str] | None, Option(metavar="NAME=LOW:HIGH", help="Either end may be empty.")
    ] = None,
    first_step: Annotated[int, Option(help="What the file calls the first step.")] = 0,
    column: Annotated[
        list[str] | None,
        Option(metavar="ROLE=HEADER", help="The file's own header, as in step=period."),
    ] = None,
    bootstrap: Annotated[int, Option(help="Resample the agents this many times.")] = 0,
    seed: Annotated[int, Option(help="For the bootstrap.")] = 0,
    out: Annotated[
        Path | None, Option("--out", "-o", help="Draw the profiles and the shares here.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Fit the temperature to observed choices. Exits with 1 if the search falls short."""
    if out is not None:
        picture_format(out)
    kinds = [look_up("concept", name, CONCEPTS) for name in concept or ["QPiRE"]]
    concepts = [
        it if temperature is None or it is Nash else make_concept(it, temperature) for it in kinds
    ]
    lookaheads = [None if it.lower() == "full" else literal(it) for it in lookahead or ["full"]]
    fixed, guesses = params_from(param), params_from(free, "--free")
    for name in fixed.keys() & guesses.keys():
        raise ValueError(f"{name} is both held by --param and freed by --free.")
    headers = dict(_parts(it, "=", "--column takes ROLE=HEADER") for it in column or [])
    with plain_warnings(), only_json_on_stdout(as_json):
        source = find_game(game)

        def build(**params: float) -> Game:
            return build_game(source, fixed | params)

        table = compare(
            (build, file),
            concepts,
            lookaheads,
            params=guesses,
            bounds=dict(map(_bound, bound or [])),
            first_step=first_step,
            columns={role.lower(): name or None for role, name in headers.items()},
            bootstrap=bootstrap,
            seed=seed,
        )
    best = table.fits[0]
    if as_json:
        print(json.dumps(_as_data(best) | {"comparison": table}))
    else:
        if len(table) > 1:
            print_table(table)
            print()
        print_facts(best.facts())
    if out is not None:
        figure, axes = panels(1, len(best.intervals) + 1, (4.6, 3.9), squeeze=False)
        for ax, name in zip(axes.flat, best.intervals, strict=False):
            plots.plot_profile(best, ax, name=name)
        plots.plot_shares(best, axes.flat[-1])
        save_figure(figure, out)
        note(f"Saved {out}")
    raise typer.Exit(int(not best.converged))


def _parts(text: str, mark: str, usage: str) -> tuple[str, str]:
    first, found, second = text.partition(mark)
    if not found:
        raise ValueError(f"{usage}, not {text!r}.")
    return first.strip(), second.strip()


def _bound(text: str) -> tuple[str, Any]:
    name, ends = _parts(text, "=", usage := "--bound takes NAME=LOW:HIGH")
    return name.replace("-", "_"), tuple(
        literal(end) if end else None for end in _parts(ends, ":", usage)
    )


def _as_data(fitted: Fit) -> dict[str, Any]:
    """JSON has no infinity, so an open end is null."""
    plain = (
        "lookahead",
        "temperature",
        "params",
        "log_likelihood",
        "aic",
        "equilibria",
        "converged",
        "warnings",
    )
    data = {"concept": type(fitted.concept).__name__} | {k: getattr(fitted, k) for k in plain}
    for kind in ("intervals", "bootstrap_intervals"):
        each = getattr(fitted, kind).items()
        data[kind] = {
            name: [it if math.isfinite(it) else None for it in ends] for name, ends in each
        }
    return data
