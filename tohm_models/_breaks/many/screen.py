"""Run many searches, and adjust their p-values."""

from collections.abc import Callable, Iterator
from typing import Any

import joblib
import numpy as np
import pandas as pd
from statsmodels.stats import multitest

from tohm_models._base.problem import ScanPurpose
from tohm_models._breaks.many.candidates import with_break_var, with_response
from tohm_models._breaks.many.overall import overall_pvalue
from tohm_models._breaks.many.results import Screen
from tohm_models._breaks.many.together import can_share, scan_together
from tohm_models._checks import check_choice, warn
from tohm_models._global_test.run import run_quietly
from tohm_models._inference.montecarlo.runner import in_order, make_generator
from tohm_models._inference.progress import progress_bar
from tohm_models._typing import Seed

_COLUMNS = ["theta", "statistic", "pvalue", "note"]
_FAILURES = (ValueError, TypeError, RuntimeError)


def run_screen(
    model: Any,
    columns: pd.DataFrame,
    are_responses: bool,
    *,
    adjust: str,
    rng: Seed,
    n_jobs: int | None,
    progress: bool | str,
    options: dict[str, Any],
) -> Screen:
    """Test each column. One that fails keeps its row, with the reason."""
    check_choice("adjust", adjust, tuple(multitest.multitest_alias))
    model._prepare(
        ScanPurpose(tail=True), n_jobs=n_jobs, progress=progress, **options
    )  # refuse bad options at once
    build = with_response if are_responses else with_break_var
    parts = list(_together(model, columns)) if are_responses and can_share(model, options) else []
    left = np.setdiff1d(
        np.arange(columns.shape[1]), np.concatenate([np.zeros(0, int), *(part.index for part in parts)])
    )
    entropy = make_generator(rng).integers(2**63, size=2).tolist()
    jobs = (
        joblib.delayed(_test_one)(model, build, columns.iloc[:, j], [*entropy, j], options)
        for j in left.tolist()
    )
    rows = []
    with progress_bar(progress, len(left), "search") as report:
        for row in in_order(jobs, n_jobs):
            rows.append(row)
            report(1)
    parts += [pd.DataFrame(rows, left, _COLUMNS)] if rows else []
    table = pd.concat([part.astype({"theta": object}) for part in parts]).sort_index().infer_objects()
    table.index = columns.columns

    tested = table["pvalue"].notna().to_numpy()
    pvalues = table["pvalue"].to_numpy(float)[tested]
    adjusted = np.full(len(table), np.nan)
    overall = np.nan
    if tested.any():
        adjusted[tested] = multitest.multipletests(pvalues, method=adjust)[1]
        overall = min(len(pvalues) * pvalues.min(), 1.0)
        if not are_responses:
            candidates = [build(model, column) for _, column in columns.loc[:, tested].items()]
            overall = overall_pvalue(model._searched, candidates, pvalues.min())
    table.insert(3, "adjusted", adjusted)
    if marked := int((table["note"] != "").sum()):
        warn(
            [
                f"Of {len(table):,} searches, {marked - (~tested).sum():,} failed a check and "
                f"{(~tested).sum():,} could not be tested. The table's column note says why."
            ]
        )
    return Screen(
        table=table,
        pvalue=float(overall),
        adjust=adjust,
        _model=model,
        _columns=columns,
        _are_responses=are_responses,
    )


def _test_one(
    model: Any,
    build: Callable[[Any, pd.Series], Any],
    column: pd.Series,
    entropy: list[int],
    options: dict[str, Any],
) -> tuple[Any, float, float, str]:
    try:
        one = build(model, column)
        rng = np.random.default_rng(entropy)
        test = run_quietly(
            *one._prepare(ScanPurpose(tail=True), rng=rng, n_jobs=1, progress=False, **options)
        )
    except _FAILURES as error:
        return None, np.nan, np.nan, f"Not tested. {error}"
    return test.theta, test.statistic, test.pvalue, " ".join(test.diagnostics.warnings)


def _together(model: Any, columns: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """Test the series that miss the same rows at once. Any that fail are left out, to be tried alone."""
    numeric = np.flatnonzero(
        [isinstance(dtype, np.dtype) and dtype.kind in "fiub" for dtype in columns.dtypes]
    )
    values = columns.iloc[:, numeric].to_numpy(float).T
    patterns: dict[bytes, list[int]] = {}
    for j in np.flatnonzero(~np.isinf(values).any(axis=1)).tolist():
        patterns.setdefault(np.isnan(values[j]).tobytes(), []).append(j)
    for group in patterns.values():
        keep = ~np.isnan(values[group[0]])
        # Any response with noise sets the design up.
        noise = np.where(keep, np.random.default_rng(0).normal(size=len(keep)), np.nan)
        try:
            table = scan_together(with_response(model, pd.Series(noise)), values[group][:, keep])
        except _FAILURES:
            continue
        yield table.set_axis(numeric[group]).dropna(subset="pvalue")
