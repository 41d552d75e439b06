"""Regression scans against one statsmodels fit at each grid point."""

import numpy as np
import pytest
import statsmodels.api as sm
from cases import cycle, small_samples, table
from scipy import linalg

import tohm_models as tm

pytestmark = [small_samples, pytest.mark.filterwarnings("ignore:The .* link function does not respect")]
F, LINKS = sm.families, sm.families.links
GRID = np.array([2.0, 3.7, 5.0, 6.1, 8.0])
KINDS = ["kink", "jump", "regime", cycle]


def added(kind, exog, x, theta):
    if callable(kind):
        return np.column_stack(kind(x, theta))
    return {
        "kink": np.maximum(x - theta, 0)[:, None],
        "jump": 1.0 * (x > theta)[:, None],
        "regime": exog * (x > theta)[:, None],
    }[kind]


def arrays(frame):
    return sm.add_constant(frame[["x", "z"]].to_numpy()), frame.x.to_numpy()


def on_scale(kind, squared, estimate):
    return np.sign(estimate[0]) * np.sqrt(squared) if kind in ("kink", "jump") else squared


def wald(fit, count=3):
    xi, cov = np.asarray(fit.params)[count:], np.asarray(fit.cov_params())[count:, count:]
    return xi @ np.linalg.solve(cov, xi)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("n", "effect"), [(150, 0), (150, 300), (30, 1)])
def test_least_squares(kind, n, effect):
    frame = table(n, effect=effect)
    (exog, x), expected = arrays(frame), {"wald": [], "lr": [], "score": []}
    null = sm.WLS(frame.y, exog, frame.w).fit()
    for theta in GRID[:4]:
        fit = sm.WLS(frame.y, np.hstack([exog, added(kind, exog, x, theta)]), frame.w).fit()
        for name, value in (
            ("wald", wald(fit)),
            ("lr", 2 * (fit.llf - null.llf)),
            ("score", n * (1 - fit.ssr / null.ssr)),
        ):
            expected[name].append(on_scale(kind, value, fit.params.to_numpy()[3:]))
    model = tm.BreakpointOLS(frame.y, exog, break_var=x, kind=kind, weights=frame.w)
    for subtest, process in expected.items():
        np.testing.assert_allclose(
            model.tohm_test(grid=GRID[:4], subtest=subtest, method="tube").process,
            process,
            rtol=1e-8,
            atol=1e-8,
        )


GLMS = {
    "logit": ("event", F.Binomial(), {"offset": "shift"}),
    "probit": (["hits", "misses"], F.Binomial(LINKS.Probit()), {}),
    "cloglog": ("event", F.Binomial(LINKS.CLogLog()), {"weights": "w"}),
    "poisson": ("count", F.Poisson(), {"exposure": "w"}),
    "negative binomial": ("count", F.NegativeBinomial(alpha=0.3), {}),
    "gamma": ("cost", F.Gamma(LINKS.Log()), {"weights": "w"}),
    "gamma, inverse link": ("cost", F.Gamma(), {}),
    "inverse gaussian": ("cost", F.InverseGaussian(LINKS.Log()), {}),
    "tweedie": ("count", F.Tweedie(var_power=1.5), {}),
    "gaussian, log link": ("cost", F.Gaussian(LINKS.Log()), {}),
}


def glm_pair(name, frame, kind):
    frame = frame.assign(misses=frame.tries - frame.hits)
    (response, family, extras), (exog, x) = GLMS[name], arrays(frame)
    extras = {option: frame[column].to_numpy() for option, column in extras.items()}
    ours = tm.BreakpointGLM(frame[response], exog, break_var=x, kind=kind, family=family, **extras)
    theirs = {option.replace("weights", "var_weights"): values for option, values in extras.items()}

    def slow(theta=None):
        design = exog if theta is None else np.hstack([exog, added(kind, exog, x, theta)])
        return sm.GLM(frame[response].to_numpy(), design, family, **theirs)

    return ours, slow


