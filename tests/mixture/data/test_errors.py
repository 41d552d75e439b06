"""A bad spectrum or density gets an error that names the argument and the cause."""

import numpy as np
import pytest
from cases import bump, check_refusal, histogram, ideal
from scipy import stats

import tohm_models as tm
from tohm_models import densities as d

EVENTS = ideal(200, 1.4, 35)
SHAPES = {"background": d.PowerLaw(), "signal": d.GaussianBump(width=0.5)}


def binned(counts=(5, 4, 3, 2), edges=(1, 2, 3, 4, 5), **options):
    return tm.BumpMixture.from_histogram(counts, edges, **SHAPES | options).tohm_test()


def custom(logpdf, support=(1, 35), **start):
    return bump(EVENTS, support=support, background=d.Custom(logpdf, start)).tohm_test(grid=3)


ARGUMENTS = {
    r"endog has 2 values outside support=\(1, 35\)": lambda: bump(np.append(EVENTS, [0.5, 40])),
    "endog has 1 missing": lambda: bump(np.append(EVENTS, np.nan)),
    "constant response": lambda: bump(np.full(50, 2.0)),
    "support=.* is required": lambda: bump(EVENTS, support=None),
    r"search=\(9, 2\) is reversed": lambda: bump(EVENTS, search=(9, 2)),
    "holds no data, which run": lambda: bump(EVENTS, search=(100, 200)),
    "unexpected keyword argument 'serch'": lambda: bump(EVENTS, serch=(2, 3)),
    "call it": lambda: bump(EVENTS, background=d.PowerLaw),
    "range for 'width'": lambda: bump(EVENTS, signal=d.GaussianBump()),
    "at most two": lambda: bump(EVENTS, signal=stats.t),
    "c0=0 cannot be crossed": lambda: histogram().tohm_test(c0=0),
    "cov_type='HC0' is not available": lambda: histogram().tohm_test(cov_type="HC0"),
    r"counts has -1 in bin 2 \(3 to 4\), which is negative": lambda: binned((5, 4, -1, 2)),
    "4.5 in bin 1.*fractional": lambda: binned((5, 4.5, 3, 2)),
    "bin 1 runs from 3 to 2": lambda: binned(edges=(1, 3, 2, 4, 5)),
    "one more edge": lambda: binned(edges=(1, 2, 3, 4)),
    "zero where 3 events lie, first at bin 2": lambda: binned(
        background=d.Template([1, 1, 0, 1], [1, 2, 3, 4, 5])
    ),
    "zero where .* first at the value": lambda: custom(lambda y, a: np.where(y < 10, -a * y, -np.inf), a=1),
    "at a=3 is not a number": lambda: custom(lambda y, a: np.log(y - a), a=3),
    "at a=0.5 is not integrable": lambda: custom(lambda y, a: -a * np.log(y), (1, np.inf), a=0.5),
    "'norm' has no smooth effect": lambda: custom(lambda y, a, norm: norm - a * y, a=1, norm=1),
    "a, b cannot be told apart": lambda: custom(lambda y, a, b: -(a + b) * y, a=1, b=1),
    "logpdf does not take": lambda: d.Custom(lambda y, a: y, {"b": 1}),
    "needs positive values": lambda: bump(EVENTS, support=(-1, 35)),
}


@pytest.mark.parametrize("message", ARGUMENTS)
def test_arguments(message):
    check_refusal(message, ARGUMENTS[message])
