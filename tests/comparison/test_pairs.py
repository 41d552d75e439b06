"""Two fits as a pair: each kind's likelihood against statsmodels', on one scale and over the same rows."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from pair_cases import BFGS, FRAME, F, columns, counts, ols, quietly
from scipy import optimize, special, stats
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.othermod.betareg import BetaModel
from statsmodels.tools.numdiff import approx_fprime, approx_hess

import tohm_models as tm
from tohm_models._comparison.pairs import read_pair

KINDS = {
    "logit": ("event", counts(sm.Logit, offset=FRAME.w / 9)),
    "probit": ("event", counts(sm.Probit)),
    "poisson": ("count", counts(sm.Poisson, exposure=FRAME.w)),
    "nb1": ("count", counts(sm.NegativeBinomial, loglike_method="nb1")),
    "nb2": ("count", counts(sm.NegativeBinomial, offset=FRAME.w / 9)),
    "geometric": ("count", counts(sm.NegativeBinomial, loglike_method="geometric")),
    "nbp": ("count", counts(sm.NegativeBinomialP, p=1)),
    "generalized": ("count", counts(sm.GeneralizedPoisson)),
    "zip": ("count", counts(sm.ZeroInflatedPoisson, exog_infl=columns(FRAME, "w"))),
    "zinb": ("count", counts(sm.ZeroInflatedNegativeBinomialP, inflation="probit")),
    "ordered": ("level", lambda y, name: OrderedModel(y, FRAME[[name]], distr="logit")),
    "beta": ("share", counts(BetaModel, exog_precision=columns(FRAME, "w"))),
}


def check_derivatives(rival, loglikeobs, params):
    """Compare S H^-1 S', which is the same in any parameters."""
    scores = approx_fprime(params, loglikeobs, centered=True)
    hessian = approx_hess(params, lambda at: loglikeobs(at).sum())
    ours = rival.scores @ np.linalg.solve(rival.hessian, rival.scores.T)
    assert rival.parameters == len(params)
    np.testing.assert_allclose(rival.logs, loglikeobs(params), atol=2e-4)
    np.testing.assert_allclose(ours, scores @ np.linalg.solve(hessian, scores.T), atol=2e-4)


@pytest.mark.parametrize("kind", KINDS)
def test_likelihoods_match_statsmodels(kind):
    response, build = KINDS[kind]
    res, other = (quietly(build(FRAME[response], name).fit, **BFGS) for name in "xz")
    rival = pickle.loads(pickle.dumps(read_pair(res, other).first))
    check_derivatives(rival, res.model.loglikeobs, np.asarray(res.params))
    rng = np.random.default_rng(1)
    sample = rival.draw(rng)
    refit = quietly(build(pd.Series(sample, FRAME.index), "x").fit, np.asarray(res.params), **BFGS)
    assert rival.allows(sample)
    assert rival.loglike(sample) == pytest.approx(refit.llf, abs=1e-4)
    means = [rival.draw(rng).mean() for _ in range(25)]
    expected = res.predict() @ np.arange(4) if kind == "ordered" else res.predict()
    assert np.mean(means) == pytest.approx(expected.mean(), abs=4 * np.std(means) / 5)


@pytest.mark.parametrize("family", [F.Gaussian, F.Gamma, F.InverseGaussian])
def test_densities_have_the_maximum_likelihood_dispersion(family):
    res = smf.glm("y ~ x", FRAME, family=family(F.links.Log()), var_weights=FRAME.w).fit(tol=1e-12)

    def loglikeobs(params):
        mean = np.exp(res.model.exog @ params[:2])
        return res.family.loglike_obs(res.model.endog, mean, res.model.var_weights, np.exp(params[2]))

    best = optimize.minimize_scalar(lambda log: -loglikeobs(np.append(res.params, log)).sum(), (-1, 0)).x
    check_derivatives(read_pair(res, ols("y ~ z")).first, loglikeobs, np.append(res.params, best))


def summary(pair):
    """Return all that the tests use, in a form that does not depend on how the rows are grouped."""
    gaps = pair.first.logs - pair.second.logs
    traces = [
        np.trace(np.linalg.solve(rival.hessian, (rival.scores.T * pair.counts) @ rival.scores))
        for rival in (pair.first, pair.second)
    ]
    return [pair.counts.sum(), pair.counts @ gaps, pair.counts @ gaps**2, *traces]


def binomial(spelling, link):
    family = F.Binomial(link)
    x, hits, tries = columns(FRAME, "x").to_numpy(), FRAME.hits.to_numpy(), FRAME.tries.to_numpy()
    if spelling == "rows":
        outcomes = np.concatenate([np.arange(n) < k for k, n in zip(hits, tries, strict=True)])
        return sm.GLM(1.0 * outcomes, np.repeat(x, tries, axis=0), family=family).fit()
    if spelling == "columns":
        return sm.GLM(np.c_[hits, tries - hits], x, family=family).fit()
    if spelling == "table":
        outcomes = np.repeat([1.0, 0.0], len(x))
        return sm.GLM(outcomes, np.r_[x, x], family=family, freq_weights=np.r_[hits, tries - hits]).fit()
    return sm.GLM(hits / tries, x, family=family, **{spelling: tries}).fit()


