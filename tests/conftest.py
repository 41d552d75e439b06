import os

import matplotlib
import pytest
import statsmodels.formula
from hypothesis import HealthCheck, settings

matplotlib.use("agg")
settings.register_profile(
    "quick",
    max_examples=12,
    deadline=None,
    derandomize=True,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")

if engine := os.environ.get("TOHM_FORMULA_ENGINE"):
    statsmodels.formula.options.formula_engine = engine


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    from matplotlib import pyplot

    pyplot.close("all")
