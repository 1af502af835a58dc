"""Pictures of a policy among N agents."""

from typing import TYPE_CHECKING

import numpy as np

from mfg_envs.base.arrays import Floats

from ..evaluation.finite.validation import Validation
from .canvas import axes_or_new, legend, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_finite_gap(validation: Validation, ax: "Axes | None" = None) -> "Axes":
    """One agent's gain from deviating against N, with what is known of it, beside the limit's."""
    ax, sizes, gaps = axes_or_new(ax), np.array(validation.n_agents, float), validation.gaps
    lower = np.array([gap.lower for gap in gaps])
    bands = np.array([(gap.interval[0], (gap.upper_interval or gap.interval)[1]) for gap in gaps])
    kinds = [
        "lower bound only, 95%"
        if gap.upper is None
        else "both bounds, 95%"
        if gap.episodes
        else "exact"
        if gap.lower == gap.upper
        else "exact bounds"
        for gap in gaps
    ]
    _with_bars(ax, sizes, lower, bands, kinds)
    for i, name in enumerate(gaps[0].by_population, 1):
        ax.plot(
            sizes,
            [gap.by_population[name].lower for gap in gaps],
            ".:",
            color=f"C{i}",
            label=literal(name),
        )
    ax.axhline(gaps[0].limit, color="black", linestyle="--", label="limit")
    ax.set(xscale="log", xlabel="agents, N", ylabel="gain from deviating")
    legend(ax)
    return ax


def plot_finite_distance(validation: Validation, ax: "Axes | None" = None) -> "Axes":
    """The distance from the policy to its concept's response among N agents, against N."""
    if not (found := validation.distances):
        raise ValueError(
            "This validation has no distances: give validate a concept with a temperature."
        )
    ax, distances = axes_or_new(ax), np.array([each.distance for each in found])
    kinds = ["sampled, 95%" if each.episodes else "exact" for each in found]
    _with_bars(
        ax,
        np.array(validation.n_agents, float),
        distances,
        np.array([each.interval for each in found]),
        kinds,
    )
    ax.set(xscale="log", xlabel="agents, N", ylabel="distance from the response")
    ax.set_yscale("log" if distances.min() > 0 else "linear")
    legend(ax)
    return ax


def _with_bars(ax: "Axes", sizes: Floats, middles: Floats, bands: Floats, kinds: list[str]) -> None:
    ax.plot(sizes, middles, color="C0", linewidth=1)
    for kind in dict.fromkeys(kinds):
        own = np.equal(kinds, kind)
        marker = "^" if "only" in kind else "o" if "95%" in kind else "s"
        reach = abs(bands[own].T - middles[own])
        ax.errorbar(
            sizes[own],
            middles[own],
            reach,
            fmt=marker,
            color="C0",
            capsize=4 if reach.any() else 0,
            markersize=5,
            label=kind,
        )


def plot_flow_error(validation: Validation, ax: "Axes | None" = None) -> "Axes":
    """The distance of the empirical flow from the limit's against N, with its fitted rate."""
    ax, sizes, errors = (
        axes_or_new(ax),
        np.array(validation.n_agents, float),
        validation.flow_errors,
    )
    ax.plot(sizes, errors, "o", label="simulated")
    if (rate := validation.flow_rate) is not None:
        used = errors > 0
        level = np.exp(np.mean(np.log(errors[used] / sizes[used] ** rate)))
        ax.plot(sizes, level * sizes**rate, "k--", label=f"fit: $N^{{{rate:.2f}}}$")
        ax.set_yscale("log")
    ax.set(xscale="log", xlabel="agents, N", ylabel="L1 error of the flow")
    legend(ax)
    return ax
