"""A user's likelihood, with its cached null fit and scans."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from tohm_models._base.problem import Problem, ScanOptions
from tohm_models._checks import check_choice
from tohm_models._generic.inputs import GenericInputs
from tohm_models._generic.likelihood import Likelihood, probe_places
from tohm_models._generic.null import fit_null
from tohm_models._generic.scan.checks import variance_mismatch
from tohm_models._generic.scan.default import DefaultScan, default_scan, user_axes
from tohm_models._generic.scan.geometry import Scores
from tohm_models._generic.scan.sampling import pooled_samples
from tohm_models._generic.scan.scan import DataFits, GenericScan
from tohm_models._generic.unidentified import check_identified
from tohm_models._global_test.description import Description, grid_index
from tohm_models._inference.laws import Chi2, ChiBar2, LocalLaw, Normal
from tohm_models._inference.limit.tail import check_map_size

_MOST_POINTS = 20_000


class GenericProblem(Problem[GenericInputs]):
    """The inputs of a `GenericTOHMModel`."""

    analysis: "Analysis | None" = None

    @property
    def param_names(self) -> list[str]:
        """Those of `start`, then those of `search`."""
        return list(self.inputs.names)

    def statsmodels_data(self) -> tuple[Any, pd.DataFrame | None, bool]:
        """Return `endog`, `exog` and `hasconst` for the statsmodels parent."""
        return self.inputs.endog.squeeze(axis=1), self.inputs.exog, False

    def inputs_without_data(self) -> GenericInputs:
        """Return the inputs with one row of ones in place of the data."""
        return replace(self.inputs, endog=pd.DataFrame(1.0, [0], self.inputs.endog.columns), exog=None)


class Analysis:
    """All that is derived from one state of the user's model."""

    def __init__(self, likelihood: Likelihood, attributes: dict[str, Any], rows_dropped: int) -> None:
        self.likelihood = likelihood
        self.inputs = likelihood.inputs
        self._attributes = attributes
        self._rows_dropped = rows_dropped
        self._default_scans: dict[LocalLaw, DefaultScan] = {}

    def is_for(self, attributes: dict[str, Any]) -> bool:
        """Tell whether the user's attributes are still those that this was made with."""
        own = self._attributes
        return own.keys() == attributes.keys() and all(own[name] is attributes[name] for name in own)

    @cached_property
    def fits(self) -> DataFits:
        """The null's fit and the scores, once the user's functions have passed their checks."""
        likelihood = self.likelihood
        null = fit_null(likelihood)
        check_identified(likelihood, null)
        measured_on = likelihood
        if likelihood.can_simulate:
            measured_on = pooled_samples(likelihood, null.params, null.root)
        scores = Scores(measured_on, null)
        mismatch = variance_mismatch(scores, probe_places(likelihood))
        if likelihood.can_simulate and mismatch is not None:
            raise ValueError(
                f"simulate contradicts loglikeobs: in its samples the score of "
                f"{self.inputs.listed(self.inputs.tested[:1])} varies {mismatch:.2g} times as much as the "
                "likelihood implies. Make both describe one model, with the same spread and a fixed "
                "number of rows."
            )
        return DataFits(likelihood, null, scores, mismatch)

    def law(self, alternative: str | None = None) -> LocalLaw:
        """Return the law of one sub-test."""
        if self.inputs.on_boundary:
            return LocalLaw.of(ChiBar2(), alternative)
        count = len(self.inputs.tested)
        return LocalLaw.of(Normal() if count == 1 else Chi2(count), alternative)

    def default_scan(self, law: LocalLaw) -> DefaultScan:
        """Return the scan along the default grid, and any warning that it is too coarse."""
        if law not in self._default_scans:
            self._default_scans[law] = default_scan(self.fits.afresh(), law)
        return self._default_scans[law]

    def scan(self, options: ScanOptions, title: str) -> tuple[GenericScan, Description]:
        """Set up the sub-tests along the grid."""
        check_choice("subtest", options.subtest or "lr", ("lr",))
        check_choice("cov_type", options.cov_type, ("nonrobust",))
        if options.cov_kwds:
            raise ValueError("cov_kwds does not apply to a likelihood of your own; leave it out.")
        law = self.law(options.alternative)
        if options.grid is None:
            scan, warnings = self.default_scan(law)
            return scan, replace(self._describe(scan, title), warnings=warnings)
        axes = user_axes(options.grid, self.inputs)
        count = int(np.prod([float(len(axis)) for axis in axes]))
        options.check_kept_values(count)
        if count > _MOST_POINTS:
            raise ValueError(f"grid has {count:,} points, and the limit is {_MOST_POINTS:,}. Use fewer.")
        if len(axes) > 1 and options.tail_method in ("auto", "limit"):
            check_map_size(count)
        scan = GenericScan(self.fits.afresh(), law, axes)
        return scan, self._describe(scan, title)

    def _describe(self, scan: GenericScan, title: str) -> Description:
        inputs = self.inputs
        named = zip(inputs.search, scan.axes, strict=True)
        spans = " and ".join(f"{name} in [{axis[0]:.5g}, {axis[-1]:.5g}]" for name, axis in named)
        tested = [inputs.names[j] for j in inputs.tested]
        relation = {"larger": ">", "smaller": "<"}.get(scan.law.alternative, "!=")
        if inputs.on_boundary and inputs.upper[inputs.tested[0]] == 0:
            relation = "<"
        signal = " or ".join(f"{name} {relation} 0" for name in tested)
        null_rows = [(f"Null {inputs.names[j]}", f"{self.fits.null.params[j]:.5g}") for j in inputs.nuisance]
        return Description(
            index=grid_index(scan.axes, list(inputs.search)),
            title=f"TOHM test for {title}",
            null_hypothesis=f"{' = '.join(tested)} = 0.",
            alternative_hypothesis=f"{signal}, for some {spans}.",
            process_name="signed root of the likelihood ratio" if scan.law.signed else "likelihood ratio",
            details=(*self.summary_rows(), *null_rows),
        )

    def summary_rows(self) -> list[tuple[str, str]]:
        """Describe the data, for the head of a summary."""
        return [
            ("Dep. Variable", ", ".join(map(str, self.inputs.endog.columns))),
            ("No. Observations", f"{len(self.inputs.endog):,}"),
            ("Rows dropped", f"{self._rows_dropped:,}"),
        ]
