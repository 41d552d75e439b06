"""Long searches: their short cuts against the plain computation, and the limits on their size."""

import numpy as np
import pytest
from cases import bump, ideal, power_law, small_samples

import tohm_models as tm
from tohm_models import densities as d
from tohm_models._mixture.likelihood import normalized
from tohm_models._mixture.likelihood.solver import Solver
from tohm_models._mixture.problem import MixtureProblem
from tohm_models._mixture.scan import geometry, nearby, windows
from tohm_models._mixture.scan.sampling import sampler as sampling

pytestmark = small_samples
EVENTS = ideal(3000, 1.4, 35)
LINE = {"background": d.PowerLaw(), "signal": d.GaussianBump(width=0.2)}
COUNTS = np.histogram(EVENTS, np.geomspace(1, 35, 500))


def mass_and_width():
    search = {"theta": (2, 30), "width": (0.2, 0.6)}
    return tm.BumpMixture(
        EVENTS, support=(1, 35), background=d.PowerLaw(), signal=d.GaussianBump(), search=search
    )


SEARCHES = {
    "events": (lambda: tm.BumpMixture(EVENTS, support=(1, 35), **LINE), 400),
    "histogram": (lambda: tm.BumpMixture.from_histogram(*COUNTS, **LINE), 400),
    "open": (lambda: tm.BumpMixture(EVENTS, support=(1, np.inf), search=(1, 35), **LINE), 400),
    "flexible": (
        lambda: tm.BumpMixture(
            EVENTS, support=(1, 35), background=d.ExpPolynomial(3), signal=d.GaussianBump(rel_width=0.01)
        ),
        400,
    ),
    "map": (mass_and_width, (100, 4)),
}


@pytest.mark.parametrize("name", SEARCHES)
def test_scores_in_windows_are_those_on_all_nodes(name, monkeypatch):
    make, grid = SEARCHES[name]
    monkeypatch.setattr(normalized, "_FEW_BINS", 0)
    whole = make()._prepare(grid=grid)[0].geometry
    monkeypatch.undo()
    monkeypatch.setattr(geometry, "MOST_HELD", 0)
    monkeypatch.setattr(geometry, "_MOST_STACKED", 2**14)
    monkeypatch.setattr(windows, "IN_CACHE", 2**11)
    local = make()._prepare(grid=grid)[0].geometry
    assert whole._kept is not None
    assert np.median(local._stops - local._starts) < 0.7 * len(local._points)

    points = np.arange(400)
    for second in (points + 1, points + 1, points + 4, points[::-1]):
        pairs = points[:-4], second[:-4]
        np.testing.assert_allclose(local.angles(*pairs), whole.angles(*pairs), atol=1e-10)
    np.testing.assert_allclose(local.correlation(points[::3]), whole.correlation(points[::3]), atol=1e-10)
    np.testing.assert_allclose(local.overlap, whole.overlap, rtol=1e-9)
    np.testing.assert_allclose(local.skewness, whole.skewness, rtol=1e-9)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda model: model.tohm_test(grid=1000), "1,000,000 points.*method='tube'"),
        (lambda model: model.null_tail(9, grid=70, method="limit"), "4,900 points.*method='tube'"),
        (lambda model: model.simulate_null(501, grid=1000), "Simulate in parts"),
        (lambda model: model.tohm_test(grid=1001, method="tube"), "limit for a mixture"),
    ],
)
def test_a_grid_that_is_too_large_is_refused_before_it_is_set_up(call, message, monkeypatch):
    scan_over = MixtureProblem.scan_over

    def small_only(problem, direction, axes):
        assert np.prod([len(axis) for axis in axes]) < 200
        return scan_over(problem, direction, axes)

    monkeypatch.setattr(MixtureProblem, "scan_over", small_only)
    with pytest.raises(ValueError, match=message):
        call(mass_and_width())


def test_a_map_too_large_for_the_limit_serves_the_tube_and_simulations():
    model = mass_and_width()
    assert len(model.tohm_test(grid=(700, 6), method="tube").process) == 4200
    assert model.simulate_null(1, grid=(700, 6), rng=0).shape == (1, 4200)


def test_with_too_many_signals_to_propose_the_bootstrap_gives_a_bound_and_the_remedy(monkeypatch):
    model = bump(np.append(EVENTS, np.linspace(9.5, 10.5, 60)))
    options = {"method": "bootstrap", "n_sims": 300, "rng": 0}
    cells = len(model._prepare(grid=20)[0].sampler.cells.points)
    monkeypatch.setattr(sampling, "_MOST_PROPOSAL_NUMBERS", 30 * cells)
    with pytest.warns(tm.TOHMWarning, match="only an upper bound.*coarser grid"):
        assert model.tohm_test(grid=60, **options).pvalue == pytest.approx(1 / 301)
    assert model.tohm_test(grid=20, **options).pvalue < 1e-6


@pytest.mark.parametrize("background", [d.PowerLaw(), d.ExpPolynomial(2)], ids=repr)
def test_fits_in_stretches_are_those_to_all_events(background):
    events = power_law(np.random.default_rng(0).random(8000), 1.4, 5)
    model = tm.BumpMixture(events, support=(1, 5), background=background, signal=d.GaussianBump(width=0.004))
    scan = model._prepare(grid=410)[0]
    subtests = scan._subtests
    solver = Solver.of(subtests.null, model._problem.spectrum.sample)
    parts = nearby.stretches(solver, subtests.null, subtests.alternative.density, subtests.params)
    assert min(len(short.points) for _, short in parts) < 1000
    found = subtests.fit_data_in_stretches(solver)
    np.testing.assert_allclose(found.value, subtests.fit_data(solver).value, atol=1e-7)
