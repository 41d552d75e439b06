"""Densities summed over whole numbers."""

import pickle

import numpy as np
import pytest
from scipy import optimize, special, stats

import tohm_models as tm
from tohm_models import densities as d

RIVALS = {"null": d.PowerLaw(), "alternative": d.Exponential(), "discrete": True}
SIZES = np.random.default_rng(0).zipf(2.5, 3000)


@pytest.mark.parametrize(("low", "phi"), [(1, 1.5), (1, 0.05), (7, 0.5), (2.5, 6), (5_000_000, 1)])
@pytest.mark.parametrize("closed_form", [True, False])
def test_the_sum_is_hurwitz_zeta(low, phi, closed_form):
    y = np.ceil(low) + np.array([0, 0, 1, 2, 5, 40, 1e7])
    null = d.PowerLaw() if closed_form else d.Custom(lambda y, a: -(a + 1) * np.log(y), start={"a": 1})
    model = tm.NonNestedMixture(y, support=(low, np.inf), **RIVALS | {"null": null})
    expected = -(phi + 1) * np.log(y) - np.log(special.zeta(phi + 1, np.ceil(low)))
    np.testing.assert_allclose(model.loglikeobs([phi, 0, 1]), expected, atol=1e-7)


@pytest.mark.parametrize(("support", "exclude"), [((0, 300), None), ((-20, np.inf), [(10, 15)])])
def test_a_bump_matches_a_plain_sum(support, exclude):
    y = np.array([0, 1, 2, 9, 15, 50, 300])
    shapes = {"background": d.Exponential(), "signal": d.GaussianBump(width=0.7)}
    model = tm.BumpMixture(y, support=support, exclude=exclude, discrete=True, **shapes)
    k = np.arange(support[0], min(support[1], 5000) + 1)
    k = k[(k < 10) | (k >= 15)] if exclude else k
    background = np.exp(-0.01 * y) / np.exp(-0.01 * k).sum()
    signal = stats.norm.pdf(y, 9.2, 0.7) / stats.norm.pdf(k, 9.2, 0.7).sum()
    np.testing.assert_allclose(model.loglikeobs([0.01, 0.3, 9.2]), np.log(0.7 * background + 0.3 * signal))


def test_zipf_data_give_their_exponent_and_the_power_law_stands():
    model = tm.NonNestedMixture(SIZES, support=(1, np.inf), **RIVALS)
    res = pickle.loads(pickle.dumps(model.fit()))
    best = optimize.minimize_scalar(lambda s: -stats.zipf.logpmf(SIZES, s).sum(), bounds=(2, 3))
    assert res.null_params["phi"] + 1 == pytest.approx(best.x, abs=1e-4)
    assert res.llnull == pytest.approx(-best.fun)
    assert res.pdf(np.arange(1, 20_000)).sum() == pytest.approx(1, abs=1e-5)
    assert res.pdf(1.5) == 0
    assert model.tohm_test().pvalue > 0.05
    assert model.vuong().statistic > 2


def test_a_bin_holds_its_lower_edge():
    counts, edges = np.histogram(SIZES, [1, 2, 3, 5, 10, 100, np.inf])
    model = tm.NonNestedMixture.from_histogram(counts, edges, **RIVALS)
    expected = counts * np.log(-np.diff(stats.zipf.sf(edges - 1, 2.5)))
    np.testing.assert_allclose(model.loglikeobs([1.5, 0, 1]), expected, rtol=1e-7)


def test_fractions_are_refused():
    with pytest.raises(ValueError, match=r"needs whole numbers.*1\.5"):
        tm.NonNestedMixture([1, 2, 3, 1.5], support=(1, np.inf), **RIVALS)


GEOMETRIC = np.round(150 * np.exp(-0.05 * np.arange(20))).astype(int)
LINE = {"background": d.Exponential(), "signal": d.GaussianBump(width=1), "discrete": True}


def check_last_bin(model, stop):
    mass = np.exp(-0.05 * np.arange(stop))
    bins = np.add.reduceat(mass, np.arange(20)) / mass.sum()
    np.testing.assert_allclose(model.loglikeobs([0.05, 0, 10]), GEOMETRIC * np.log(bins))


@pytest.mark.parametrize("axis", ["Integer", "Regular"])
def test_the_last_bin_of_an_object_does_not_hold_its_upper_edge(axis):
    hist = pytest.importorskip("hist")
    axes = {"Integer": hist.axis.Integer(0, 20), "Regular": hist.axis.Regular(20, 0, 20)}
    counts = hist.Hist(axes[axis]).fill(np.arange(20).repeat(GEOMETRIC))
    model = pickle.loads(pickle.dumps(tm.BumpMixture.from_histogram(counts, **LINE, search=(2, 20))))
    check_last_bin(model, 20)
    assert model.upper_limits(2).table.notna().all(axis=None)


def test_an_axis_of_integers_needs_discrete_and_no_holes():
    hist = pytest.importorskip("hist")
    for axis, discrete in [(hist.axis.Integer(0, 4), False), (hist.axis.IntCategory([0, 1, 2, 5]), True)]:
        with pytest.raises(ValueError, match="discrete=True takes counts on an Integer axis"):
            tm.BumpMixture.from_histogram(hist.Hist(axis).fill([0, 1, 2]), **LINE | {"discrete": discrete})


def test_arrays_must_say_whether_the_last_edge_is_counted():
    with pytest.raises(ValueError, match=r"at 20\.5 if it does.*at 19\.5 if it does not"):
        tm.BumpMixture.from_histogram(GEOMETRIC, np.arange(21), **LINE)
    for last, stop in [(19.5, 20), (20.5, 21)]:
        check_last_bin(tm.BumpMixture.from_histogram(GEOMETRIC, [*range(20), last], **LINE), stop)
