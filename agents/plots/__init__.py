"""Pictures. Each function draws on the Matplotlib axes `ax`, or on new ones, and returns them."""

from .estimation import plot_profile, plot_shares
from .finite import plot_finite_distance, plot_finite_gap, plot_flow_error
from .simplex import plot_simplex
from .solutions import plot_convergence, plot_crowd, plot_flow, plot_policy

__all__ = [
    "plot_convergence",
    "plot_crowd",
    "plot_finite_distance",
    "plot_finite_gap",
    "plot_flow",
    "plot_flow_error",
    "plot_policy",
    "plot_profile",
    "plot_shares",
    "plot_simplex",
]
