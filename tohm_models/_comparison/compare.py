"""Vuong's and Cox's tests of two fitted, non-nested regressions."""

from typing import Any

import numpy as np
import pandas as pd

from tohm_models._base.vuong import Likelihood, VuongTest, vuong_test
from tohm_models._checks import check_between, check_count, warn
from tohm_models._comparison.cox import NAMES, cox_test, left_out
from tohm_models._comparison.pairs import read_pair
from tohm_models._comparison.results import RegressionComparison
from tohm_models._comparison.rival import Pair, RefittableModel
from tohm_models._inference.montecarlo.runner import MAX_SIMS, Runner
from tohm_models._typing import Seed


def compare_nonnested(
    res_a: Any,
    res_b: Any,
    *,
    detection: float = 0.05,
    exclusion: float = 0.05,
    n_sims: int = 499,
    rng: Seed = None,
    n_jobs: int | None = None,
    progress: bool | str = "auto",
) -> RegressionComparison:
    """Compare two fitted regressions of one response, neither a special case of the other.

    Parameters
    ----------
    res_a, res_b : results
        Two fits to the same rows, of a break or of a statsmodels model such as
        `~statsmodels.regression.linear_model.OLS` or `~statsmodels.genmod.generalized_linear_model.GLM`.
        One response may be a logarithm, a power or a multiple of the other. The verdict calls the first
        the null and the second the alternative.
    detection, exclusion : float, default 0.05
        The levels at which the verdict rejects the first and the second.
    n_sims : int, default 499
        Samples drawn from each model for Cox's test.
    rng, n_jobs, progress
        As in ``tohm_test``.

    Returns
    -------
    RegressionComparison

    Examples
    --------
    >>> import statsmodels.api as sm
    >>> import statsmodels.formula.api as smf
    >>> import tohm_models as tm
    >>> engel = sm.datasets.engel.load_pandas().data
    >>> fits = [smf.ols(f"foodexp ~ {x}", engel).fit() for x in ("income", "I(1 / income)")]
    >>> comparison = tm.compare_nonnested(*fits, n_sims=39, rng=0)
    >>> comparison.verdict
    'neither'
    """
    levels = check_between("detection", detection, 0, 1), check_between("exclusion", exclusion, 0, 1)
    n_sims = check_count("n_sims", n_sims, 10, MAX_SIMS)
    runner = Runner(rng, n_jobs, progress)
    pair = read_pair(res_a, res_b)
    basis = _basis(pair)
    vuong, warnings = vuong_of_pair(pair)
    tested = {"cox": (0, 1), "likelihood ratio": (pair.nested_on_boundary,), "shi": ()}[basis]
    if tested and any(model.cov_type.upper().startswith("HC") for model in (pair.first, pair.second)):
        remedy = " If you doubt them, rely on Vuong's test." if basis == "cox" else ""
        warnings.append(
            "A fit has a robust covariance, which Cox's test ignores: it rejects a model whose variances "
            f"are wrong.{remedy}"
        )
    tests = [
        cox_test(pair, position, level, n_sims, runner) if position in tested else left_out(level)
        for position, level in enumerate(levels)
    ]
    warnings += [text for test in tests for text in test.warnings]
    warn(warnings)
    gaps = pair.counts * (pair.first.logs - pair.second.logs)
    return RegressionComparison(
        vuong,
        pd.DataFrame([test.row for test in tests], list(NAMES)),
        _details(pair, n_sims),
        tuple(warnings),
        verdict_basis=basis,
        contributions=pd.Series(gaps, pair.labels, name="contribution"),
        notes=pair.notes,
    )


def _basis(pair: Pair) -> str:
    """Name the test that can give this pair a verdict."""
    if pair.nested_on_boundary is None:
        return "cox" if pair.dependence is None else "shi"
    if pair.dependence is not None:
        raise ValueError(
            "One of res_a and res_b is the other with its zero inflation, so they need the bootstrap "
            "likelihood ratio, which draws independent rows. It cannot honour a cluster or HAC covariance. "
            "If the rows are independent, fit both without cov_type."
        )
    return "likelihood ratio"


def vuong_of_pair(pair: Pair) -> tuple[VuongTest, list[str]]:
    """Return Vuong's tests, with any warnings."""
    if pair.nested_on_boundary is not None:
        ratio = float(pair.counts @ (pair.first.logs - pair.second.logs))
        warning = (
            "Vuong's test is wrong for a zero-inflated model against its plain version, which is nested in "
            "it on a boundary, so `vuong` holds NaN. Report the bootstrap likelihood ratio, whose p-value is "
            f"cox.loc[{NAMES[pair.nested_on_boundary]!r}, 'pvalue']."
        )
        return VuongTest(np.nan, np.nan, np.nan, loglike_ratio=ratio), [warning]
    first, second = (
        Likelihood(model.logs, model.scores, model.hessian, model.parameters)
        for model in (pair.first, pair.second)
    )
    return vuong_test(first, second, pair.counts, pair.dependence)


def _details(pair: Pair, n_sims: int) -> tuple[tuple[str, str], ...]:
    def describe(label: str, model: RefittableModel) -> list[tuple[str, str]]:
        return [
            (label, model.title),
            ("Log-Likelihood", f"{pair.counts @ model.logs:.3f}"),
            ("Parameters", str(model.parameters)),
        ]

    first = [*describe("Null (res_a)", pair.first), ("Dep. Variable", pair.first.response)]
    second = describe("Alternative (res_b)", pair.second)
    if pair.second.response != pair.first.response:
        second.append(("Dep. Variable", pair.second.response))
    if pair.dependence is None:
        second.append(("Simulations", f"{n_sims:,}"))
    else:
        second.append(("Covariance Type", pair.dependence.cov_type))
    return (*first, ("No. Observations", f"{pair.counts.sum():,.0f}"), *second)
