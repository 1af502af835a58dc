"""`mfg sweep`."""

from pathlib import Path
from typing import Annotated

import typer

from ..experiments import sweep as sweeps
from ..experiments.sweep_file import read_sweep
from .output import note, plain_warnings

Option = typer.Option


def sweep(
    file: Annotated[Path, typer.Argument(help="A TOML file with the grid.")],
    out: Annotated[
        Path | None, Option("--out", "-o", help="The default is results/<name>.")
    ] = None,
    workers: Annotated[int | None, Option(help="Local processes; by default one per core.")] = None,
    scheduler: Annotated[str | None, Option(help="The address of a Dask scheduler.")] = None,
    retry_failed: Annotated[bool, Option("--retry-failed", help="Run again what failed.")] = False,
) -> None:
    """Run a grid of solves, or resume one. Exits with 1 if a run failed or did not converge."""
    out = out or Path("results") / file.stem
    options = {"out": out, "workers": workers, "scheduler": scheduler, "retry_failed": retry_failed}
    try:
        with plain_warnings():
            rows = sweeps.sweep(**read_sweep(file), **options)  # type: ignore[arg-type]
    except KeyboardInterrupt:
        note("Interrupted. The finished runs are saved: the same command resumes.")
        raise typer.Exit(130) from None
    errors = [row["error"] for row in rows if row["error"]]
    short = sum(bool(row["fell_short"]) for row in rows)
    print(f"{len(rows)} rows in {out / sweeps.TABLE}: {len(errors)} failed, {short} not converged.")
    for error in list(dict.fromkeys(errors))[:5]:
        note(error)
    raise typer.Exit(int(bool(errors or short)))
