"""The paper's experiments. Each returns its picture, the numbers in it, and a short summary.

GFP averages policies here, as it does in the authors' figures.
"""

import functools
import math
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from mfg_envs import make_game

from ..concepts import RE, Concept, Nash, QPiRE, QStarRE
from ..equilibrium.loop import Progress
from ..equilibrium.method import Method
from ..equilibrium.methods.gfp import GFP
from ..equilibrium.methods.gfpi import GFPI
from ..equilibrium.outcome import ConvergenceWarning
from ..equilibrium.receding import implemented, solve_receding
from ..equilibrium.solve import solve
from ..equilibrium.temperature_path import temperature_path
from ..evaluation.limit import distance
from ..plots import plot_simplex
from ..plots.canvas import legend, panels
from ..plots.solutions import FLOOR
from .csv_files import Row

_GFP = GFP(0.95, averaging="policy")
_TOL = 1e-10
_SMOOTH = (QPiRE, QStarRE, RE)


class Result(NamedTuple):
    figure: Any
    rows: list[Row]
    summary: list[Row]


def convergence(method: Method, max_iter: int) -> Result:
    """Each concept's run on each game, under the four measures."""
    smooth = [kind(1.0) for kind in _SMOOTH]
    measures = ["exploitability", *(f"distance to {concept}" for concept in smooth)]
    figure, grid = panels(3, 4, (3.3, 2.5), sharex="row")
    rows, summary = [], []
    for name, axes in zip(("sis", "random", "rps"), grid, strict=True):
        concepts: list[Concept] = [*smooth, Nash()]
        for concept, dashes in zip(concepts, ("-", "--", "-.", ":"), strict=True):
            with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
                run = solve(
                    make_game(name),
                    concept,
                    method,
                    tol=_TOL,
                    max_iter=max_iter,
                    record=["exploitability", *smooth],
                )
            label = {"game": name, "concept": type(concept).__name__}
            for ax, measure in zip(axes, measures, strict=True):
                ax.semilogy(np.maximum(run.history[measure], FLOOR), dashes, label=label["concept"])
            rows += [
                {**label, "iteration": k, **{each: run.history[each][k] for each in measures}}
                for k in range(run.iterations + 1)
            ]
            facts = ("converged", "iterations", "residual", "exploitability")
            summary.append(label | {fact: getattr(run, fact) for fact in facts})
        axes[0].set_ylabel(name)
    for top, bottom, measure in zip(grid[0], grid[-1], measures, strict=True):
        top.set_title(measure)
        bottom.set_xlabel("iteration")
    figure.legend(
        *grid[0, 0].get_legend_handles_labels(), title="run for", loc="outside right center"
    )
    figure.suptitle(f"{type(method).__name__} at temperature 1")
    return Result(figure, rows, summary)


def simplex() -> Result:
    """RPS's first choice over temperature, over the paper's range and on to the Nash end."""
    game, warm, hot = make_game("rps", horizon=7), math.exp(-0.5), math.exp(4.5)
    figure, axes = panels(1, 2, (5.2, 4.8))
    rows, summary = [], []
    for ax, coldest, title in zip(
        axes, (warm, 1e-6), ("the paper's range", "on to 1e-6"), strict=True
    ):
        paths = [
            temperature_path(game, kind(coldest), hottest=hot, spacing=0.125) for kind in _SMOOTH
        ]
        plot_simplex(paths, ax).set_title(f"First choice in RPS: {title}")
        for path in paths:
            points = [
                {"concept": path.concept, "temperature": temperature}
                | dict(zip(game.action_names, policy[0, 0], strict=True))
                | {"residual": residual, "exploitability": gain}
                for temperature, policy, residual, gain in zip(
                    path.temperatures,
                    path.policies,
                    path.residuals,
                    path.exploitabilities,
                    strict=True,
                )
            ]
            rows += points if coldest < warm else []
            summary.append(points[-1])
    return Result(figure, rows, summary)


def lookahead() -> Result:
    """How far receding-horizon QPiRE is from the full-horizon one, on the random game."""
    game, concept = make_game("random"), QPiRE(1.0)
    figure, ax = panels(1, 1, (6.5, 4.2))
    rows, summary = [], []
    for length in (1, 2, 3, 4, 5, 7, 10):
        gaps: list[float] = []

        def measure(now: Progress, length: int = length, gaps: list[float] = gaps) -> None:
            gaps.append(distance(game, implemented(now.policy, length), concept))

        solve_receding(
            game, concept, _GFP, lookahead=length, schedule="parallel", tol=1e-12, callback=measure
        )
        ax.semilogy(gaps, label=str(length))
        rows += [
            {"lookahead": length, "iteration": k, "distance": gap} for k, gap in enumerate(gaps)
        ]
        summary.append(rows[-1])
    ax.set(xlabel="iteration", ylabel="distance to the full-horizon QPiRE", title="Random game")
    legend(ax, title="lookahead")
    return Result(figure, rows, summary)


def schedules() -> Result:
    """Each window's residual under the two schedules, on RPS."""
    game = make_game("rps", horizon=10)
    figure, axes = panels(2, 1, (7.5, 2.6), sharex=True, sharey=True)
    rows, summary = [], []
    for ax, schedule in zip(axes, ("sequential", "parallel"), strict=True):
        run, first = (
            solve_receding(game, QPiRE(1.0), _GFP, lookahead=5, schedule=schedule, tol=_TOL),
            0,
        )
        for start, window in enumerate(run.windows):
            residuals = window.history["residual"]
            ax.semilogy(first + np.arange(len(residuals)), residuals, label=str(start))
            rows += [
                {"schedule": schedule, "window": start, "iteration": k, "residual": residual}
                for k, residual in enumerate(residuals, first)
            ]
            first += window.iterations if schedule == "sequential" else 0
        ax.set(title=f"RPS, horizon 10, lookahead 5: {schedule}", ylabel="residual")
        summary.append(
            {"schedule": schedule, "iterations": run.iterations, "residual": run.residual}
        )
    axes[1].set_xlabel("iteration")
    legend(axes[1], title="window")
    return Result(figure, rows, summary)


FIGURES: dict[str, Callable[[], Result]] = {
    "gfp": functools.partial(convergence, _GFP, 1000),
    "gfpi": functools.partial(convergence, GFPI(), 50),
    "simplex": simplex,
    "lookahead": lookahead,
    "schedules": schedules,
}
