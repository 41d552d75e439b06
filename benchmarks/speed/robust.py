"""How the time and memory of robust break tests grow, on one core, each checked against statsmodels.

Run: python -m benchmarks.speed.robust [row ...]
"""

import json
import subprocess
import sys
import warnings
from pathlib import Path

from benchmarks.speed.run import np, report, same, sm, timed, tm  # it keeps NumPy to one core


def sample(n, columns):
    rng = np.random.default_rng(0)
    exog = rng.normal(size=(n, columns))
    exog[:, 0] = 1
    return rng.normal(size=n) + 7 / np.sqrt(n) * (np.arange(n) > 0.6 * n), exog


def statsmodels_wald(y, exog, theta, **options):
    count = exog.shape[1]
    fit = sm.OLS(y, np.hstack([exog, exog * (np.arange(len(y)) > theta)[:, None]])).fit(**options)
    return fit.params[count:] @ np.linalg.solve(fit.cov_params()[count:, count:], fit.params[count:])


def regime(y, exog, **options):
    warnings.filterwarnings("ignore", "The limiting law is a poor guide")  # of a Wald test this deep
    return tm.BreakpointOLS(y, exog, kind="regime").tohm_test(method="limit", rng=0, **options)


def hac_lags():
    y, exog = sample(20_000, 4)
    for subtest in ("score", "wald"):
        options = [{"cov_type": "HAC", "cov_kwds": {"maxlags": lags}} for lags in (5, 200)]
        (few, _), (many, test) = (
            timed(lambda each=each, name=subtest: regime(y, exog, subtest=name, **each)) for each in options
        )
        if subtest == "wald":
            same(test.statistic, statsmodels_wald(y, exog, test.theta, **options[1]))
        report(f"HAC {subtest}, 200 lags: {many / few:.1f} times 5 lags", many, 2 * few, 1)


def robust_wald():
    for cov_type in ("HC0", "HC1", "cluster"):
        times = []
        for n in (10_000, 100_000):
            y, exog = sample(n, 4)
            groups = {"groups": np.random.default_rng(1).integers(n // 20, size=n)}
            options = {"cov_type": cov_type, "cov_kwds": groups if cov_type == "cluster" else {}}
            seconds, test = timed(
                lambda y=y, exog=exog, options=options: regime(y, exog, subtest="wald", **options), 2
            )
            same(test.statistic, statsmodels_wald(y, exog, test.theta, **options))
            times.append(seconds)
        report(f"{cov_type} Wald, n = 1e5: {times[1] / times[0]:.1f} times 1e4", times[1], 12 * times[0], 1)


def robust_memory():
    """It runs in its own process, under a cap of 6 GB, for its peak memory."""
    script = (
        "import json, resource, benchmarks.speed.robust as s;"
        "resource.setrlimit(resource.RLIMIT_AS, (6 * 2**30,) * 2);"
        "y, exog = s.sample(10**6, 12); seconds = s.timed(lambda: s.regime(y, exog, cov_type='HC1'), 1)[0];"
        "print(json.dumps([seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6]))"
    )
    seconds, memory = json.loads(
        subprocess.check_output([sys.executable, "-c", script], cwd=Path(__file__).parents[2])
    )
    print(f"HC1 regime, n = 1e6, 12 columns: {seconds:.1f} s, {memory:.2f} GB   target 1.5 GB", flush=True)


ROWS = {"hac_lags": hac_lags, "robust_wald": robust_wald, "robust_memory": robust_memory}

if __name__ == "__main__":
    for name in sys.argv[1:] or ROWS:
        ROWS[name]()