@pytest.mark.parametrize("spelling", ["columns", "table", "var_weights", "freq_weights"])
def test_grouped_trials_are_their_rows(spelling):
    grouped, rows = (
        read_pair(binomial(each, F.links.Logit()), binomial(each, F.links.CLogLog()))
        for each in (spelling, "rows")
    )
    assert summary(grouped) == pytest.approx(summary(rows), rel=1e-4)
    assert grouped.counts.min() > 0 and len(grouped.labels) == len(grouped.counts)


def test_a_grouped_sample_is_refitted_as_trials():
    rival = read_pair(binomial("columns", F.links.Logit()), binomial("var_weights", F.links.Probit())).first
    hits = (rival.draw(np.random.default_rng(1)) * FRAME.tries).round()
    refit = sm.GLM(np.c_[hits, FRAME.tries - hits], columns(FRAME, "x"), family=F.Binomial()).fit()
    orders = np.log(special.comb(FRAME.tries, hits)).sum()
    assert rival.loglike((hits / FRAME.tries).to_numpy()) == pytest.approx(refit.llf - orders)


@pytest.mark.parametrize(
    "build",
    [
        lambda y, x, w: sm.WLS(y, x, weights=w),
        lambda y, x, w: sm.GLM(y, x, var_weights=w),
        lambda y, x, w: sm.GLS(y, x, sigma=1 / w),
        lambda y, x, w: sm.GLS(y, x, sigma=np.diag(1 / w)),
    ],
)
def test_every_spelling_of_precision(build):
    rival = read_pair(build(FRAME.y, columns(FRAME, "x"), FRAME.w.to_numpy()).fit(), ols("y ~ x")).first
    assert rival.logs.sum() == pytest.approx(smf.wls("y ~ x", FRAME, weights=FRAME.w).fit().llf)


@pytest.mark.parametrize(("response", "family"), [("y", F.Gaussian), ("count", F.Poisson)])
def test_frequencies_are_repeated_rows(response, family):
    def fit(name, frame, **options):
        return smf.glm(f"{response} ~ {name}", frame, family=family(), **options).fit()

    shuffled = FRAME.sample(frac=1, random_state=0)
    pair = read_pair(
        fit("x", FRAME, freq_weights=FRAME.w - 1), fit("z", shuffled, freq_weights=shuffled.w - 1)
    )
    repeated = FRAME.loc[FRAME.index.repeat(FRAME.w - 1)]
    assert summary(pair) == pytest.approx(
        summary(read_pair(fit("x", repeated), fit("z", repeated))), rel=1e-5
    )
    assert pair.labels.equals(FRAME.index[FRAME.w > 1])
    sample = pair.second.draw(np.random.default_rng(1))
    plain = read_pair(*(fit(name, repeated.assign(**{response: sample})) for name in "xz"))
    assert pair.second.loglike(sample) == pytest.approx(plain.second.logs.sum())


def test_a_weighted_rate_is_a_count_with_an_exposure():
    rate = smf.glm("I(count / w) ~ x", FRAME, family=F.Poisson(), var_weights=FRAME.w).fit()
    pair = read_pair(rate, smf.poisson("count ~ z", FRAME).fit(disp=0))
    assert pair.first.logs.sum() == pytest.approx(
        smf.poisson("count ~ x", FRAME, exposure=FRAME.w).fit(disp=0).llf
    )


@pytest.mark.parametrize(
    ("curve", "words"),
    [
        (np.log, "the log of 'share'"),
        (lambda y: np.log10(100 * y), "the log of 'share'"),
        (np.log1p, "the log of 'share' + 1"),
        (lambda y: np.log(y + 0.25), "the log of 'share' + 0.25"),
        (np.sqrt, "the power 0.5"),
        (np.cbrt, "the power 0.3333"),
        (lambda y: -1 / y, "the power -1"),
        (lambda y: special.boxcox(y, 0.31416), "the power 0.3142"),
        (special.logit, "the logit"),
        (lambda y: 32 - 1.8 * y, "other units"),
    ],
)
@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_a_transformed_response_has_its_jacobian(curve, words, precision):
    def moved_fit(y):
        return sm.OLS(curve(y).astype(precision).astype(float), columns(FRAME, "x")).fit()

    def log_slopes(y):
        return np.log(np.abs((curve(y * (1 + 1e-6)) - curve(y * (1 - 1e-6))) / (2e-6 * y)))

    plain, moved = ols("share ~ z"), moved_fit(FRAME.share.rename("other"))
    pair = read_pair(plain, moved)
    expected = stats.norm.logpdf(moved.resid, 0, moved.resid.std(ddof=0)) + log_slopes(FRAME.share)
    np.testing.assert_allclose(pair.second.logs, expected, atol=1e-4)
    assert words in pair.notes[0]
    swapped = read_pair(moved, plain)
    assert words in swapped.notes[0] or words in ("the power -1", "other units")
    np.testing.assert_allclose(
        swapped.first.logs - swapped.second.logs, expected - pair.first.logs, atol=1e-4
    )
    for rival in (pair.first, pair.second):
        sample = rival.draw(np.random.default_rng(1))
        assert pair.first.allows(sample) and pair.second.allows(sample)
        assert pair.second.loglike(sample) == pytest.approx(
            moved_fit(sample).llf + log_slopes(sample).sum(), abs=2e-3
        )


