"""The constructors of release 0.1."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from cases import down, histogram

import tohm_models as tm


@pytest.mark.parametrize("link", [None, sm.families.links.Log()])
def test_a_prediction_takes_a_link(link):
    linear = pd.Series([0.0, 1.0])
    by_name = tm.Prediction(linear=linear, error=np.full(2, 0.1), link=link, df=np.inf, scale=1.0)
    inverse = np.exp if link else np.asarray
    for prediction in (tm.Prediction(linear, np.full(2, 0.1), link, np.inf, 1.0), by_name):
        np.testing.assert_allclose(prediction.predicted_mean, inverse(linear))
        np.testing.assert_allclose(prediction.conf_int()[:, 1], inverse(linear + 0.1959964))


@pytest.mark.filterwarnings("ignore::tohm_models.TOHMWarning")
@pytest.mark.parametrize(("kind", "build"), [(tm.BreakpointResults, down), (tm.MixtureResults, histogram)])
def test_results_take_their_numbers(kind, build):
    model = build()
    params = model.fit().params.to_numpy()
    root = 0.1 * np.eye(len(params))
    res = kind(model, params, root, llf=-10.0, llnull=-12.0, nobs=35, notes=["Mine."], df_resid=7, label="a")
    for found in (res, pickle.loads(pickle.dumps(res))):
        np.testing.assert_allclose(found.bse, 0.1)
        assert (found.llnull, found.aic, found.df_resid, found.label) == (-12, 20 + 2 * len(params), 7, "a")
        assert "Mine." in str(found.summary())
