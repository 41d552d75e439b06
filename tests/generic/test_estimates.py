"""Maxima, standard errors and intervals of a user's likelihood, where differences are treacherous."""

import numpy as np
import pytest
import statsmodels.api as sm
from likelihoods import Curve, Extended, Line, line, line_events, threshold
from scipy import optimize

import tohm_models as tm
from tohm_models._numerics import newton_by_values as maximize

X = np.sort(np.random.default_rng(0).uniform(0, 10, 200))
JULIAN = 2.45e6


def noise(seed):
    return np.random.default_rng(seed).normal(size=len(X))


def kinked(seed):
    return 1 + 0.2 * X + 0.5 * np.maximum(X - 6, 0) + noise(seed)


class Kink(tm.GenericTOHMModel):
    def added(self, beyond):
        return np.maximum(beyond, 0)

    def loglikeobs(self, params):
        a, b, sigma, xi, theta = params
        x = self.exog[:, 0]
        errors = (self.endog - (a + b * x + xi * self.added(x - theta))) / sigma
        return -0.5 * errors**2 - np.log(sigma * np.sqrt(2 * np.pi))


def kink(y, origin=0.0, kind=Kink, search=(2, 8), **bounds):
    return kind(
        y,
        X + origin,
        start={"a": 0, "b": 0, "sigma": 1, "xi": 0},
        tested="xi",
        bounds={"sigma": (0, None), **bounds},
        search={"theta": (search[0] + origin, search[1] + origin)},
    )


def least_squares(y):
    return tm.BreakpointOLS(y, sm.add_constant(X), break_var=X, search=(2, 8))


@pytest.mark.parametrize(
    ("origin", "bounds"),
    [
        (JULIAN, {}),
        (-1.7e9, {}),
        (JULIAN, {"b": (0, None)}),
        (JULIAN, {"a": (-1e8, 0), "b": (0, 9)}),
    ],
)
def test_a_distant_origin_leaves_the_test_as_it_is(origin, bounds):
    y = 1 + 0.3 * X + noise(5)
    test = kink(y, origin, **bounds).tohm_test()
    null = sm.OLS(y, sm.add_constant(X)).fit().llf
    designs = (np.column_stack([X**0, X, np.maximum(X - at, 0)]) for at in test.process.index - origin)
    exact = [2 * (sm.OLS(y, design).fit().llf - null) for design in designs]
    np.testing.assert_allclose(test.process**2, exact, atol=1e-4)
    assert test.tube_length == pytest.approx(kink(y).tohm_test().tube_length, rel=0.01)


def test_a_distant_origin_leaves_the_fit_as_it_is():
    class Bend(Kink):
        def added(self, beyond):
            return np.logaddexp(beyond, 0)

    near, far = (kink(kinked(2), origin, Bend).fit() for origin in (0.0, JULIAN))
    assert far.llf == pytest.approx(near.llf, abs=1e-5)
    np.testing.assert_allclose(far.bse.drop("a"), near.bse.drop("a"), rtol=1e-3)


def test_an_origin_that_leaves_no_digits_is_refused():
    with pytest.raises(RuntimeError, match="Centre any regressor"):
        kink(kinked(2), 1e13).tohm_test()


def test_a_null_fit_that_stops_early_is_detected(monkeypatch):
    monkeypatch.setattr(maximize, "_LAST_GAIN", np.inf)
    with pytest.raises(RuntimeError, match="null model failed"):
        kink(10 * kinked(2)).tohm_test()


def test_a_start_on_a_saddle_is_left():
    class Squared(Kink):
        def loglikeobs(self, params):
            return super().loglikeobs([params[0], params[1] ** 2, *params[2:]])

    y = kinked(2) + X
    ours, plain = (kink(y, kind=kind).tohm_test(grid=3) for kind in (Squared, Kink))
    np.testing.assert_allclose(ours.process, plain.process, atol=1e-4)


def test_redundant_parameters_keep_the_test_and_have_no_errors():
    class Twice(Curve):
        def mean(self, params):
            return super().mean(np.array([params[0] + params[1], *params[2:]]))

    options = {"tested": "xi", "search": {"theta": (2, 8)}}
    twice = Twice(kinked(2), X, start=dict.fromkeys(["a", "again", "b", "xi"], 0), **options)
    once = Curve(kinked(2), X, start=dict.fromkeys(["a", "b", "xi"], 0), **options)
    np.testing.assert_allclose(twice.tohm_test(grid=5).process, once.tohm_test(grid=5).process, atol=1e-5)
    with pytest.warns(tm.TOHMWarning, match="remove redundant"):
        assert twice.fit().bse.isna().all()


@pytest.mark.parametrize("seed", [0, 1, 7])  # the first two peak on a data value; the last has two peaks
def test_a_kink_has_the_maximum_and_the_errors_of_least_squares(seed):
    ours, exact = kink(kinked(seed)).fit(), least_squares(kinked(seed)).fit()
    assert ours.llf == pytest.approx(exact.llf, abs=1e-3)
    np.testing.assert_allclose(ours.bse.drop("sigma"), exact.bse, rtol=0.25)


