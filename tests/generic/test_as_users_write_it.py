"""Likelihoods in any units or with a hidden search, and scans on the wrong scale or on their side."""

import numpy as np
import pandas as pd
import pytest

import tohm_models as tm

X = np.linspace(0, 100, 60)


def line_at(place):
    return np.exp(-0.5 * ((X - place) / 5) ** 2)


Y = 10 + 2.5 * line_at(40) + np.random.default_rng(3).normal(size=60)


class Line(tm.GenericTOHMModel):
    def loglikeobs(self, params):
        return -0.5 * ((self.endog - params[0] - params[1] * line_at(params[2])) / self.exog[:, 0]) ** 2


@pytest.mark.filterwarnings("ignore:The p-value may mislead")  # with no simulate
@pytest.mark.parametrize("level", [0, 10])
@pytest.mark.parametrize("unit", [1e-45, 1e-20, 1e27, 1e45])
def test_units_change_nothing(unit, level):
    options = {"tested": "height", "bounds": {"height": (0, None)}, "search": {"place": (5, 95)}}
    model = Line(Y * unit, np.full(60, unit), start={"level": level * unit, "height": 0}, **options)
    shape = line_at(40) - line_at(40).mean()
    test = model.tohm_test(grid=[20, 40, 60])
    assert test.statistic == pytest.approx((shape @ Y) ** 2 / (shape @ shape), rel=1e-6)


def cycle(mean, start, search):
    class Cycle(tm.GenericTOHMModel):
        def loglikeobs(self, params):
            return -0.5 * (self.endog - mean(*params)) ** 2

    return Cycle(Y, start=start, tested="size", search={"rate": (0.05, 0.2), **search})


def test_a_phase_is_searched():
    def mean(level, size, first, second):
        return level + size * np.sin(second * X + first)

    with pytest.raises(ValueError, match=r"not depend on phase.*to search"):
        cycle(mean, {"level": 0, "size": 0, "phase": 0}, {}).tohm_test()
    searched = cycle(
        lambda a, b, rate, phase: mean(a, b, phase, rate), {"level": 0, "size": 0}, {"phase": (0, 3)}
    )
    rates, phases = [0.1, 0.15], [0.5, 2.0]
    waves = np.array([np.sin(rate * X + phase) for rate in rates for phase in phases])
    waves -= waves.mean(axis=1, keepdims=True)
    test = searched.tohm_test(grid={"rate": rates, "phase": phases}, rng=0)
    assert test.statistic == pytest.approx(np.abs(waves @ Y / np.linalg.norm(waves, axis=1)).max(), rel=1e-6)


def test_a_combination_that_drops_out_is_found():
    start = {"a": 1, "b": 2, "size": 0}
    with pytest.raises(ValueError, match="a combination of a, b"):
        cycle(lambda a, b, size, rate: a + b + size * np.sin(rate * X + a), start, {}).tohm_test()


@pytest.mark.filterwarnings("ignore::tohm_models.TOHMWarning")
def test_a_constrained_parameter_of_the_signal_is_no_search():
    class Constrained(tm.GenericTOHMModel):
        def loglikeobs(self, params):
            level, shift, size, place = params
            return -0.5 * ((self.endog - level - size * line_at(place + shift)) ** 2 + shift**2 / 60)

    model = Constrained(
        Y, start={"level": 0, "shift": 0, "size": 0}, tested="size", search={"place": (5, 95)}
    )
    assert model.tohm_test(grid=[20, 40]).statistic > 5


MASS = pd.Index(np.linspace(100, 199, 100), name="mass")
PEAKS = np.exp(-0.5 * (np.subtract.outer(MASS.values, MASS.values) / 2) ** 2)
ROOTS = np.random.default_rng(0).normal(size=(101, 100)) @ (PEAKS / np.linalg.norm(PEAKS, axis=0))


@pytest.mark.parametrize(
    ("law", "sigmas"), [(tm.laws.ChiBar2(), np.maximum(ROOTS, 0)), (tm.laws.Chi2(1), np.abs(ROOTS))]
)
def test_scans_in_sigma_must_be_squared(law, sigmas):
    with pytest.warns(tm.TOHMWarning, match="sigma must be squared"):
        tm.tohm_from_scan(sigmas[0], law=law, null_processes=sigmas[1:])
    test = tm.tohm_from_scan(sigmas[0] ** 2, law=law, null_processes=sigmas[1:] ** 2)
    assert not test.diagnostics.warnings


@pytest.mark.parametrize("table", [pd.DataFrame(ROOTS[1:].T ** 2, MASS), ROOTS[1:].T ** 2])
def test_a_square_table_on_its_side(table):
    observed, law = pd.Series(ROOTS[0] ** 2, MASS), tm.laws.Chi2(1)
    with pytest.raises(ValueError, match=r"with \.T"):
        tm.tohm_from_scan(observed, law=law, null_processes=table)
    test = tm.tohm_from_scan(observed, law=law, null_processes=table.T, c0=1)
    above = ROOTS[1:] ** 2 > 1
    assert test.expected_upcrossings == pytest.approx((above[:, 1:] & ~above[:, :-1]).sum() / 100, rel=0.05)
