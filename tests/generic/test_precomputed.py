"""Tests of scans that other software made."""

import numpy as np
import pandas as pd
import pytest
from cases import down, histogram, small_samples
from scipy import ndimage, stats

import tohm_models as tm
from tohm_models import densities as d
from tohm_models._generic.external.law_check import law_warnings
from tohm_models._inference.laws import LocalLaw


@small_samples
def test_scan_from_other_software():
    model, options = down(), {"grid": 20, "rng": 0}
    ours = model.tohm_test(method="upcrossings", n_sims=200, **options)
    theirs = tm.tohm_from_scan(
        ours.process, law=tm.laws.Normal(), null_processes=model.simulate_null(200, **options)
    )
    assert (theirs.theta, theirs.log_pvalue, theirs.mc_se) == (ours.theta, ours.log_pvalue, ours.mc_se)
    by_hand = tm.tohm_from_scan(
        [1, -4, 2], law=tm.laws.Normal(), expected_upcrossings=2, c0=0, alternative="smaller"
    )
    assert by_hand.pvalue == pytest.approx(stats.norm.sf(4) + 2 * np.exp(-8))


@small_samples
def test_map_from_other_software():
    model = histogram(20_000, signal=d.GaussianBump(), search={"theta": (3, 7), "width": (0.5, 1.2)})
    ours = model.tohm_test(grid=(8, 4), method="upcrossings", n_sims=50, rng=0)
    nulls = model.simulate_null(50, grid=(8, 4), rng=0).to_numpy().reshape(50, 8, 4)
    theirs = tm.tohm_from_scan(ours.process.unstack(), law=tm.laws.ChiBar2(), null_processes=nulls)
    assert (theirs.theta, theirs.expected_upcrossings) == (ours.theta, ours.expected_upcrossings)
    with pytest.raises(ValueError, match="Three or more"):
        tm.tohm_from_scan(np.ones((3, 3, 3)), law=tm.laws.ChiBar2(), expected_upcrossings=1, c0=1)


def test_scans_that_never_cross_c0():
    test, nulls = down().tohm_test(grid=9), down().simulate_null(20, grid=9, rng=0)
    with pytest.raises(ValueError, match="never negative"):
        tm.tohm_from_scan(test.process, law=test.law, null_processes=nulls.abs())
    with pytest.warns(tm.TOHMWarning, match="No null sample crossed"):
        tm.tohm_from_scan(test.process, law=test.law, null_processes=nulls, c0=6)


def test_labelled_null_scans_are_matched_by_label():
    nulls = down().simulate_null(50, grid=20, rng=0)
    observed, order = 3 + nulls.iloc[0], np.random.default_rng(0).permutation(20)
    shuffled = nulls.iloc[:, order]
    pvalues = [
        tm.tohm_from_scan(observed, law=tm.laws.Normal(), null_processes=given).pvalue
        for given in (nulls.to_numpy(), [row for _, row in shuffled.iterrows()], shuffled.rename(columns=str))
    ]
    assert len(set(pvalues)) == 1


def fields(count, shape, width=2.0, seed=0):
    """Return smooth, standard normal scans."""
    spike = np.zeros((1, *shape))
    spike.flat[0] = 1
    noise = np.concatenate([spike, np.random.default_rng(seed).normal(size=(count, *shape))])
    smooth = ndimage.gaussian_filter(noise, (0, *[width] * len(shape)), mode="wrap")
    return smooth[1:] / np.linalg.norm(smooth[0])


def from_scans(scans, law=None, **options):
    return tm.tohm_from_scan(scans[0], law=law or tm.laws.Normal(), null_processes=scans[1:], **options)


ROW, COLUMN = np.indices((24, 24))
MASKS = {
    "disc": np.hypot(ROW - 11.5, COLUMN - 11.5) < 12,
    "islands": (ROW % 8 < 2) & (COLUMN % 8 < 2),
    "lakes": (ROW % 6 != 3) | (COLUMN % 6 != 3),
}


@pytest.mark.parametrize("mask", MASKS)
def test_a_map_with_holes_agrees_with_simulation(mask):
    maps = np.where(MASKS[mask], fields(4000, (24, 24), 3), np.nan)
    critical = np.quantile(np.nanmax(maps, axis=(1, 2)), 0.95)
    maps[0] *= critical / np.nanmax(maps[0])
    assert from_scans(maps[:1500], alternative="larger").pvalue == pytest.approx(0.05, rel=0.25)