@pytest.mark.parametrize(
    ("name", "kind", "n", "effect"),
    [(name, "kink", 150, 0.4) for name in GLMS]
    + [(name, kind, 200, 1) for name in ("logit", "gamma") for kind in KINDS[1:]]
    + [
        ("logit", "kink", 150, 0),
        ("logit", "kink", 30, 0),
        ("poisson", "kink", 150, 8),
        ("probit", "kink", 1500, 4),
    ],
)
def test_glm(name, kind, n, effect):
    ours, slow = glm_pair(name, table(n, effect=effect), kind)
    tight, expected = (
        {"tol": 1e-13, "tol_criterion": "params", "maxiter": 500},
        {"wald": [], "lr": [], "score": []},
    )
    null = slow().fit(**tight)
    for theta in GRID:
        model = slow(theta)
        fit, at_null = model.fit(**tight), np.append(null.params, np.zeros(model.exog.shape[1] - 3))
        root = np.sqrt(model.hessian_factor(at_null, scale=null.scale, observed=False))
        design = model.exog * root[:, None]
        step = np.linalg.lstsq(design, model.score_factor(at_null, scale=null.scale) / root, rcond=None)[0]
        expected["wald"].append(on_scale(kind, wald(fit), fit.params[3:]))
        expected["lr"].append(on_scale(kind, (null.deviance - fit.deviance) / fit.scale, fit.params[3:]))
        expected["score"].append(on_scale(kind, np.sum((design @ step) ** 2), step[3:]))
    for subtest, process in expected.items():
        np.testing.assert_allclose(
            ours.tohm_test(grid=GRID, subtest=subtest, method="tube").process,
            process,
            atol=1e-5,
            err_msg=subtest,
        )


def covariances(frame):
    hac = [("HAC", {"maxlags": 3}), ("HAC", {"maxlags": 2, "use_correction": True})]
    return [(f"HC{j}", None) for j in range(4)] + hac + [("cluster", {"groups": frame.firm.to_numpy()})]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("which", range(7))
def test_robust_least_squares(kind, which):
    frame = table()
    (exog, x), (cov_type, cov_kwds), root = (
        arrays(frame),
        covariances(frame)[which],
        np.sqrt(frame.w.to_numpy()),
    )
    model, walds, scores = tm.BreakpointOLS(frame.y, exog, break_var=x, kind=kind, weights=frame.w), [], []
    y, null_design = frame.y.to_numpy() * root, exog * root[:, None]
    null = sm.OLS(y, null_design).fit()
    for theta in GRID:
        columns = added(kind, exog, x, theta) * root[:, None]
        fit = sm.OLS(y, np.hstack([null_design, columns])).fit(cov_type=cov_type, cov_kwds=cov_kwds)
        walds.append(on_scale(kind, wald(fit), fit.params[3:]))
        terms = (columns - null_design @ np.linalg.lstsq(null_design, columns, rcond=None)[0]) * null.resid[
            :, None
        ]
        total = terms.sum(axis=0)
        scores.append(
            on_scale(
                kind,
                total @ np.linalg.solve(terms.T @ pair_weights(cov_type, cov_kwds, null) @ terms, total),
                total,
            )
        )
    for subtest, process in (("wald", walds), (None, scores)):
        test = model.tohm_test(
            grid=GRID, subtest=subtest, cov_type=cov_type, cov_kwds=cov_kwds, method="tube"
        )
        np.testing.assert_allclose(test.process, process, rtol=1e-8)


def pair_weights(cov_type, cov_kwds, null):
    n, leverage, correction = int(null.nobs), null.get_influence().hat_matrix_diag, null.nobs / null.df_resid
    if cov_type == "HAC":
        return linalg.toeplitz(
            np.maximum(1 - np.arange(n) / (cov_kwds["maxlags"] + 1), 0)
        ) * correction ** cov_kwds.get("use_correction", 0)
    if cov_type == "cluster":
        groups, count = cov_kwds["groups"], len(set(cov_kwds["groups"]))
        return (groups == groups[:, None]) * count / (count - 1) * (n - 1) / null.df_resid
    return (
        np.eye(n)
        * {"HC0": 1, "HC1": correction, "HC2": 1 / (1 - leverage), "HC3": (1 - leverage) ** -2}[cov_type]
    )


@pytest.mark.parametrize("name", ["logit", "probit", "poisson", "gamma"])
@pytest.mark.parametrize("which", [0, 4, 6])
def test_robust_glm_wald(name, which):
    frame = table()
    (ours, slow), (cov_type, cov_kwds) = glm_pair(name, frame, "kink"), covariances(frame)[which]
    fits = [slow(theta).fit(cov_type=cov_type, cov_kwds=cov_kwds, tol=1e-13) for theta in GRID]
    test = ours.tohm_test(grid=GRID, subtest="wald", cov_type=cov_type, cov_kwds=cov_kwds)
    np.testing.assert_allclose(test.process, [fit.tvalues[-1] for fit in fits], atol=1e-5)