def test_a_response_with_zeros_can_be_shifted():
    for plain, moved in (("count", "np.log1p(count)"), ("I(1 + count)", "np.sqrt(1 + count)")):
        pair = read_pair(ols(f"{plain} ~ x"), ols(f"{moved} ~ x"))
        assert np.isfinite(pair.second.logs).all()


def test_a_name_or_an_outlier_makes_no_transformation():
    frame = FRAME.assign(log_y=np.log(FRAME.y) + 0.001 * FRAME.z)
    huge = FRAME.assign(
        y=FRAME.y.mask(FRAME.index == 1000, 1e9), share=FRAME.share.mask(FRAME.index == 1000, 1e9)
    )
    for fits in ((ols("y ~ x"), ols("log_y ~ z", frame)), (ols("y ~ x", huge), ols("share ~ z", huge))):
        with pytest.raises(ValueError, match="different responses"):
            read_pair(*fits)


def test_extra_zeros_are_nested_on_a_boundary():
    plain = smf.poisson("count ~ x", FRAME).fit(disp=0)
    inflated, other = (
        quietly(counts(sm.ZeroInflatedPoisson)(FRAME["count"], name).fit, **BFGS) for name in "xz"
    )
    dispersed = smf.negativebinomial("count ~ x", FRAME).fit(disp=0)
    pairs = [(plain, inflated), (inflated, plain), (plain, other), (dispersed, inflated)]
    assert [read_pair(*fits).nested_on_boundary for fits in pairs] == [0, 1, None, None]
    pair, rng = read_pair(plain, inflated), np.random.default_rng(1)
    samples = [pair.first.draw(rng) for _ in range(10)]
    assert min(pair.second.loglike(y) - pair.first.loglike(y) for y in samples) > -1e-4


@pytest.mark.parametrize("kind", [sm.ZeroInflatedPoisson, sm.NegativeBinomial])
def test_a_parameter_on_its_bound_has_no_score(kind):
    narrow = FRAME.level + 1
    res = quietly(counts(kind)(narrow, "x").fit, method="nm", maxiter=2000, disp=0)
    rival = read_pair(res, counts(sm.Poisson)(narrow, "z").fit(disp=0)).first
    assert (rival.parameters, rival.scores.shape[1], len(rival.hessian)) == (3, 2, 2)


def test_a_fit_that_was_lost_below_its_bound_can_be_mended():
    model = counts(sm.NegativeBinomialP)(FRAME.level + 1, "x")
    rival = counts(sm.Poisson)(FRAME.level + 1, "z").fit(disp=0)
    with pytest.raises(ValueError, match="method='nm'"):
        quietly(read_pair, quietly(model.fit, disp=0), rival)
    mended = quietly(model.fit, method="nm", maxiter=5000, disp=0)
    limit = counts(sm.Poisson)(FRAME.level + 1, "x").fit(disp=0)
    assert read_pair(mended, rival).first.logs.sum() == pytest.approx(limit.llf, abs=1e-4)


BREAKS = {
    "kink": ("bent", lambda frame: tm.BreakpointOLS.from_formula("bent ~ x", frame, break_var="x")),
    "two jumps": (
        "bent",
        lambda frame: tm.BreakpointOLS.from_formula(
            "bent ~ x", frame, break_var="x", kind="jump", n_breaks=2
        ),
    ),
    "logit": ("event", lambda frame: tm.BreakpointLogit.from_formula("event ~ x", frame, break_var="x")),
    "wrapped": (
        "count",
        lambda frame: tm.BreakpointModel(smf.negativebinomial("count ~ x", frame), break_var="x"),
    ),
}


