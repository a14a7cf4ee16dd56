"""Pictures of a result. They need matplotlib, draw on `ax` or a new figure, and return the axes."""

from infhs.plots._codata import plot_codata
from infhs.plots._convergence import plot_convergence, plot_traces
from infhs.plots._features import plot_coefficients, plot_dss_path, plot_signals
from infhs.plots._held_out import plot_held_out, plot_panel_sizes

__all__ = [
    "plot_codata",
    "plot_coefficients",
    "plot_convergence",
    "plot_dss_path",
    "plot_held_out",
    "plot_panel_sizes",
    "plot_signals",
    "plot_traces",
]
