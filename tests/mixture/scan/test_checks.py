"""A TOHMWarning is an error here unless a test expects it."""

import numpy as np
import pytest
from cases import bump, outside, power_law, rivals, small_samples, warned
from scipy import stats

import tohm_models as tm
from tohm_models import densities as d


@pytest.mark.parametrize(
    ("background", "high"), [(d.Exponential(), 10), (d.Exponential(), np.inf), (d.ExpPolynomial(2), 10)]
)
def test_diagnostics_do_not_depend_on_where_the_support_starts(background, high):
    events = -2 * np.log1p(-(np.arange(5000) + 0.5) / 5000 * (1 - np.exp(-high / 2)))
    shapes = {"background": background, "signal": d.GaussianBump(width=0.2)}
    tests = [
        bump(
            events + shift, support=(shift, high + shift), search=(1 + shift, 4 + shift), **shapes
        ).tohm_test(grid=9)
        for shift in (0, 1)
    ]
    assert tests[0].diagnostics.effective_events == pytest.approx(
        tests[1].diagnostics.effective_events, rel=1e-4
    )


@pytest.mark.parametrize("grid", [None, 50])
def test_loud_on_example_2s_exclusion(grid):
    model = rivals(tm.datasets.make_dark_matter(rng=0))
    found = warned(model, "effective events.*bootstrap", reverse=True, grid=grid, method="tube")
    assert found.poor_limit and found["effective_events"] < 1


def test_the_bootstrap_needs_no_warning_about_the_limit():
    test = rivals(tm.datasets.make_dark_matter(rng=0)).tohm_test(
        reverse=True, grid=5, method="bootstrap", n_sims=50, rng=0
    )
    assert test.diagnostics.poor_limit and "rely on the bootstrap" in test.diagnostics.notes[-1]


@small_samples
def test_infinite_variance_leaves_only_the_bootstrap():
    y = 1 + np.random.default_rng(0).exponential(size=200)
    model = tm.NonNestedMixture(y, support=(1, np.inf), null=d.Exponential(), alternative=d.PowerLaw())
    test = model.tohm_test(grid=4, n_sims=50, rng=0)
    assert (test.method, list(test.pvalues.index)) == ("bootstrap", ["bootstrap"])
    assert "infinite variance" in str(test.summary())
    with pytest.raises(ValueError, match="infinite variance"):
        model.tohm_test(method="tube")
    assert model.tohm_test(reverse=True).method == "tube"


def warned_everywhere(model, match):
    """Return the test's diagnostics, once every way into the model has given the same warning."""
    found = warned(model, match)
    with pytest.warns(tm.TOHMWarning, match=match):
        model.null_tail(10)
    with pytest.warns(tm.TOHMWarning, match=match):
        res = model.fit()
    with pytest.warns(tm.TOHMWarning, match=match):
        res.conf_int()
    assert match in " ".join(str(res.summary()).split())
    return found


def floored(floor, stray, merged=()):
    """A falling template whose bin 15 is floored, with `stray` events there; `merged` edges are dropped."""
    edges = np.arange(21.0)
    heights = 200 * np.exp(-edges[:-1] / 3)
    counts = np.round(heights)
    heights[15] = floor
    counts[15] = stray
    edges = np.delete(edges, list(merged))
    counts, heights = np.add.reduceat([counts, heights], edges[:-1].astype(int), axis=1)
    shapes = {"background": d.Template(heights, edges), "signal": d.GaussianBump(width=1)}
    return tm.BumpMixture.from_histogram(counts, edges, **shapes)


@pytest.mark.parametrize(("floor", "stray"), [(1e-4, 1), (1e-30, 1), (1e-10, 2)])
def test_a_floor_in_a_template_and_merging_its_bin(floor, stray):
    assert warned_everywhere(floored(floor, stray), "statistic rests on").decisive_events == stray
    assert floored(floor, stray, merged=(15, 16)).tohm_test().pvalue > 0.3


def test_the_bootstrap_does_not_mend_a_floor():
    warned(floored(1e-6, 1), "rests on one event", method="bootstrap", grid=10, n_sims=100)


