"""The plot of a test."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from tohm_models._checks import check_choice
from tohm_models._display.axes import LEGEND_ABOVE, finish, get_axes, scan_labels, shade_gaps
from tohm_models._display.process import GLOBAL, LOCAL, draw_line, draw_map
from tohm_models._display.pvalues import draw_pvalues
from tohm_models._display.tables import format_place
from tohm_models._display.uncertainty import peak_widths, round_places
from tohm_models._global_test.record import Record
from tohm_models._inference.laws import LocalLaw
from tohm_models._inference.montecarlo.estimate import LEVELS
from tohm_models._typing import Array

_STEP = "the last value of the first regime."  # ends the hypothesis of a jump or a regime


def draw(test: Record, ax: Any, return_data: bool, scale: str) -> Any:
    """Draw the test on the scale of its statistic, or of its local p-value."""
    if check_choice("scale", scale, ("statistic", "pvalue")) == "pvalue":
        return _draw_pvalues(test, ax, return_data)
    return _draw_process(test, ax, return_data)


def _draw_pvalues(test: Record, ax: Any, return_data: bool) -> Any:
    process = test.process
    if process.index.nlevels > 1:
        raise ValueError("scale='pvalue' needs a search over one parameter. Leave it out to draw a map.")
    if test.diagnostics.infinite_variance:
        raise ValueError(
            "scale='pvalue' needs the law of one sub-test, which does not hold here: the score has infinite "
            "variance. Leave it out."
        )
    ax = get_axes(ax)
    law = LocalLaw.of(test.law, test.alternative)
    folded = law.fold(process.to_numpy())
    log_pvalues = pd.Series(_log_pvalues(law, folded), process.index)
    data = pd.DataFrame(
        {
            "pvalue": np.exp(log_pvalues),
            "log_pvalue": log_pvalues,
            "sigma": np.maximum(-special.ndtri_exp(log_pvalues), 0),
        }
    )
    critical = _thresholds(test, law).get(GLOBAL)
    label = f"smallest, at {_place(test, law)}"
    log_global = None if critical is None else float(law.log_tail(critical))
    draw_pvalues(ax, log_pvalues, log_global, peak=int(np.nanargmax(folded)), label=label)
    shade_gaps(ax, test._gaps)
    return finish(
        ax,
        scan_labels(process.index, test._axis_labels)[0],
        "local p-value",
        data,
        return_data,
        **LEGEND_ABOVE,
    )


def _log_pvalues(law: LocalLaw, folded: Array) -> Array:
    """Return the local p-values. Where a one-sided law steps from a half to one, the half is usual."""
    failed = np.isnan(folded)
    values = np.where(failed, 0.0, folded)
    logs = law.log_tail(values)
    if not law.signed:
        logs = np.minimum(logs, np.log(law.tail_weight))
    return np.where(failed, np.nan, logs)


def _draw_process(test: Record, ax: Any, return_data: bool) -> Any:
    """Draw the process with its maximum and its 5 % thresholds: a line, or a map for more parameters."""
    ax = get_axes(ax)
    law = LocalLaw.of(test.law, test.alternative)
    process = test.process
    folded = law.fold(process.to_numpy())
    thresholds = _thresholds(test, law)
    data = process.to_frame("process").assign(**thresholds)
    labels = scan_labels(process.index, test._axis_labels)
    label = f"maximum, at {_place(test, law)}"
    if process.index.nlevels > 1:
        heights = pd.Series(folded, process.index, name=process.name)
        draw_map(ax, heights, thresholds, peak=test.theta, label=label)
        shade_gaps(ax, test._gaps)
        return finish(ax, labels[0], labels[1], data, return_data, **LEGEND_ABOVE)
    draw_line(ax, process, thresholds, signs=_signs(law), peak=int(np.nanargmax(folded)), label=label)
    shade_gaps(ax, test._gaps)
    return finish(ax, labels[0], process.name, data, return_data)


def _place(test: Record, law: LocalLaw) -> str:
    """Round the place to the width of its peak.

    That of a step stays whole: a test does not hold the other observed values, as which it might read.
    """
    if test.theta is None or test.alternative_hypothesis.endswith(_STEP):
        return format_place(test.theta)
    heights = law.to_squared(law.fold(test.process.to_numpy()))
    return round_places(test.theta, peak_widths(pd.Series(heights, test.process.index)))


def _thresholds(test: Record, law: LocalLaw) -> dict[str, float]:
    thresholds = {}
    if not test.diagnostics.infinite_variance:
        thresholds[LOCAL] = float(law.threshold(np.log(LEVELS["5%"])))
    if "5%" in test.critical_values.dropna():
        thresholds[GLOBAL] = float(test.critical_values["5%"])
    return thresholds


def _signs(law: LocalLaw) -> tuple[int, ...]:
    """Return the directions in which the process counts against the null."""
    if law.tails == 2:
        return (1, -1)
    return (-1,) if law.alternative == "smaller" else (1,)
