"""`mfg reproduce`."""

from pathlib import Path
from typing import Annotated

import typer

from ..experiments.by_name import look_up
from ..experiments.csv_files import write_csv
from ..experiments.paper import FIGURES
from ..plots.canvas import save_figure
from .output import plain_warnings, print_table


def reproduce(
    figure: Annotated[
        str | None, typer.Argument(help=f"{', '.join(FIGURES)}; all by default.")
    ] = None,
    out: Annotated[Path, typer.Option("--out", "-o", help="The folder to write.")] = Path(
        "results/paper"
    ),
) -> None:
    """Redo the paper's experiments: a picture and a CSV file for each."""
    names = (
        list(FIGURES) if figure is None else [look_up("figure", figure, {k: k for k in FIGURES})]
    )
    out.mkdir(parents=True, exist_ok=True)
    for name in names:
        with plain_warnings():
            result = FIGURES[name]()
        save_figure(result.figure, out / f"{name}.png")
        write_csv(out / f"{name}.csv", result.rows)
        print_table(result.summary)
        print(f"Saved {out / name}.png and .csv\n")
