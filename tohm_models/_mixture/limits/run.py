"""Set upper limits along a bump's search, and judge how far they can be trusted."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from tohm_models._base.problem import ScanOptions
from tohm_models._checks import check_between, warn
from tohm_models._display.tables import format_place
from tohm_models._global_test.run import depth_of
from tohm_models._mixture.fit import MISFIT
from tohm_models._mixture.limits.formulas import BANDS
from tohm_models._mixture.limits.results import UpperLimits
from tohm_models._mixture.limits.solve import COLUMNS, solve_limits
from tohm_models._mixture.problem import MixtureProblem
from tohm_models._mixture.scan.noisy import NoisyScan
from tohm_models._mixture.scan.scan import MixtureScan

# In effective background events. ``benchmarks/calibration/spectra_limits.py`` measures the errors.
FEW_EVENTS = 10


def upper_limits(problem: MixtureProblem, grid: Any, alpha: float) -> UpperLimits:
    """Return the observed and the expected limits at each grid point."""
    alpha = check_between("alpha", alpha, 0, 0.5)
    if problem.inputs.kind != "excess":
        raise ValueError(
            f"upper_limits bounds a positive yield, and this model has kind={problem.inputs.kind!r}. Build "
            "it with kind='excess'; limits on a deficit are not available."
        )
    problem.require_rows()
    scan, description = problem.scan(ScanOptions(grid=grid))
    problem.check_centres(scan.profile.subtests.params, "search" if grid is None else "grid")
    usable = scan.grid.usable
    if not usable.any():
        raise ValueError(
            "There is no limit to set: at every grid point the signal lies outside the data, or cannot be "
            "told from the background. Change the grid, the search or the signal."
        )
    solved = pd.DataFrame(solve_limits(scan.exact_profile(), alpha), description.index, COLUMNS)
    table = solved[["observed", *BANDS]].mul(problem.yields_per_count(scan.profile.subtests.params), axis=0)
    background = solved["effective_background"]
    few = (background < FEW_EVENTS).rename("few_events")
    failed = table.isna().any(axis=1) & usable
    messages = (*problem.bound_warnings(0), *_model_warnings(scan), *_point_warnings(few, failed))
    warn(messages)
    return UpperLimits(
        table=table,
        alpha=alpha,
        effective_background=background,
        few_events=few,
        warnings=messages,
        details=description.details,
        _axis_labels=description.axis_labels,
        _gaps=description.gaps,
    )


def _model_warnings(scan: MixtureScan) -> Iterator[str]:
    """Pass on those of the test's doubts about the model that bear on a limit too."""
    if isinstance(scan, NoisyScan):
        yield from scan.sparse_warnings
    process = scan.observe()
    findings = scan.check(process, depth_of(float(np.nan_to_num(process).max()), scan.law, {}))
    goodness = findings.values.get("goodness_of_fit", 1.0)
    if "rounding_step" in findings.values:
        yield from findings.warnings
    elif goodness < MISFIT:
        yield (
            f"Even with the best signal, the model does not fit the data (goodness of fit: p < {MISFIT:g}), "
            "so the limits may be too low or too high. Use a more flexible background, or a narrower support."
            + scan.best_mixture(process).bound_advice()
        )


def _point_warnings(few: pd.Series, failed: pd.Series) -> Iterator[str]:
    if few.any():
        yield (
            f"Fewer than {FEW_EVENTS} background events lie under the signal {_where(few)}. The asymptotic "
            "formulas then give limits that are too low, by about a third where there is no background. "
            "Quote only the rows where few_events is False, and use pseudo-experiments for the others."
        )
    if failed.any():
        yield (
            f"A fit failed {_where(failed)}, so limits there are NaN. Narrow the search, or simplify or "
            "bound the background."
        )


def _where(marked: pd.Series) -> str:
    places = marked.index[marked]
    first = format_place(places[0])
    span = first if len(places) == 1 else f"between {first} and {format_place(places[-1])}"
    return f"at {len(places):,} of the {len(marked):,} grid points ({span})"
