"""What a saved object must still give, read through the public interface, as JSON's types."""

import numpy as np
import pandas as pd

import tohm_models as tm
from tohm_models import densities as d

NEW_ROWS = pd.DataFrame(
    {
        "x": [1.5, 5.0, 8.5],
        "z": [-1.0, 0.5, 2.0],
        "w": [1, 2, 3],
        "shift": [0.1, 0.0, -0.1],
        "flag": [True, False, True],
        "firm": ["firm 0", "firm 3", "firm 7"],
        "day": pd.to_datetime(["2020-01-05", "2020-02-01", "2020-04-01"]),
    },
    index=list("abc"),
)
EDGES = np.linspace(1, 10, 13)
COUNTS = np.array([310, 228, 190, 151, 160, 139, 77, 58, 55, 37, 30, 21])
MODEL_CLASSES = (
    tm.BreakpointModel,
    tm.GenericTOHMModel,
    tm.BreakpointOLS,
    tm.BreakpointGLM,
    tm.BumpMixture,
    tm.NonNestedMixture,
)
SHI = ["statistic_shi", "pvalue_shi", "variance_pvalue", "loglike_ratio"]
DENSITY_SETTINGS = ("width", "rel_width", "degree")


def _numbers(values):
    """Flatten numbers into a list, with None for NaN."""
    return [None if np.isnan(value) else float(value) for value in np.asarray(values, dtype=float).ravel()]


def _labels(values):
    return [str(value) for value in values]


def _table(name, frame):
    record = {f"{name} rows": _labels(frame.index)}
    return record | {f"{name} {column}": _numbers(frame[column]) for column in frame}


def _within(name, record):
    return {f"{name} {key}": value for key, value in record.items()}


def _attributes(value, names):
    return {name: _numbers(getattr(value, name)) for name in names if getattr(value, name, None) is not None}


def _fit(res):
    record = _attributes(res, ["params", "bse", "pvalues", "null_params", "llf", "llnull", "aic", "bic"])
    record |= _attributes(res, ["nobs", "df_model", "df_resid", "df_resid_inference", "scale", "use_t"])
    record |= _attributes(res, ["deviance", "ssr", "rsquared", "rsquared_adj"])
    record |= {
        "names": _labels(res.params.index),
        "model": type(res.model).__name__,
        "response": res.model.endog_names,
        "cov_type": res.cov_type,
        "cov_kwds": sorted(res.cov_kwds),
        "cov_params": _numbers(res.cov_params()),
        "conf_int": _numbers(res.conf_int(0.1)),
    }
    if isinstance(getattr(res, "theta", None), tuple):
        record |= _table("breaks", res.break_interval())
    elif hasattr(res, "theta") and isinstance(res.theta, pd.Timestamp):
        record["break"] = _labels(day.date() for day in (res.theta, *res.break_interval()))
    elif hasattr(res, "theta"):
        record["break"] = _numbers([res.theta, *res.break_interval()])
    return record


def _test(test):
    record = _attributes(test, ["statistic", "theta", "process", "critical_values", "c0", "tube_length"])
    words = ("method", "alternative", "title", "null_hypothesis", "alternative_hypothesis", "law")
    record |= {name: str(getattr(test, name)) for name in words}
    record |= {"grid": _numbers(test.process.index), "details": [": ".join(pair) for pair in test.details]}
    return record | _table("pvalues", test.pvalues) | _within("diagnostics", held(test.diagnostics))


def _prediction(prediction):
    record = _attributes(prediction, ["predicted_mean", "se_mean", "linear"])
    return record | _table("frame", prediction.summary_frame(0.1))


def _summary(summary):
    record = {"text": summary.as_text(), "html": summary.as_html(), "latex": summary.as_latex()}
    record["tables"] = len(summary.tables)
    if isinstance(summary.tables[-1], pd.DataFrame):
        return record | _table("coefficients", summary.tables[-1])
    return record | {"csv": summary.as_csv()}


def _law(law):
    record = _attributes(law, ["df", "dfn", "dfd", "scale"])
    record["log_sf"] = _numbers(law.log_sf([0.5, 3, 40]))
    record["log_upcrossing_rate"] = _numbers(law.log_upcrossing_rate([0.5, 3, 40]))
    return record


