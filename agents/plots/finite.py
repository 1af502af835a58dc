"""Pictures of a policy among N agents."""

from typing import TYPE_CHECKING

import numpy as np

from ..evaluation.finite.validation import Validation
from .canvas import axes_or_new, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_finite_gap(validation: Validation, ax: "Axes | None" = None) -> "Axes":
    """One agent's gain from deviating against N, with its band, beside the limit's."""
    ax, sizes, gaps = axes_or_new(ax), np.array(validation.n_agents, float), validation.gaps
    lower = np.array([gap.lower for gap in gaps])
    exact = np.array([gap.upper is not None for gap in gaps])
    bands = np.array(
        [gap.interval if gap.upper is None else (gap.lower, gap.upper) for gap in gaps]
    )
    ax.fill_between(sizes, *bands.T, color="C0", alpha=0.15, linewidth=0)
    ax.plot(sizes, lower, color="C0", linewidth=1)
    for chosen, marker, label in (
        (exact, "s", "exact bounds"),
        (~exact, "o", "sampled, 95% interval"),
    ):
        if chosen.any():
            reach = abs(bands[chosen].T - lower[chosen])
            ax.errorbar(
                sizes[chosen],
                lower[chosen],
                reach,
                fmt=marker,
                color="C0",
                capsize=4,
                markersize=4,
                label=label,
            )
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
    ax.legend(fontsize="small")
    return ax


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
    ax.legend(fontsize="small")
    return ax
