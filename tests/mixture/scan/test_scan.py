"""Mixture scans against a slow fit from many starts at each grid point."""

import itertools

import numpy as np
import pytest
from cases import bump, ideal, power_law, rivals, small_samples
from scipy import optimize, special, stats

import tohm_models as tm
from tohm_models import densities as d

pytestmark = small_samples
ROOTS, WEIGHTS = special.roots_legendre(30)


def log_probabilities(kernel, y, edges, binned):
    """Normalise by a fixed Gauss rule, so fine that it needs no care."""
    cuts = np.concatenate([np.linspace(a, b, 7)[:-1] for a, b in itertools.pairwise(edges)] + [edges[-1:]])
    half = np.diff(cuts)[:, None] / 2
    logs = (kernel(cuts[:-1, None] + half * (1 + ROOTS)) + np.log(half * WEIGHTS)).reshape(len(edges) - 1, -1)
    masses = np.exp(logs - logs.max()).sum(axis=1)
    with np.errstate(divide="ignore"):
        return np.log(masses / masses.sum()) if binned else kernel(y) - logs.max() - np.log(masses.sum())


def slow_scan(y, null, other, grid, edges, starts, bounds, counts=None):
    weights = np.ones(len(y)) if counts is None else counts

    def loss(x, log_other):
        logs = log_probabilities(lambda values: null(values, *x[1:]), y, edges, counts is not None)
        with np.errstate(divide="ignore", invalid="ignore"):
            mixed = np.logaddexp(np.log1p(-x[0]) + logs, np.log(x[0]) + log_other)
        return -(weights * np.maximum(mixed, -1e4)).sum()

    def best(log_other, fractions, limits):
        options = {"ftol": 1e-15, "gtol": 1e-9}
        fits = (
            optimize.minimize(
                loss,
                [eta, *start],
                (log_other,),
                "L-BFGS-B",
                "3-point",
                bounds=[limits, *bounds],
                options=options,
            ).fun
            for eta in fractions
            for start in starts
        )
        return min(fits)

    base = best(np.zeros(len(y)), [0], (0, 1e-300))
    others = (
        log_probabilities(lambda values, theta=theta: other(values, theta), y, edges, counts is not None)
        for theta in grid
    )
    return np.array([2 * max(base - best(logs, [0.02, 0.7, 0.99], (0, 1)), 0) for logs in others])


def pareto(y, phi):
    return -(phi + 1) * np.log(y)


def line(y, theta):
    return -0.5 * ((y - theta) / (0.1 * theta)) ** 2


def dark_matter(y, theta):
    return -1.5 * np.log(y) - 7.8 * y / theta


def trusted(model, position=0):
    """Return the range within which the package lets the null's parameters move."""
    null = model._problem.fit_component(position)
    ends = [
        null.family.density._from_free(end, model._problem.inputs.domain)
        for end in (null.stencil.region.lower, null.stencil.region.upper)
    ]
    return np.sort(np.column_stack(ends), axis=1).tolist()


@pytest.mark.parametrize(("signal", "background"), [(0, 2338), (3000, 600), (200, 0), (3, 27), (0, 30)])
def test_bump(signal, background):
    y = tm.datasets.make_bump(n_signal=signal, n_background=background, rng=signal + 1)["energy"].to_numpy()
    grid, model = np.array([1, 1.2, 1.6, 2.3, 3.2, 3.5, 5, 9, 20, 35]), bump(y)
    slow = slow_scan(y, pareto, line, grid, np.geomspace(1, 35, 7), [[1], [3], [8], [-6]], trusted(model))
    np.testing.assert_allclose(model.tohm_test(grid=grid).process, slow, atol=1e-5)


@pytest.mark.parametrize(
    ("truth", "n", "seed"),
    [("dark", 200, 0), ("dark", 1000, 3), ("dark", 30, 1), ("power", 200, 2), ("power", 30, 3)],
)
@pytest.mark.slow
def test_non_nested_in_both_directions(truth, n, seed):
    dark = tm.datasets.make_dark_matter(n_events=n, rng=seed)["energy"].to_numpy()
    y = dark if truth == "dark" else power_law(np.random.default_rng(seed).random(n), 1.4, 100)
    model, edges, thetas, phis = (
        rivals(y),
        np.geomspace(1, 100, 9),
        np.array([1, 5, 15, 27, 35, 50, 100]),
        np.array([0.1, 1, 1.5, 2.5, 5]),
    )
    slow = slow_scan(y, pareto, dark_matter, thetas, edges, [[1], [6], [25], [-3]], trusted(model))
    np.testing.assert_allclose(model.tohm_test(grid=thetas).process, slow, atol=1e-5)
    rates = [sorted(1 / end for end in trusted(model, 1)[0])]
    slow = slow_scan(
        y, lambda y, rate: dark_matter(y, 1 / rate), pareto, phis, edges, [[0.01], [0.1], [1]], rates
    )
    np.testing.assert_allclose(model.tohm_test(grid=phis, reverse=True).process, slow, atol=1e-5)


