"""What the summary of a fit says of its breaks."""

import numpy as np
import pandas as pd

from tohm_models._base.report import frame_table
from tohm_models._breaks.fit.fit import BreakFit
from tohm_models._breaks.inputs.read import BreakInputs
from tohm_models._display.tables import Table, format_place, format_pvalue
from tohm_models._typing import Array

UNSEEN_EFFECTS = (
    "Clusters that contain the absorbed groups cannot show the error in their effects, so intervals for the "
    "intercept and for predictions are far too narrow. For those, fit with cov_type='HC3'."
)


def break_facts(inputs: BreakInputs, fit: BreakFit) -> list[tuple[str, str]]:
    """Return the labelled rows that head the summary."""
    where = ("Breaks", str(inputs.n_breaks))
    if inputs.n_breaks == 1:
        where = ("Break at", format_place(inputs.theta_label(inputs.thetas_in(fit.params)[0])))
    if inputs.adapter is not None:
        return [*fit.details, ("Kind", inputs.kind.name), ("Break variable", inputs.axis.name), where]
    quality = (
        ("Deviance", f"{fit.deviance:.5g}") if fit.rsquared is None else ("R-squared", f"{fit.rsquared:.3f}")
    )
    return [
        *fit.details,
        ("Kind", inputs.kind.name),
        ("Break variable", inputs.axis.name),
        where,
        ("Df Residuals", f"{fit.df_resid:,}"),
        quality,
    ]


def regimes_table(regimes: pd.DataFrame, alpha: float) -> Table:
    """Lay out the result of `regimes`."""
    regimes = regimes.rename(columns={"lower": f"[{alpha / 2:g}", "upper": f"{1 - alpha / 2:g}]"})
    return frame_table(regimes.set_axis([f"{term}, regime {side}" for side, term in regimes.index]))


def break_notes(
    inputs: BreakInputs, fit: BreakFit, pieces: list[Array], alpha: float, pvalue_note: str
) -> list[str]:
    """Return the paragraphs on the breaks, given the pieces of each one's confidence set."""
    if not inputs.n_breaks:
        return ["This model has no break."]
    notes = [f"{'In this model' if inputs.n_breaks == 1 else 'At each break,'} {inputs.change}."]
    for j in inputs.absorbed_regressors:
        notes.append(
            f"The effects absorb {inputs.exog_names[j]}, so its coefficient is set to 0: only xi is known."
        )
    if inputs.are_given(inputs.thetas_in(fit.params)).all():
        given = "break was" if inputs.n_breaks == 1 else "breaks were"
        return [*notes, f"The {given} given, not searched for, so the p-values are the usual ones."]
    if inputs.kind.is_partly_tested:
        notes.append("The break is that of the best fit, which the terms that are not tested help to place.")

    def place(theta: float) -> str:
        return format_place(inputs.theta_label(theta))

    intervals = np.array([(own[0, 0], own[-1, 1]) for own in pieces])
    span = "between {} and {}" if inputs.axis.levels else "[{}, {}]"
    spans = [span.format(place(low), place(high)) for low, high in intervals]
    level = f"{100 * (1 - alpha):g}%"
    spans = [
        f"{span}, in {len(own)} pieces" if len(own) > 1 else span
        for span, own in zip(spans, pieces, strict=True)
    ]
    if inputs.n_breaks == 1:
        notes += [f"The {level} interval for the break is {spans[0]}.", pvalue_note]
    else:
        listed = "; ".join(map("{} {}".format, map(place, inputs.thetas_in(fit.params)), spans))
        notes += [f"The breaks, with {level} intervals, are {listed}.", _several_pvalues(fit)]
    if fit.baselines:
        notes.append("The regimes' intervals ignore the search.")
    notes += [f"Warning: {text}" for text in fit.interval_warnings]
    if fit.effects is not None and fit.effects.within_clusters:
        notes.append(f"Note: {UNSEEN_EFFECTS}")
    if set(intervals.ravel()) & set(fit.limits):
        notes.append(
            "Note: the interval reaches an end of the search or of the data, so the break may lie "
            "beyond it, or not exist."
        )
    axis = inputs.theta_axis
    if axis.origin is not None:
        notes.append(f"Note: in the table, theta counts {axis.unit} from {format_place(axis.origin)}.")
    if axis.levels:
        notes.append(f"Note: in the table, theta counts the categories from {axis.levels[0]}, which is 0.")
    return notes


def _several_pvalues(fit: BreakFit) -> str:
    bound = fit.search_log_pvalue
    if bound is None or pd.isna(bound):
        return (
            "Note: xi has no p-values above, since the best fit with one break fewer leaves no place to test "
            "for another. Lower trim or min_size."
        )
    return (
        "The p-value of each xi allows for the search: it is the larger of its own (local_pvalues) and "
        f"that, {format_pvalue(bound)}, for one break fewer. So one break too many hides them all: "
        "select_breaks() finds the number."
    )
