"""Plots that read well in grey.

Each takes ``ax=`` and returns the figure or, with ``return_data=True``, the figure and a
DataFrame of the numbers drawn.
"""

from tohm_models.graphics._null import (
    plot_bonferroni_ratio,
    plot_null_tail,
    plot_null_traces,
    plot_upcrossings,
)
from tohm_models.graphics._results import plot_fit, plot_process

__all__ = [
    "plot_bonferroni_ratio",
    "plot_fit",
    "plot_null_tail",
    "plot_null_traces",
    "plot_process",
    "plot_upcrossings",
]
