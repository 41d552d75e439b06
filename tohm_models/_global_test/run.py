"""Put a scan and a method together into a test, or into a table of null tails."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from tohm_models._checks import warn
from tohm_models._global_test.description import Description
from tohm_models._global_test.diagnostics import diagnose, method_warnings, simulation_warnings
from tohm_models._global_test.record import ROWS
from tohm_models._global_test.results import TOHMResults
from tohm_models._inference.analytic import bounds
from tohm_models._inference.analytic.upcrossings import Excursions
from tohm_models._inference.grid import Grid
from tohm_models._inference.laws import LocalLaw, sigma_from_log_pvalue
from tohm_models._inference.methods import GlobalTail, Method
from tohm_models._inference.montecarlo.estimate import (
    AVERAGE,
    EXPONENTIAL,
    FUNCTIONALS,
    LEVELS,
    Averages,
    AverageTails,
    Estimate,
    tabulate,
)
from tohm_models._inference.protocol import CheckLevel, Findings, Scan
from tohm_models._typing import Array

_TIE = 1e-11  # ties within rounding go to the first point, so that units and platforms agree on theta
_AGREEING = 1.15  # a bootstrap's critical value, over the cheap method's
_NOT_COMPUTED = Estimate(np.nan, np.nan)


def run_test(scan: Scan, description: Description, method: Method) -> TOHMResults:
    """Scan the data, test its maximum, and warn once."""
    test = run_quietly(scan, description, method)
    warn(test.diagnostics.warnings)
    return test


def run_quietly(scan: Scan, description: Description, method: Method) -> TOHMResults:
    """Do the same, but leave the warnings in the diagnostics."""
    grid = scan.grid
    law = scan.law
    process = scan.observe()
    folded = law.fold(process[grid.usable])
    if np.isnan(folded).all():
        raise RuntimeError(
            "The fit failed at every grid point. Narrow the search, or simplify or bound the model."
        )
    statistic = float(np.nanmax(folded))
    averages = _averages(process, grid, law) if description.averages else None
    tail = method.global_tail(statistic, averages)
    findings = scan.check(process, depth_of(statistic, law, tail.critical_values))
    if (fallback := method.fallback(findings)) is not None:
        tail = _beside(fallback.global_tail(statistic, averages), tail, statistic)
    return build_results(process, grid, law, tail, findings, description, averages)


def _beside(bootstrap: GlobalTail, cheap: GlobalTail, statistic: float) -> GlobalTail:
    """Keep the cheap method's results too, and its deeper critical values unless the samples refute them."""
    resolved = bootstrap.critical_values
    are_low = any(
        value > _AGREEING * cheap.critical_values.get(label, np.inf) for label, value in resolved.items()
    )
    highest = max(resolved.values(), default=-np.inf)
    borrowed = {}
    for label, value in cheap.critical_values.items():
        agrees = (statistic >= value) == (bootstrap.estimate.log_p <= np.log(LEVELS[label]))
        if (
            label not in resolved
            and value > highest
            and not are_low
            and (agrees or bootstrap.estimate.upper_bound)
        ):
            borrowed[label] = value
    known = resolved | borrowed
    critical_values = {label: known.get(label, np.nan) for label in cheap.critical_values}
    return replace(
        bootstrap, critical_values=critical_values, replaced=replace(cheap, critical_values=borrowed)
    )


def null_tail(scan: Scan, description: Description, method: Method, c: Any) -> pd.DataFrame:
    """Return the global p-value at each threshold."""
    thresholds = _read_thresholds(c)
    law = scan.law
    can_be_negative = law.signed and law.tails == 1
    folded = (thresholds if can_be_negative else np.maximum(thresholds, 0.0)).tolist()
    tails = method.tails(folded)
    findings = scan.check(observed_if_any(scan), depth_of(thresholds.max(), law, tails.critical_values))
    if (fallback := method.fallback(findings)) is not None:
        method = fallback
        tails = fallback.tails(folded)
    deepest = Estimate(min(found.log_p for found in tails.suprema))
    messages = [*description.warnings, *method_warnings(method.name, deepest, findings)]
    if method.excursions is not None:
        messages += method.excursions.warnings
    simulated = [text for found in tails.suprema for text in simulation_warnings(found, findings)]
    messages += simulated[-1:]  # one is enough: they share their remedy
    bounded = [f"{c:g}" for c, found in zip(thresholds, tails.suprema, strict=True) if found.upper_bound]
    if bounded and len(thresholds) > 1:
        messages.append(f"The rows that are upper bounds are those at c = {', '.join(bounded)}.")
    warn(messages)
    return pvalue_table(tails.suprema, pd.Index(thresholds, name="c"))


def observed_if_any(scan: Scan) -> Array | None:
    """Return the data's process, whose maximum the checks look at; a tail exists even where it does not."""
    try:
        process = scan.observe()
    except ValueError:
        return None
    return None if np.isnan(process[scan.grid.usable]).all() else process


def _read_thresholds(c: Any) -> Array:
    try:
        thresholds = np.atleast_1d(np.asarray(c, dtype=float))
    except (TypeError, ValueError):
        thresholds = np.array([np.nan])
    if thresholds.ndim != 1 or not len(thresholds) or not np.isfinite(thresholds).all():
        raise ValueError(f"c must be a finite number or a flat array of them, not {c!r}.")
    return thresholds


