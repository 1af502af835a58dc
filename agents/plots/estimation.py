"""Pictures of a fit to observed choices."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ..estimation.fitted import Fit
from .canvas import axes_or_new, legend, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ACTIONS, _MOST_DOTS = 8, 5000


def plot_profile(
    fitted: Fit, ax: "Axes | None" = None, *, name: str | None = None, values: Any = None
) -> "Axes":
    """The profile log-likelihood of one fitted value, by default the first, with its interval.

    `values` says where to compute it, as in `Fit.profile`.
    """
    from scipy.special import ndtri

    if not fitted.intervals:
        raise ValueError("Nothing was fitted: the temperature was held, and there were no params.")
    name = name or next(iter(fitted.intervals))
    where, heights = fitted.profile(name, values)
    ax, best = axes_or_new(ax), fitted.params.get(name, fitted.temperature)
    ax.plot(where, heights - fitted.log_likelihood)
    ax.plot(best, 0, "o", color="C0", label=f"estimate {best:.4g}")
    ax.axhline(-(ndtri((1 + fitted.confidence) / 2) ** 2) / 2, color="0.4", linestyle=":")
    span = np.clip(fitted.intervals[name], min(where[0], best), max(where[-1], best))
    ax.axvspan(
        *span, color="C0", alpha=0.12, linewidth=0, label=f"{100 * fitted.confidence:g}% interval"
    )
    if name == "temperature" and where[-1] > 8 * where[0]:
        ax.set_xscale("log")
    else:
        ax.locator_params(axis="x", nbins=6)
    ax.set(xlabel=literal(name), ylabel="log-likelihood, less its peak")
    legend(ax)
    return ax


def plot_shares(fitted: Fit, ax: "Axes | None" = None) -> "Axes":
    """Each action's observed share of a step and state's choices, against its predicted one.

    A dot's area grows with those choices. With two actions, only the first is drawn.
    """
    ax, totals = axes_or_new(ax), [counts.sum(axis=2) for counts in fitted.counts]
    every = np.sort(np.concatenate([each.ravel() for each in totals]))
    dots: dict[str, list[np.ndarray]] = {}
    for counts, total, solution in zip(fitted.counts, totals, fitted.solutions, strict=True):
        seen, names = (
            (total > 0) & (total >= every[-min(_MOST_DOTS, every.size)]),
            solution.action_names,
        )
        for u, name in enumerate(names[:1] if len(names) == 2 else names):
            columns = [solution.policy[seen, u], counts[seen, u] / total[seen], total[seen]]
            dots.setdefault(name if len(names) <= _MOST_ACTIONS else "any action", []).append(
                np.array(columns)
            )
    for name, parts in dots.items():
        predicted, observed, sizes = np.hstack(parts)
        ax.scatter(
            predicted,
            observed,
            4 + 70 * sizes / every[-1],
            alpha=0.6,
            linewidths=0,
            label=literal(name),
        )
    low, high = min(ax.get_xlim()[0], ax.get_ylim()[0]), max(ax.get_xlim()[1], ax.get_ylim()[1])
    ax.plot([low, high], [low, high], "k--", linewidth=1, zorder=0)
    ax.set(xlabel="predicted share", ylabel="observed share", xlim=(low, high), ylim=(low, high))
    legend(ax)
    return ax
