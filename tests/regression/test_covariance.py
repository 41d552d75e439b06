"""Robust covariances and their options."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from cases import broken, ols, small_samples, table
from statsmodels.stats.sandwich_covariance import cov_hac

FRAME = table()


@small_samples
@pytest.mark.parametrize(("break_var", "cov_kwds"), [("year", {}), ("x", {"time": "year"})])
def test_hac_does_not_depend_on_the_order_of_dated_rows(break_var, cov_kwds):
    frame = FRAME.assign(year=np.arange(1800, 1950))
    models = [
        ols(frame=rows, kind="jump", break_var=break_var)
        for rows in (frame, frame.sample(frac=1, random_state=0).reset_index())
    ]
    first, second = (
        model.fit(cov_type="HAC", cov_kwds=cov_kwds | {"maxlags": 9}).tohm_test(cov_type="HAC", rng=0)
        for model in models
    )
    assert (
        first.log_pvalue == pytest.approx(second.log_pvalue)
        and dict(first.details)["Covariance"] == "HAC (9 lags)"
    )


def test_clusters_set_the_degrees_of_freedom():
    options = {"cov_type": "cluster", "cov_kwds": {"groups": FRAME.firm}, "use_t": True}
    res = ols(kind="jump").fit(**options)
    plain = smf.ols("y ~ x + late", FRAME.assign(late=1.0 * (FRAME.x > res.theta))).fit(**options)
    np.testing.assert_allclose(res.local_pvalues[:3], plain.pvalues)
    np.testing.assert_allclose(res.local_conf_int()[:3], plain.conf_int())


@small_samples
def test_results_pass_their_covariance_to_the_test():
    model = broken()
    options = {"cov_type": "cluster", "cov_kwds": {"groups": "firm"}}
    assert (
        model.fit(**options).tohm_test(rng=0).log_pvalue
        == model.tohm_test(rng=0, **options).log_pvalue
        != model.tohm_test(rng=0).log_pvalue
    )


@pytest.mark.filterwarnings("ignore:The break itself swamps")
@pytest.mark.parametrize("n", [30, 99, 100, 300, 3000])
def test_hac_s_default_lags_are_those_of_statsmodels(n):
    frame = table(n)
    res = ols("y ~ z", frame, kind="jump").fit(cov_type="HAC")
    plain = smf.ols("y ~ z + late", frame.assign(late=1.0 * (frame.x > res.theta))).fit()
    np.testing.assert_allclose(res.cov_params().iloc[:3, :3], cov_hac(plain, use_correction=False), rtol=1e-7)