def depth_of(c: float, law: LocalLaw, critical_values: dict[str, float]) -> CheckLevel:
    """Judge an approximation at the statistic, but no lower than 5 % and no deeper than 5 sigma."""

    def critical(label: str) -> float:
        if label in critical_values:
            return critical_values[label]
        return float(law.threshold(np.log(LEVELS[label])))

    low = critical("5%")
    high = max(critical("5 sigma"), low)
    return CheckLevel(c_5pct=float(law.to_squared(low)), c=float(law.to_squared(np.clip(c, low, high))))


def build_results(
    process: Array,
    grid: Grid,
    law: LocalLaw,
    tail: GlobalTail,
    findings: Findings,
    description: Description,
    averages: Averages | None = None,
) -> TOHMResults:
    """Add the closed-form p-values and the diagnostics to the method's own."""
    folded = np.where(grid.usable, law.fold(process), np.nan)
    statistic = float(np.nanmax(folded))
    best = int(np.argmax(folded >= statistic - _TIE * abs(statistic)))
    places = description.index if description.places is None else description.places

    rows = {} if tail.infinite_variance else _closed_forms(statistic, process, grid, law, tail.excursions)
    if tail.replaced is not None:
        rows[ROWS[tail.replaced.method]] = tail.replaced.estimate
    rows[ROWS[tail.method]] = tail.estimate

    diagnostics = diagnose(process, grid, tail, findings, at_edge=statistic > 0 and _is_at_edge(best, grid))
    warnings = description.warnings
    if tail.excursions is not None:
        warnings += tail.excursions.warnings
    warnings += diagnostics.warnings
    functionals = None
    if averages is not None:
        statistics = [float(law.to_squared(statistic)), *averages]
        functionals = partial(_functionals_table, statistics, tail.estimate, tail.averages)

    return TOHMResults(
        statistic=statistic,
        theta=places[best : best + 1].tolist()[0] if grid.shape else None,
        process=pd.Series(process, index=description.index, name=description.process_name),
        pvalues=pvalue_table(rows.values(), list(rows)),
        functionals=functionals,
        critical_values=pd.Series(tail.critical_values, dtype=float),
        method=tail.method,
        law=law.law,
        alternative=law.alternative,
        **_excursion_fields(tail.excursions),
        tube_length=None if tail.steps is None else float(tail.steps.sum()),
        diagnostics=replace(diagnostics, warnings=warnings),
        title=description.title,
        null_hypothesis=description.null_hypothesis,
        alternative_hypothesis=description.alternative_hypothesis,
        details=description.details,
        _axis_labels=description.axis_labels,
        _gaps=description.gaps,
    )


def pvalue_table(estimates: Iterable[Estimate], index: Any) -> pd.DataFrame:
    """Return the columns of `TOHMResults.pvalues`."""
    log_p, error = np.array([(found.log_p, found.relative_error) for found in estimates]).T
    p = np.exp(log_p)
    columns = {"pvalue": p, "log_pvalue": log_p, "sigma": sigma_from_log_pvalue(log_p), "mc_se": p * error}
    return pd.DataFrame(columns, index)


def _closed_forms(
    statistic: float, process: Array, grid: Grid, law: LocalLaw, excursions: Excursions | None
) -> dict[str, Estimate]:
    log_bonferroni = bounds.log_bonferroni(law, statistic, int(grid.usable.sum()))
    if grid.refined and excursions is not None:
        # A point that the data chose stands for the whole continuum, not for one sub-test.
        log_bonferroni = max(log_bonferroni, excursions.bound.tail(statistic).log_p)
    rows = {"local": Estimate(float(law.log_tail(statistic))), "bonferroni": Estimate(log_bonferroni)}
    if grid.smooth and len(grid.shape) == 1:
        path = process[grid.usable & ~np.isnan(process)]
        # The observed path says too little of a length that the grid does not follow.
        least_length = 0.0 if grid.arc_lengths is None else float(grid.arc_lengths.sum())
        rows["davies"] = Estimate(bounds.log_davies(law, path, least_length))
    if excursions is not None:
        rows["tohm"] = excursions.bound.tail(statistic)
    return rows


def _is_at_edge(point: int, grid: Grid) -> bool:
    """Tell whether a point is the first or the last usable one, along an axis that has several."""
    if not grid.shape:
        return False
    peak = np.unravel_index(point, grid.shape)
    usable = np.unravel_index(grid.points, grid.shape)
    return any(
        np.ptp(positions) > 0 and position in (positions.min(), positions.max())
        for position, positions in zip(peak, usable, strict=True)
    )


def _averages(process: Array, grid: Grid, law: LocalLaw) -> Averages:
    squared = law.to_squared(law.fold(process[grid.usable]))
    return Averages(*tabulate(squared[None])[0, [AVERAGE, EXPONENTIAL]])


def _functionals_table(
    statistics: list[float], supremum: Estimate, averages: AverageTails | None
) -> pd.DataFrame:
    estimates = [supremum, *(averages() if averages else (_NOT_COMPUTED, _NOT_COMPUTED))]
    table = pvalue_table(estimates, FUNCTIONALS)
    table.insert(0, "statistic", statistics)
    return table.assign(upper_bound=[bool(found.upper_bound) for found in estimates])


def _excursion_fields(excursions: Excursions | None) -> dict[str, Any]:
    if excursions is None:
        return {"c0": None, "expected_upcrossings": None, "expected_upcrossings_se": None}
    return {
        "c0": _number_or_pair(excursions.levels),
        "expected_upcrossings": _number_or_pair(excursions.means),
        "expected_upcrossings_se": _number_or_pair(excursions.errors),
    }


def _number_or_pair(values: Array) -> float | tuple[float, ...]:
    return float(values[0]) if len(values) == 1 else tuple(values.tolist())