def test_eta_reaches_one():
    grid = np.geomspace(1, 100, 20_000)
    mass = np.cumsum(np.exp(dark_matter(grid, 35)) * grid)
    y = np.interp((np.arange(200) + 0.5) / 200, mass / mass[-1], grid)
    y = y[(y > 1.03) & (y < 9)]  # tighter than dark matter, so that no power law helps at either end
    res = rivals(y).fit()
    assert res.params["eta"] == 1
    assert res.bse.isna().tolist() == [True, True, False]
    assert "boundary" in str(res.summary())
    alone = optimize.minimize_scalar(
        lambda theta: (
            -log_probabilities(lambda v: dark_matter(v, theta), y, np.geomspace(1, 100, 9), False).sum()
        ),
        bounds=(1, 100),
    )
    assert (res.llf, res.params["theta"]) == pytest.approx((-alone.fun, alone.x), abs=1e-4)


@pytest.mark.parametrize("width", [0.4, 0.05])
def test_uneven_histogram_with_a_custom_background(width):
    edges = np.array([1, 1.5, 2, 2.4, 3, 3.3, 4, 5, 6, 7.5, 9, 10, 12, 15.0])
    counts = np.array([900, 500, 270, 260, 130, 140, 95, 40, 21, 0, 3, 0, 1.0])

    def shape(y, a, b):
        return a * np.log(y) + b * y

    model = tm.BumpMixture.from_histogram(
        counts, edges, background=d.Custom(shape, start={"a": 0, "b": 0}), signal=d.GaussianBump(width=width)
    )
    grid = np.array([1.9, 3.1, 3.3, 5.5, 9.5, 13])
    slow = slow_scan(
        counts,
        shape,
        lambda y, theta: -0.5 * ((y - theta) / width) ** 2,
        grid,
        edges,
        [[-1, -0.3]],
        [(-9, 9)] * 2,
        counts,
    )
    np.testing.assert_allclose(model.tohm_test(grid=grid).process, slow, atol=1e-5)


def test_a_kinked_signal_is_not_smoothed_over():
    y = tm.datasets.make_bump(n_signal=300, n_background=5000, rng=0)["energy"].to_numpy()
    model = bump(y, signal=d.Custom(lambda y, theta: -np.abs(y - theta) / 0.3, start={"theta": 3}))
    slow = slow_scan(
        y,
        pareto,
        lambda y, theta: -np.abs(y - theta) / 0.3,
        [3, 3.5],
        np.array([1, 2, 3, 3.5, 6, 12, 35]),
        [[1]],
        [(0, 5)],
    )
    np.testing.assert_allclose(model.tohm_test(grid=[3, 3.5]).process, slow, atol=1e-5)


@pytest.mark.parametrize("make", [lambda y: bump(y, search=(2, 30)), rivals])
def test_null_samples_get_the_scan_that_data_get(make):
    sampler = make(ideal(150, 1.4, 35))._prepare(grid=12)[0].sampler
    counts = sampler.draw(np.random.default_rng(0), 8)
    for row, process in zip(counts, sampler.scan(counts), strict=True):
        events = np.repeat(sampler.cells.points, row.astype(int))
        assert process.max() == pytest.approx(make(events)._prepare(grid=12)[0].observe().max(), abs=0.02)


@pytest.mark.slow
def test_events_on_nodes_give_the_law_of_continuous_events():
    rng, grid = np.random.default_rng(0), [1.5, 8, 25]
    continuous = np.array(
        [bump(power_law(rng.random(400), 1.35, 35))._prepare(grid=grid)[0].observe() for _ in range(400)]
    )
    on_nodes = bump(ideal(400, 1.35, 35)).simulate_null(2000, grid=grid, rng=0).to_numpy()
    assert stats.ks_2samp(continuous.max(axis=1), on_nodes.max(axis=1)).pvalue > 0.001


def test_a_failed_fit_is_never_a_number():
    def brittle(y, phi):
        return np.where(phi < 1.35, -(phi + 1) * np.log(y), -np.inf)

    y = tm.datasets.make_bump(n_signal=500, rng=0)["energy"]
    with pytest.warns(tm.TOHMWarning, match="fit failed at"):
        test = bump(y, background=d.Custom(brittle, start={"phi": 1})).tohm_test(grid=[2, 3.5, 8])
    assert test.process.isna().tolist() == [False, True, False]
    assert test.diagnostics.n_unconverged == 1