@pytest.mark.parametrize("name", BREAKS)
def test_a_break_is_searched_for_again(name):
    response, build = BREAKS[name]
    res = quietly(build(FRAME).fit)
    family = {"bent": F.Gaussian, "event": F.Binomial, "count": F.Poisson}[response]
    quadratic = smf.glm(f"{response} ~ x + I(x**2)", FRAME[::-1], family=family()).fit()
    rival = pickle.loads(pickle.dumps(read_pair(res, quadratic).first))
    assert rival.logs.sum() == pytest.approx(res.llf, abs=1e-5)
    assert rival.parameters == len(res.params) + (response == "bent")
    assert rival.scores.shape[1] == rival.parameters - 2 * (name == "two jumps")
    sample = rival.draw(np.random.default_rng(1))
    refit = quietly(build(FRAME.assign(**{response: sample})).fit)
    assert rival.loglike(sample) == pytest.approx(refit.llf, abs=1e-3)


def test_a_break_fit_counts_its_trials():
    frame = FRAME.assign(misses=FRAME.tries - FRAME.hits)
    res = quietly(tm.BreakpointLogit.from_formula("hits ~ x", frame, break_var="x", trials="tries").fit)
    pair = read_pair(res, smf.glm("hits + misses ~ x + I(x**2)", frame, family=F.Binomial()).fit())
    orders = np.log(special.comb(frame.tries, frame.hits)).sum()
    assert pair.counts @ pair.first.logs == pytest.approx(res.llf - orders)


@pytest.mark.parametrize(
    "options",
    [
        {"cov_type": "cluster", "cov_kwds": {"groups": FRAME.index // 7, "use_correction": False}},
        {"cov_type": "HAC", "cov_kwds": {"maxlags": 3}},
    ],
)
def test_dependence_is_that_of_the_fit(options):
    declared = ols("y ~ x", **options)
    pair = read_pair(ols("y ~ z", FRAME.sample(frac=1, random_state=0)), declared)
    centred = (FRAME.y - FRAME.y.mean())[pair.labels].to_numpy()
    variance = pair.dependence.variance(centred[None]).item() / len(FRAME) ** 2
    assert variance == pytest.approx(ols("y ~ 1", **options).bse.item() ** 2)
    kink = quietly(BREAKS["kink"][1](FRAME).fit, **options)
    assert read_pair(kink, ols("bent ~ z")).dependence.cov_type == options["cov_type"]


def test_a_robust_covariance_keeps_the_trials_of_a_row_together():
    fits = (smf.glm(f"hits + I(tries - hits) ~ {name}", FRAME, family=F.Binomial()) for name in "xz")
    pair = read_pair(*(model.fit(cov_type="HC0") for model in fits))
    np.testing.assert_array_equal(pair.dependence.gather(pair.counts), FRAME.tries)
    assert read_pair(ols("y ~ x", cov_type="HC0"), ols("y ~ z")).dependence is None


def test_a_redundant_column_is_not_counted():
    redundant = quietly(ols, "y ~ x + I(2 * x)")
    rival = read_pair(redundant, ols("y ~ z")).first
    assert (rival.parameters, rival.logs.sum()) == pytest.approx((3, redundant.llf))


@pytest.mark.parametrize("curve", ["np.log(y)", "np.sqrt(y)", "I(y ** 0.3)", "I(3 * y)"])
def test_a_response_that_varies_little_keeps_its_curve(curve):
    frame = FRAME.assign(y=1000 + 0.2 * np.random.default_rng(0).exponential(size=len(FRAME)))
    fits = smf.ols("y ~ x", frame).fit(), smf.ols(f"{curve} ~ z", frame).fit()
    slopes = {"np.log(y)": 1 / frame.y, "np.sqrt(y)": 0.5 / frame.y**0.5, "I(y ** 0.3)": 0.3 / frame.y**0.7}
    jacobian = np.log(slopes.get(curve, np.full(len(frame), 3))).sum()
    assert read_pair(*fits).second.logs.sum() == pytest.approx(fits[1].llf + jacobian, abs=1e-5)


def test_one_mean_is_nested_whatever_the_power_of_the_variance():
    frame = FRAME.assign(k=np.random.default_rng(0).negative_binomial(2, 0.3, len(FRAME)))
    small = smf.negativebinomial("k ~ 1", frame, loglike_method="nb1").fit(disp=0)
    with pytest.raises(ValueError, match="res_a is nested in res_b"):
        read_pair(small, smf.negativebinomial("k ~ x", frame).fit(disp=0))


@pytest.mark.filterwarnings("ignore::tohm_models.TOHMWarning")
def test_coxs_p_value_counts_the_data_among_the_samples():
    rng = np.random.default_rng(0)
    x, z, noise = rng.normal(size=(3, 200))
    wrong, right = (sm.OLS(3 * x + noise, sm.add_constant(column)).fit() for column in (z, x))
    assert tm.compare_nonnested(wrong, right, n_sims=19, rng=0).cox.pvalue.iloc[0] == pytest.approx(1 / 20)
