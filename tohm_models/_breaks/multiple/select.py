"""Choose the number of breaks, by tests or by Schwarz's criterion."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tohm_models._base.problem import ScanOptions
from tohm_models._breaks.covariance import read_sandwich
from tohm_models._breaks.fit.maximum import FitAt, fit_at
from tohm_models._breaks.inputs.read import MOST_BREAKS
from tohm_models._breaks.multiple.episodes import scan_for_any
from tohm_models._breaks.multiple.locate import Locator
from tohm_models._breaks.multiple.scan import counted, one_fewer, scan_for_one_more
from tohm_models._breaks.problem import BreakProblem
from tohm_models._breaks.scan.grid import default_grid
from tohm_models._breaks.scan.scan import BreakScan, build_scan
from tohm_models._checks import Unsupported, check_between, check_choice, check_count
from tohm_models._global_test.description import Description
from tohm_models._global_test.results import TOHMResults
from tohm_models._inference.progress import check_progress
from tohm_models._regression.covariance.read import read_cov_type
from tohm_models._regression.covariance.sandwich import Sandwich

_USUAL_MOST = 5
_DECISIVE_BIC = 10  # Kass and Raftery's (1995) very strong evidence


class Request(NamedTuple):
    """The options of a choice, checked."""

    most: int
    criterion: str
    alpha: float
    fit_options: ScanOptions


def read_request(
    locator: Locator, max_breaks: Any, criterion: Any, alpha: Any, options: dict[str, Any]
) -> Request:
    """Check the arguments of `select_breaks`, before any break is sought."""
    check_choice("criterion", criterion, ("test", "bic"))
    for name in ("grid", "alternative"):
        if options.get(name) is not None:
            raise Unsupported(
                f"{name} does not apply: the breaks are fitted anywhere, with any sign. Leave it out."
            )
    progress = options.get("progress", "auto")
    check_progress(progress)
    cov_type = read_cov_type(options["cov_type"])
    if max_breaks is None:
        most = max(len(locator.spacing.packed(_USUAL_MOST)), 1)
    else:
        most = check_count("max_breaks", max_breaks, 1, MOST_BREAKS)
        locator.spacing.check("max_breaks", most)
    fit_options = ScanOptions(cov_type=cov_type, cov_kwds=options.get("cov_kwds"), progress=progress)
    return Request(most, criterion, check_between("alpha", alpha, 0, 1), fit_options)


def scan_in_sequence(locator: Locator, count: int, options: ScanOptions) -> tuple[BreakScan, Description]:
    """Return the scan that decides whether there are at least `count` breaks."""
    problem = locator.problem
    if count > 1:
        scan, description = scan_for_one_more(locator, count, options)
    elif problem.inputs.kind.divides_rows:
        return scan_for_any(problem, locator.spacing, options)
    else:
        scan, description = build_scan(problem, options, partial(default_grid, problem))
    return scan, replace(description, averages=False)


class Selection(NamedTuple):
    """A number of breaks, with the evidence for each number."""

    n_breaks: int
    table: pd.DataFrame
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    bounded: tuple[int, ...]  # the rows whose p-value the samples only bound


def select(locator: Locator, request: Request, test: Callable[[int], TOHMResults]) -> Selection:
    """Fit each number of breaks, and test up to one more than is chosen. `test` takes the larger number."""
    most, criterion, alpha, options = request
    tests = {1: test(1)}  # first, since it checks the options
    locator.find(most, options.progress)
    table = _fits(locator, most, options)
    most = len(table) - 1
    by_bic = int(table["bic"].idxmin())
    chosen = 0
    notes = []
    for count in range(1, most + 1):
        if count > 1 and one_fewer(locator, count, options.progress) is None:
            notes.append(
                f"Note: the tests stop at {counted(count - 1)}, since no segment is long enough for "
                "another. A lower trim or min_size lets them go on."
            )
            break
        tests[count] = found = tests.get(count) or test(count)
        table.loc[count, ["statistic", "pvalue"]] = found.statistic, found.pvalue
        if not (found.pvalue <= alpha if criterion == "test" else count <= by_bic):
            break
        chosen = count
    warnings = _warnings(tests)
    if criterion == "bic":
        chosen = by_bic
        if options.cov_type in ("HAC", "cluster") and (table["pvalue"][: chosen + 1] > alpha).any():
            warnings += (
                "The tests do not support all the breaks that the BIC chose. With "
                f"cov_type={options.cov_type!r}, fitted breaks hide dependence, so the BIC may find breaks "
                "in noise. Use criterion='test'.",
            )
    elif locator.problem.inputs.ar and table.at[chosen, "bic"] > table.at[by_bic, "bic"] + _DECISIVE_BIC:
        warnings += (
            f"The tests stop at {counted(chosen)}, but the BIC clearly prefers {counted(by_bic)}. With too "
            "few breaks, AR errors can absorb the others, and leave a test no power. See criterion='bic'.",
        )
    bounded = tuple(count for count, found in tests.items() if found.diagnostics.upper_bound)
    if bounded:
        rows = " and ".join(map(str, bounded))
        notes.append(f"Note: the samples give only an upper bound on the p-value in row {rows}.")
    if chosen == most:
        notes.append("Note: that is the most that were tried, so there may be more.")
    return Selection(chosen, table, warnings, tuple(notes), bounded)


def _fits(locator: Locator, most: int, options: ScanOptions) -> pd.DataFrame:
    """Each break's gain enters the BIC over the inflation of xi's variance, as in the tests."""
    rows: list[tuple[Any, ...]] = []
    sandwich = read_sandwich(locator.problem, options.cov_type, options.cov_kwds, locator.problem.data)
    deviance = 0.0
    for count in range(most + 1):
        if (thetas := locator.find(count) if count > 1 else locator.require(count)) is None:
            break
        problem = locator.problem.with_breaks(count)
        inputs = problem.inputs
        found = fit_at(problem, thetas)
        llf = problem.regression.llf(found.estimate)
        deviance = (
            deviance - 2 * (llf - rows[-1][1]) / _inflation(problem, found, sandwich) if rows else -2 * llf
        )
        bic = np.log(len(inputs.y)) * problem.n_params + deviance
        rows.append((tuple(map(inputs.theta_label, thetas)), llf, bic, np.nan, np.nan))
    index = pd.RangeIndex(len(rows), name="n_breaks")
    return pd.DataFrame(rows, index, ["theta", "llf", "bic", "statistic", "pvalue"])


def _inflation(problem: BreakProblem, found: FitAt, sandwich: Sandwich | None) -> float:
    """Return the variance of xi over that which the likelihood implies (Rao and Scott 1981)."""
    estimate = found.estimate
    dispersion = estimate.dispersion if problem.inputs.family.is_discrete else 1.0
    if sandwich is None:
        return dispersion
    robust, classical = (
        problem.regression.covariance_root(estimate, estimate.design, each)[problem.inputs.layout.xi]
        for each in (sandwich, None)
    )
    ratio = np.trace(np.linalg.pinv(classical @ classical.T, rcond=0) @ robust @ robust.T) / len(robust)
    return dispersion * float(ratio) if ratio > 0 else np.inf


def _warnings(tests: dict[int, TOHMResults]) -> tuple[str, ...]:
    """Return those of the last test, whose null holds the chosen breaks, and name any rough p-value.

    Earlier tests leave breaks in their residuals, which look like autocorrelation or heavy tails.
    """
    *earlier, last = sorted(tests)
    rough = (
        f"The p-value in row {count} is rough, since its importance weights are degenerate. Before you "
        "quote it, raise n_sims."
        for count in earlier
        if tests[count].diagnostics.degenerate_weights and not tests[count].diagnostics.upper_bound
    )
    return (*rough, *tests[last].diagnostics.warnings)