def test_one_stray_event_in_a_list():
    events = np.append(np.random.default_rng(0).exponential(size=3000), 25)
    model = bump(events, support=(0, 30), background=d.Exponential(), signal=d.GaussianBump(width=0.5))
    warned(model, "one event, at the value 25")


@pytest.mark.parametrize("unit", [1, 1e-3])
def test_rounded_masses_and_their_histogram(unit):
    masses = stats.truncexpon.rvs(2.4, 100, 1 / 0.03, size=5000, random_state=0).round() * unit
    shapes = {
        "background": d.Exponential(),
        "signal": d.GaussianBump(width=0.25 * unit),
        "search": (105 * unit, 125 * unit),
    }
    model = tm.BumpMixture(masses, support=(100 * unit, 180 * unit), **shapes)
    assert warned_everywhere(model, "81 distinct values").rounding_step == pytest.approx(unit)
    counts, edges = np.histogram(masses, np.arange(100.5, 180) * unit)
    assert tm.BumpMixture.from_histogram(counts, edges, **shapes).tohm_test().pvalue > 0.05


def test_fine_rounding_that_piles_events_on_the_end_of_the_support():
    events = np.floor(np.random.default_rng(0).exponential(50, 200_000))
    shapes = {"background": d.Exponential(), "signal": d.GaussianBump(width=4), "search": (0, 50)}
    warned(tm.BumpMixture(events[events <= 100], support=(0, 100), **shapes), "distinct values")


def test_whole_number_sizes_and_their_own_law():
    sizes = stats.zipf.rvs(2.5, size=3000, random_state=0)
    model = tm.NonNestedMixture(sizes, support=(1, np.inf), null=d.PowerLaw(), alternative=d.Exponential())
    warned(model, r"distinct values.*from_histogram.*discrete=True")
    rivals = {"null": d.PowerLaw(), "alternative": d.Exponential()}
    advised = tm.NonNestedMixture(sizes, support=(1, np.inf), discrete=True, **rivals)
    assert advised.fit().null_params["phi"] + 1 == pytest.approx(2.5, abs=0.1)
    assert advised.tohm_test().pvalue > 0.05


def test_harmless_rounding_is_quiet():
    events = tm.datasets.make_bump(rng=0)
    assert bump(events.round(2)).tohm_test().sigma == pytest.approx(bump(events).tohm_test().sigma, abs=0.05)


def test_repeated_dimuon_masses_are_quiet():
    shapes = {"background": d.Exponential(), "signal": d.GaussianBump(width=0.03)}
    found = tm.BumpMixture(outside("cms_dimuon_peak6"), support=(3.5, 3.9), **shapes).tohm_test().diagnostics
    assert found.warnings == found.notes == ()


def curved(n):
    """A spectrum with no line, which bends away from a power law."""
    return np.exp(stats.truncnorm.rvs(0.5, (1 + np.log(35)) / 2, -1, 2, size=n, random_state=0))


def test_a_background_of_the_wrong_shape_and_both_remedies():
    events = curved(20_000)
    assert warned_everywhere(bump(events), "background of the wrong shape").goodness_of_fit < 1e-10
    assert bump(events, background=d.LogNormal()).tohm_test().pvalue > 0.05
    assert bump(events[(events > 2) & (events < 5)], support=(2, 5)).tohm_test().pvalue > 0.05


def test_a_slight_misfit_does_not_explain_a_huge_line():
    line = np.random.default_rng(0).normal(3.5, 0.035, 3000)
    test = bump(
        np.append(curved(20_000), line), signal=d.GaussianBump(rel_width=0.01), search=(3, 4)
    ).tohm_test()
    assert "too small to explain" in test.diagnostics.notes[-1]


def test_a_misfit_does_not_undo_the_rejection_of_a_rival():
    rng = np.random.default_rng(0)
    events = np.append(power_law(rng.random(1000), 1, 100), rng.uniform(3, 6, 1000))
    test = rivals(events).tohm_test()
    assert test.sigma > 5 and "does not undo the rejection" in test.diagnostics.notes[-1]