def test_a_corner_is_seen_with_the_slope_on_its_bound():
    res = kink(kinked(0), search=(5, 7), xi=(-0.2, 0.2)).fit()
    theta = res.params["theta"]
    gradient = sm.OLS(0.2 * (theta < X), sm.add_constant(X)).fit()
    assert res.bse["theta"] == pytest.approx(res.params["sigma"] / np.sqrt(gradient.ssr), rel=0.25)


class Step(tm.GenericTOHMModel):
    fading = 0.0

    def loglikeobs(self, params):
        level, xi, theta = params
        beyond = self.exog[:, 0] - theta
        return -0.5 * (self.endog - level - xi * (beyond > 0) * np.exp(-self.fading * beyond)) ** 2


@pytest.mark.filterwarnings("ignore:The p-value may mislead")  # a tall step makes the null a poor model
@pytest.mark.parametrize(("height", "fading"), [(1, 0), (8, 0), (2, 0.3)])
def test_a_jump_has_hansens_interval(height, fading):
    y = height * (X > 5) * np.exp(-fading * (X - 5)) + noise(1)
    model = Step(y, X, start={"level": 0, "xi": 0}, tested="xi", search={"theta": (3.5, 6.5)})
    model.fading = fading
    res = model.fit()
    splits = np.flatnonzero((X > 3.5) & (X < 6.5))
    fits = [sm.OLS(y, sm.add_constant((at < X) * np.exp(-fading * X))).fit() for at in X[splits]]
    falls = np.array([fit.ssr for fit in fits]) - min(fit.ssr for fit in fits)
    accepted = splits[falls <= 7.352]  # Hansen (2000), table 1
    low, high = res.conf_int().loc["theta"]
    assert X[accepted[0]] - 0.03 < low <= X[accepted[0]]
    assert X[accepted[-1] + 1] <= high < X[accepted[-1] + 1] + 0.03
    assert -2 * res.llf == pytest.approx(min(fit.ssr for fit in fits))
    assert np.isnan(res.bse["theta"])


def test_a_frequency_has_one_error_in_any_calendar():
    class Wave(tm.GenericTOHMModel):
        def loglikeobs(self, params):
            level, cosine, sine, frequency = params
            phase = frequency * self.exog[:, 0]
            return -0.5 * (self.endog - level - cosine * np.cos(phase) - sine * np.sin(phase)) ** 2

    y = 0.6 * np.sin(3 * X) + noise(3)
    options = {"start": {"level": 0, "c": 0, "s": 0}, "tested": ["c", "s"], "search": {"w": (2, 4)}}
    centred = Wave(y, X - 5, **options).fit()
    assert centred.bse.notna().all()
    with pytest.warns(tm.TOHMWarning, match="holds for c, s. Centre"):
        years = Wave(y, X + 2000, **options).fit()
    designs = ([X**0, np.cos(w * X), np.sin(w * X)] for w in years.params["w"] + np.array([-1e-3, 0, 1e-3]))
    squares = [sm.OLS(y, np.transpose(design)).fit().ssr for design in designs]
    assert years.bse["w"] == pytest.approx(1e-3 / np.sqrt(np.diff(squares, 2)[0] / 2), rel=1e-3)
    assert years.llf == pytest.approx(centred.llf, abs=1e-6)
    assert years.bse[["c", "s"]].isna().all()


def brute_force(model, start, theta):
    def fall(params):
        return -model.loglikeobs(np.array([*params, *[0.0] * (3 - len(params)), theta])).sum()

    options = {"method": "Nelder-Mead", "options": {"xatol": 1e-6, "fatol": 1e-9}}
    return 2 * (
        optimize.minimize(fall, start[:2], **options).fun - optimize.minimize(fall, start, **options).fun
    )


def test_censored_data_against_brute_force():
    model = threshold(np.random.default_rng(1))
    process = model.tohm_test(grid=3).process
    exact = [brute_force(model, [-2.0, 0.3, 0.1], theta) for theta in process.index]
    np.testing.assert_allclose(process**2, exact, atol=1e-5)


def test_an_extended_likelihood_against_brute_force_and_the_mixture():
    events = line_events(np.random.default_rng(0), 1000, eta=0.04)
    start = {"rate": 1.0, "background": 500.0, "signal": 0.0}
    model = line(events, Extended, start=start, tested="signal", bounds={"signal": (0, None)})
    res, shares = model.fit(), line(events, Line).fit()
    test = res.tohm_test()
    assert test.statistic == pytest.approx(
        brute_force(model, [0.3, 950, 30], test.process.idxmax()), abs=1e-5
    )
    assert test.pvalue == pytest.approx(shares.tohm_test().pvalue, rel=0.01)
    # The yield is the share times a Poisson count.
    variance = (1000 * shares.bse["eta"]) ** 2 + 1000 * shares.params["eta"] ** 2
    assert res.bse["signal"] == pytest.approx(np.sqrt(variance), rel=1e-3)