def held(value):
    """Return what an object gives without running any function of its user's."""
    match value:
        case tm.Diagnostics():
            return {name: list(fact) if isinstance(fact, tuple) else fact for name, fact in value.items()}
        case tm.TOHMResults():
            return _test(value)
        case tm.laws.Law():
            return {"class": type(value).__name__} | _law(value)
        case d.Density():
            record = {"class": type(value).__name__, "names": list(value.param_names)}
            return record | _attributes(value, DENSITY_SETTINGS)
        case tm.VuongTest():
            added = [] if np.isnan(value.statistic_shi) else SHI  # earlier files lack them
            return _attributes(value, ["statistic", "pvalue", *added]) | _table("table", value.table)
        case tm.RegressionComparison():
            record = {"verdict": value.verdict, "warnings": list(value.warnings)}
            record["details"] = [": ".join(pair) for pair in value.details]
            if value.contributions is not None:
                record |= {"basis": value.verdict_basis, "notes": list(value.notes)}
                record |= _table("rows", value.contributions.to_frame())
            return record | _table("cox", value.cox) | _within("vuong", held(value.vuong))
        case tm.MixtureComparison():
            record = {"verdict": value.verdict} | _attributes(value, ["detection_level", "exclusion_level"])
            record |= _within("detection", _test(value.detection))
            return record | _within("exclusion", _test(value.exclusion))
        case tm.BreakSelection():
            record = _attributes(value, ["n_breaks", "alpha"]) | _table(
                "table", value.table.drop(columns="theta")
            )
            return record | {"theta": _labels(value.table.theta)} | _within("results", _fit(value.results))
        case tm.Sensitivity() | tm.Screen():
            words = value.table.select_dtypes(exclude="number")
            record = _table("table", value.table.select_dtypes("number"))
            return record | {name: _labels(column) for name, column in words.items()}
        case tm.UpperLimits():
            record = _attributes(value, ["alpha", "effective_background", "few_events"])
            return record | {"warnings": list(value.warnings)} | _table("table", value.table)
        case tm.MarginalEffects():
            return _table("effects", value.summary_frame())
        case tm.Prediction():
            return _prediction(value)
    if isinstance(value, MODEL_CLASSES):
        record = {"class": type(value).__name__, "response": value.endog_names}
        return record | _attributes(value, ["endog", "exog"])
    return _summary(value) if hasattr(value, "as_text") else _fit(value)


def _scan(tested, **options):
    test = tested.tohm_test(grid=5, method="tube", **options)
    return {"process": _numbers(test.process), "local p": _numbers(test.pvalues.loc["local", "log_pvalue"])}


def _uses_of_a_fit(res):
    record = {f"summary {label}": text for label, text in res.summary2().tables[0].to_numpy()}
    if isinstance(res.model, tm.GenericTOHMModel):
        return record | _scan(res) | {"loglike": _numbers(res.model.loglike(res.params))}
    if isinstance(res.model, tm.JointBumpMixture):
        record["pdf"] = _numbers(res.pdf([1.5, 4, 9], res.yields.index[-1]))
        record |= _table("yields", res.yields)
    elif not hasattr(res, "theta"):
        record["pdf"] = _numbers(res.pdf([1.5, 4, 9]))
    elif not isinstance(res.model, tm.BreakpointModel):
        record |= _within("new", _prediction(res.get_prediction(NEW_ROWS)))
        if "regime 1" in str(res.summary()):
            record |= _table("regimes", res.regimes())
    try:
        record |= _scan(res)
    except ValueError as error:
        if "remove_data" not in str(error):
            raise
        return record | {"data": "removed"}
    record["fitted rows"] = _labels(res.predict().index[:3])
    record["fitted"] = _numbers(res.predict().iloc[:3])
    record["loglike"] = _numbers(res.model.loglike(res.params))
    return record


def _uses_of_a_density(density):
    shapes = {"background": d.Exponential(), "signal": density, "search": (2, 8)}
    if "theta" not in density.param_names:
        shapes |= {"background": density, "signal": d.GaussianBump(width=0.5)}
    elif "width" in density.param_names:
        shapes["search"] = {"theta": (3, 5), "width": (0.5, 1)}
    model = tm.BumpMixture.from_histogram(COUNTS, EDGES, **shapes)
    return {"process": _numbers(model.tohm_test(grid=3, method="tube").process)}


def computed(value):
    """Return what an object gives when it is put to work, which runs its user's functions."""
    if isinstance(value, d.Density):
        return _uses_of_a_density(value)
    if isinstance(value, MODEL_CLASSES):
        res = value.fit()
        record = _attributes(res, ["llf", "llnull"]) | {"names": _labels(res.params.index)} | _scan(value)
        if isinstance(value, tm.NonNestedMixture):
            record |= _within("reverse", _scan(value, reverse=True))
        return record
    return _uses_of_a_fit(value) if hasattr(value, "params") else {}