def test_holes_may_be_dropped_from_the_index():
    maps = np.where(MASKS["disc"], fields(40, (24, 24)), np.nan)
    maps[0, 12, 12] = 5
    dropped = [
        pd.DataFrame(one).stack().dropna().sample(frac=1, random_state=j) for j, one in enumerate(maps)
    ]
    assert from_scans(dropped).pvalue == from_scans(maps).pvalue
    assert from_scans(dropped).theta == (12, 12)


def test_failed_null_scans_are_skipped_and_counted():
    scans = fields(101, (60,))
    scans[0, 30] = 4
    scans[-2:, 7] = [np.nan, np.inf]
    test = from_scans(scans)
    assert test.pvalue == from_scans(scans[:-2]).pvalue
    assert dict(test.details)["Null scans skipped"] == "2 of 100"
    for failed, context in (
        (slice(-20, None), pytest.warns(tm.TOHMWarning, match="20 of 100 null scans")),
        (slice(1, None), pytest.raises(ValueError, match="set them to NaN in process")),
    ):
        scans[failed, 7] = np.nan
        with context:
            from_scans(scans)
    scans[0, 7] = np.nan
    assert from_scans(scans).pvalue == from_scans(np.delete(scans, 7, axis=1)).pvalue
    scans[0, 9] = np.nan
    with pytest.warns(tm.TOHMWarning, match="missing at 1 points"):
        from_scans(scans)


@pytest.mark.parametrize("mass", [np.linspace(100, 160, 61), np.geomspace(100, 160, 61)])
def test_a_table_is_no_map(mass):
    scans = fields(50, (61,))
    tables = [pd.DataFrame({"mass": mass, "q": scan}) for scan in scans]
    with pytest.raises(ValueError, match="set_index"):
        from_scans(tables)
    assert from_scans([table.set_index("mass")["q"] for table in tables]).pvalue == from_scans(scans).pvalue


def test_a_periodogram_must_be_doubled():
    power = np.abs(np.fft.rfft(np.random.default_rng(0).normal(size=(11, 400)), 2000)[:, 5:-5]) ** 2 / 400
    with pytest.warns(tm.TOHMWarning, match="must be doubled"):
        from_scans(power, tm.laws.Chi2(2))
    assert not from_scans(2 * power, tm.laws.Chi2(2)).diagnostics.warnings


def test_a_signed_likelihood_ratio_needs_its_root():
    z = fields(101, (40, 40))
    q = z * np.abs(z)
    with pytest.raises(ValueError, match=r"np.sign\(q\)"):
        from_scans(q, tm.laws.ChiBar2())
    for wrong in (q, z + 0.2):
        with pytest.warns(tm.TOHMWarning, match=r"np.sign\(q\)"):
            from_scans(wrong)
    assert from_scans(np.sign(q) * np.sqrt(np.abs(q))).pvalue == pytest.approx(from_scans(z).pvalue)


@pytest.mark.parametrize("count", [10, 100])
@pytest.mark.parametrize("width", [1, 8])
def test_sound_scans_seldom_contradict_their_law(count, width):
    sets = fields(200 * count, (20,), width).reshape(200, count, 20)
    for law, scans in ((tm.laws.Normal(), sets), (tm.laws.ChiBar2(), np.maximum(sets, 0) ** 2)):
        assert np.mean([bool(law_warnings(LocalLaw.of(law, None), nulls)) for nulls in scans]) <= 0.02


def test_a_table_with_a_scan_in_each_column_is_refused():
    nulls = np.random.default_rng(0).normal(size=(100, 20))
    options = {"process": pd.Series(nulls[0] + 1), "law": tm.laws.Normal()}
    transposed = pd.DataFrame(nulls.T)
    with pytest.raises(ValueError, match=r"a scan in each row, with \.T"):
        tm.tohm_from_scan(null_processes=transposed, **options)
    advised, plain = (tm.tohm_from_scan(null_processes=given, **options) for given in (transposed.T, nulls))
    assert advised.pvalue == plain.pvalue
