"""The size and the place of what a fit's search has found."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from tohm_models._base.inference import WaldInference
from tohm_models._checks import Unsupported, check_between, warn
from tohm_models._inference.after_search.curves import SizeCurve
from tohm_models._typing import Array

_LEAST_ALPHA = 1e-12
_EARLIER = (
    "This fit was saved by an earlier release, so its intervals ignore the search. Fit the model again."
)
_NO_LIMIT = (
    "No asymptotic law holds here, so the intervals ignore the search, and are only rough. Use tohm_test() "
    "to tell whether there is an effect."
)


class AfterSearch(WaldInference):
    """Intervals that allow for the search."""

    @property
    def _scanned(self) -> list[int]:
        """The positions in `params` of the parameters that were searched over."""
        return []

    def _quantile(self, alpha: float) -> float:
        tail = check_between("alpha", alpha, 0, 1) / 2
        return float(stats.t.isf(tail, self.df_resid_inference) if self.use_t else stats.norm.isf(tail))

    def _local_intervals(self, alpha: float) -> Array:
        return self.params[:, None] + self._quantile(alpha) * self.bse[:, None] * np.array([-1, 1])

    def _size_limits(self) -> Array:
        """Return the range of each searched size."""
        return np.tile([-np.inf, np.inf], (len(self._searched), 1))

    def _size_curves(self) -> tuple[list[SizeCurve], list[SizeCurve]]:
        """Return the curves of the searched parameters, in their order, and those of derived sizes."""
        findings = self._fit.findings or ()
        count = len(self._searched) // max(len(findings), 1)
        curves = [finding.curves.sizes for finding in findings]
        return [one for own in curves for one in own[:count]], [one for own in curves for one in own[count:]]

    def _pieces(self, alpha: float) -> list[Array]:
        """Return the accepted stretches of each scanned parameter."""
        alpha = check_between("alpha", alpha, _LEAST_ALPHA, 1)
        return [
            curve.pieces(alpha) for finding in self._fit.findings or () for curve in finding.curves.places
        ]

    def _intervals(self, alpha: float) -> Array:
        intervals = self._local_intervals(alpha)
        if self._fit.findings:
            intervals[self._scanned] = [(pieces[0, 0], pieces[-1, 1]) for pieces in self._pieces(alpha)]
            pairs = zip(self._size_curves()[0], self.pvalues[self._searched], strict=True)
            ends = [curve.interval(alpha, pvalue) for curve, pvalue in pairs]
            intervals[self._searched] = np.clip(ends, *self._size_limits().T[..., None])
        return intervals

    @property
    def pvalues(self) -> Array:
        """Two-sided p-values. For xi or eta, the larger of its own and the global one."""
        pvalues = super().pvalues
        findings = self._fit.findings
        if findings and len(self._searched) > len(
            findings
        ):  # one of several columns was chosen with the rest
            own = [curve.pvalue for curve in self._size_curves()[0]]
            pvalues[self._searched] = np.maximum(pvalues[self._searched], own)
        return pvalues

    def _why_local(self) -> str:
        """Say why the intervals ignore a search, if they do."""
        if self._fit.findings or not self._scanned:
            return ""
        return _EARLIER if self._fit.findings is None else _NO_LIMIT

    def _warn_of_intervals(self, *, searched: bool = True) -> None:
        no_limit = searched and self._why_local() == _NO_LIMIT
        warn(self._fit.warnings + self._fit.interval_warnings + (_NO_LIMIT,) * no_limit)

    def conf_int(self, alpha: float = 0.05, cols: Any = None) -> Array:
        """Return confidence intervals. Those of the size and the place allow for the search.

        They are those of `effect_size`, and the span of `theta_set`. The others are Wald's.

        Parameters
        ----------
        alpha : float, default 0.05
            One less the confidence level.
        cols : None
            Not supported; select rows of the result.

        Returns
        -------
        DataFrame
            The lower and the upper end for each parameter.
        """
        if cols is not None:
            raise ValueError("cols is not supported; select rows of the result with .loc.")
        intervals = self._intervals(alpha)
        self._warn_of_intervals()
        return intervals

    def local_conf_int(self, alpha: float = 0.05) -> Array:
        """Return the usual intervals, which ignore the search, and presume that there is an effect.

        Parameters
        ----------
        alpha : float, default 0.05
            One less the confidence level.

        Returns
        -------
        DataFrame
            The lower and the upper end for each parameter. A break's come from its profile likelihood.
        """
        self._warn_of_intervals(searched=False)
        return self._local_intervals(alpha)

    def effect_size(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return how large the effect is, allowing for the search.

        A search picks the place where noise adds most, so the estimate is too large. The corrected one is
        the size whose median statistic is the one seen; it is 0 where noise alone does as well. The
        interval holds 0 just where `pvalues` is at least `alpha`. Every call gives the same numbers.

        Parameters
        ----------
        alpha : float, default 0.05
            One less the confidence level.

        Returns
        -------
        DataFrame
            Columns ``estimate``, ``corrected``, ``lower`` and ``upper``, with a row for each tested
            parameter. A mixture adds ``yield``, in events. A regime that changes both the level and the
            slope in the break variable adds ``step``, the change of the fitted line at the break.
        """
        self._require_findings("effect_size()")
        tested = self._tested
        names = [self.model.data.param_names[j] for j in tested]
        own, derived = self._size_curves()
        corrected = self.params.copy()
        corrected[self._searched[: len(own)]] = [curve.corrected for curve in own]
        rows = np.column_stack(
            [self.params[tested], corrected[tested], self._intervals(alpha)[tested]]
        ).tolist()
        for name, row in self._derived_sizes(derived, alpha).items():
            names.append(name)
            rows.append(row)
        self._warn_of_intervals()
        return pd.DataFrame(rows, names, ["estimate", "corrected", "lower", "upper"], dtype=float)

    def _derived_sizes(self, curves: list[SizeCurve], alpha: float) -> dict[str, list[float]]:
        """Return the rows of `effect_size` that are no parameters. Zero needs the global test's verdict."""
        rows = {}
        for curve in curves:
            pvalue = self.pvalues[self._searched[0]]
            if len(self._searched) > 1:
                pvalue = self._allow_for_search(np.array(curve.pvalue))
            rows[curve.name] = [curve.estimate, curve.corrected, *curve.interval(alpha, float(pvalue))]
        return rows

    def theta_set(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the places that the data allow, without presuming that there is an effect.

        In noise that is most of the search, and of any trimmed ends; a period's aliases are its pieces.
        For a jump or a regime, a piece reaches up to the next value of x. Each of several breaks
        moves between the others' estimates.

        Parameters
        ----------
        alpha : float, default 0.05
            One less the confidence level.

        Returns
        -------
        DataFrame
            Columns ``lower`` and ``upper``, with a row for each piece, under the name of its parameter.
            Dates come as dates.
        """
        self._require_findings("theta_set()")
        pieces = self._named_pieces(alpha)
        ends = np.vstack([np.zeros((0, 2)), *pieces.values()])
        index = pd.Index([name for name, own in pieces.items() for _ in own], name="parameter")
        self._warn_of_intervals()
        return pd.DataFrame(
            {"lower": self._place_labels(ends[:, 0]), "upper": self._place_labels(ends[:, 1])}, index
        )

    def _named_pieces(self, alpha: float) -> dict[str, Array]:
        names = self.model.data.param_names
        return {names[j]: own for j, own in zip(self._scanned, self._pieces(alpha), strict=True)}

    def _place_labels(self, values: Array) -> Any:
        """Return values of the scanned parameters in the user's own terms."""
        return values

    def _require_findings(self, call: str) -> None:
        if reason := self._why_local():
            raise Unsupported(f"{call} is not available. {reason}")

    def _search_notes(self, alpha: float) -> list[str]:
        """Return what the summary says of the intervals."""
        if reason := self._why_local():
            return [f"Note: {reason[0].lower()}{reason[1:]}"]
        notes = [
            f"The {name} is {row[0]:.5g}, with the {100 * (1 - alpha):g}% interval [{row[2]:.5g}, "
            f"{row[3]:.5g}]."
            for name, row in self._derived_sizes(self._size_curves()[1], alpha).items()
            if name.startswith("step")
        ]
        if self._scanned:
            notes.append(
                "The intervals of the size and the place allow for the search: see effect_size() and "
                "theta_set()."
            )
        return notes
