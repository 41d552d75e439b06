"""What a fit needs of the global test: a p-value that allows for the search, and the model's findings."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tohm_models._global_test.run import depth_of
from tohm_models._inference.chi2_f import Chi2OrF
from tohm_models._inference.montecarlo.estimate import LEVELS
from tohm_models._inference.protocol import CheckLevel, Findings, Scan, Unavailable
from tohm_models._inference.search_bound import SearchBound

_DEPTHS = ("5%", "5 sigma")


@dataclass(frozen=True)
class Assessment:
    """The search, as far as it can be judged without random numbers."""

    log_pvalue: float  # NaN where no asymptotic p-value holds
    warnings: tuple[str, ...] = ()  # those of the test that do not depend on its method
    notes: tuple[str, ...] = ()  # for the summary
    critical: float = np.nan  # the chi-square value with the local p-value of the global 5 % one


def assess(scan: Scan, statistic: float, check: Callable[[CheckLevel], Findings]) -> Assessment:
    """Bound the p-value of a statistic over the scan's grid, and run the checks at its depth."""
    geometry = scan.geometry
    if isinstance(geometry, Unavailable):
        return Assessment(np.nan, check(depth_of(statistic, scan.law, {})).warnings)
    bound = SearchBound(scan.grid, scan.law, geometry)
    critical_values = dict(zip(_DEPTHS, bound.thresholds([LEVELS[label] for label in _DEPTHS]), strict=True))
    findings = check(depth_of(statistic, scan.law, critical_values))
    notes = []
    if findings.poor_limit and statistic > critical_values["5%"]:
        which = (
            "and the intervals that allow for the search are"
            if len(scan.grid.usable) > 1
            else "of the test is"
        )
        notes.append(
            f"Note: the p-value {which} asymptotic, and {findings.poor_limit[0]}. "
            "Quote the p-value of tohm_test(method='bootstrap')."
        )
    elif findings.poor_limit and len(scan.grid.usable) > 1:
        notes.append(f"Note: the intervals are rough, since {findings.poor_limit[0]}.")
    law = scan.law.squared_law
    critical = Chi2OrF(law.df).inverse_log_sf(law.log_sf(scan.law.to_squared(critical_values["5%"])))
    return Assessment(
        bound.log_tail(statistic),
        findings.unless_bootstrapped + findings.warnings,
        tuple(notes),
        float(critical),
    )
