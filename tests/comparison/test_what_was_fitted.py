"""A statsmodels fit is read as it was fitted: not by keywords that it ignored, or by a later fit."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from cases import small_samples

import tohm_models as tm
from tohm_models._comparison.pairs import read_pair

pytestmark = small_samples

RNG = np.random.default_rng(0)
FRAME = pd.DataFrame(RNG.normal(size=(200, 3)), columns=["x", "z", "w"])
FRAME["y"] = FRAME.x + 1.3 * FRAME.z + RNG.logistic(size=200)
FRAME["event"] = 1 * (FRAME.y > 0)
FRAME["count"] = RNG.poisson(np.exp(FRAME.y / 3))
GROUPS = np.arange(200) // 5
POSITIVE = np.exp(FRAME.w / 2).to_numpy()


def built(build, formula, **keywords):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of unknown keywords
        return build(formula, FRAME, **keywords)


@pytest.mark.parametrize("keyword", ["offset", "exposure", "var_weights", "freq_weights", "n_trials"])
@pytest.mark.parametrize(
    ("build", "response"), [(smf.logit, "event"), (smf.poisson, "count"), (smf.wls, "y")]
)
def test_the_likelihoods_are_the_fits_own(build, response, keyword):
    fits = [built(build, f"{response} ~ {x}", **{keyword: POSITIVE}).fit(disp=0) for x in "xz"]
    pair = read_pair(*fits)
    ours = [pair.counts @ model.logs for model in (pair.first, pair.second)]
    assert ours == pytest.approx([fit.llf for fit in fits], abs=1e-6)


def test_an_offset_that_only_the_llf_of_ols_uses():
    with pytest.raises(ValueError, match="for an offset, use GLM"):
        read_pair(*(built(smf.ols, f"y ~ {x}", offset=POSITIVE).fit() for x in "xz"))
    pair = read_pair(*(built(smf.glm, f"y ~ {x}", offset=POSITIVE).fit() for x in "xz"))
    assert pair.first.logs.sum() == pytest.approx(smf.ols("I(y - POSITIVE) ~ x", FRAME).fit().llf)


def test_a_break_takes_no_exposure_that_its_model_ignores():
    fit = built(smf.logit, "event ~ x", exposure=POSITIVE).fit(disp=0)
    assert tm.BreakpointModel(fit, break_var="x").fit().llnull == pytest.approx(fit.llf)


@pytest.mark.parametrize("cov_type", ["cluster-crv3", "cluster-jk"])
def test_jackknife_clusters_are_clusters(cov_type):
    fits = [smf.ols(f"y ~ {x}", FRAME).fit(cov_type="cluster", cov_kwds={"groups": GROUPS}) for x in "xz"]
    expected = tm.compare_nonnested(*fits).vuong.pvalue
    for fit in fits:
        fit._results.cov_type = cov_type  # statsmodels has these from 0.15
    assert tm.compare_nonnested(*fits).vuong.pvalue == expected


def test_an_unknown_covariance_is_refused():
    fits = [smf.logit(f"event ~ {x}", FRAME).fit(disp=0) for x in "xz"]
    fits[0]._results.cov_type = "conley"
    for use in (lambda: read_pair(*fits), lambda: tm.BreakpointModel(fits[0], break_var="x")):
        with pytest.raises(ValueError, match="'conley' is not known"):
            use()


@pytest.mark.parametrize("scales", [(2.0, None), (None, 2.0), ("dev", 2.0)])
def test_a_fixed_scale_is_read_from_the_results(scales):
    family = sm.families.Gamma(sm.families.links.Log())
    model, rival = (smf.glm(f"np.exp(y / 3) ~ {x}", FRAME, family=family) for x in "xz")
    fits = {scale: model.fit(scale=scale) for scale in scales}
    with pytest.raises(ValueError, match="fixed scale"):
        read_pair(fits.pop(2.0), rival.fit())
    read_pair(*fits.values(), rival.fit())