def test_glm_hc3_inflates_by_leverage():
    ours, slow = glm_pair("poisson", table(), "kink")
    fit = slow(6.0).fit(tol=1e-13)
    scores = fit.model.score_obs(fit.params) / (1 - fit.get_hat_matrix_diag())[:, None]
    variance = fit.cov_params() @ scores.T @ scores @ fit.cov_params()
    assert ours.tohm_test(grid=[6.0], subtest="wald", cov_type="HC3").statistic == pytest.approx(
        fit.params[-1] / np.sqrt(variance[-1, -1])
    )


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("which", [None, 0, 4, 6])
def test_the_limit_has_the_scores_correlation(kind, which):
    frame = table()
    (exog, x), (cov_type, cov_kwds) = (
        arrays(frame),
        ("nonrobust", None) if which is None else covariances(frame)[which],
    )
    null, hat = sm.OLS(frame.y.to_numpy(), exog).fit(), exog @ np.linalg.pinv(exog)
    middle = (
        np.eye(len(x))
        if which is None
        else pair_weights(cov_type, cov_kwds, null) * np.outer(null.resid, null.resid)
    )
    values, vectors = np.linalg.eigh(middle)
    spans = [
        (vectors * np.sqrt(np.maximum(values, 0))).T @ (np.eye(len(x)) - hat) @ added(kind, exog, x, theta)
        for theta in GRID
    ]
    geometry = (
        tm.BreakpointOLS(frame.y, exog, break_var=x, kind=kind)
        ._prepare(grid=GRID, cov_type=cov_type, cov_kwds=cov_kwds)[0]
        .geometry
    )
    angles, size = np.sort(linalg.subspace_angles(spans[1], spans[2])), spans[0].shape[1]
    found = geometry.angles(np.array([1]), np.array([2]))[0]
    np.testing.assert_allclose(np.minimum(found, np.pi - found), angles, atol=1e-6)
    block = geometry.correlation(np.arange(5))[size : 2 * size, 2 * size : 3 * size]
    np.testing.assert_allclose(np.linalg.svd(block, compute_uv=False), np.cos(angles), atol=1e-8)


def test_switching_and_one_sided_alternatives():
    frame = table()
    model = tm.BreakpointOLS.from_formula("y ~ x + z", frame, break_var="x", kind="regime", switching=["z"])
    t = [
        sm.OLS.from_formula(f"y ~ x + z + I(z * (x > {theta}))", frame).fit().tvalues.iloc[-1]
        for theta in GRID
    ]
    np.testing.assert_allclose(model.tohm_test(grid=GRID, rng=0).process, np.square(t))
    for alternative, statistic in (("larger", max(t)), ("smaller", -min(t))):
        assert model.tohm_test(grid=GRID, alternative=alternative, rng=0).statistic == pytest.approx(
            statistic
        )


def test_estimated_dispersion_for_counts():
    frame = table()
    ours = tm.BreakpointGLM.from_formula(
        "count ~ x", frame, break_var="x", family=F.Poisson(), scale="X2"
    ).tohm_test(grid=[6.0], subtest="wald")
    theirs = sm.GLM.from_formula("count ~ x + np.maximum(x - 6, 0)", frame, family=F.Poisson()).fit(
        scale="X2", tol=1e-12
    )
    assert (ours.statistic, ours.law) == (pytest.approx(theirs.tvalues.iloc[-1]), tm.laws.T(147))


@pytest.mark.parametrize(
    ("n", "trim", "first", "last"), [(100, 0.15, 15, 85), (47, 0.15, 7, 40), (100, 0.29, 29, 71)]
)
def test_trim_leaves_its_floor_on_each_side(n, trim, first, last):
    index = (
        tm.BreakpointOLS(
            table(n).y.to_numpy(), np.ones(n), break_var=np.arange(1, n + 1), kind="jump", trim=trim
        )
        .tohm_test(rng=0)
        .process.index
    )
    assert index.tolist() == list(range(first, last + 1))
