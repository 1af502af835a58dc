"""The `mfg` command."""

import atexit
import gc
import sys
import traceback
from importlib import metadata
from typing import Annotated

import typer

from ..experiments.user_files import USER_FILES, fresh_imports
from . import demo, finite, fitting, paper, solving, sweeping

_MISTAKES = (ValueError, TypeError, OSError, MemoryError, ImportError, FloatingPointError)

app = typer.Typer(
    help="Solve mean field games, and check the results among N agents.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for _command in (
    *(demo.demo, solving.games, solving.solve, solving.plot),
    *(finite.validate, fitting.fit, paper.reproduce, sweeping.sweep),
):
    app.command()(_command)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"mfg-toolkit {metadata.version('mfg-toolkit')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    pass


def main(arguments: list[str] | None = None) -> None:
    """Run `mfg`. It exits with 1 if a result fell short, and with 2 for a mistake in the input."""
    atexit.register(gc.freeze)  # Python would spend a tenth of a short run collecting Numba.
    try:
        with fresh_imports():
            app(arguments, prog_name="mfg")
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        places = [f"{f.filename}, line {f.lineno}" for f in frames if f.filename in USER_FILES]
        if isinstance(error, SyntaxError) and error.filename:
            message = f"{error.filename}, line {error.lineno}: {error.msg}"
        elif places:
            message = f"{places[-1]}: {type(error).__name__}: {error}"
        elif isinstance(error, OSError) and error.filename:
            message = f"{error.filename}: {error.strerror}."
        elif isinstance(error, _MISTAKES):
            message = str(error)
        else:
            raise
        print(f"Error: {message}", file=sys.stderr)
        sys.exit(2)
