"""The same search under the usual doubts."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tohm_models._base.problem import ScanPurpose
from tohm_models._display.evidence import draw_pvalues
from tohm_models._display.tables import ShowsSummary, Summary, Table, format_number, format_place
from tohm_models._global_test.run import run_quietly
from tohm_models._inference.montecarlo.runner import Runner, check_sims, make_generator
from tohm_models._inference.progress import progress_bar
from tohm_models._stored import Stored
from tohm_models._stored.files import Saves
from tohm_models._typing import Axes, Seed

AS_FITTED = "as fitted"
_LEVEL = 0.05


class Variant(NamedTuple):
    """A model, what to type to get it, and the options of its test."""

    model: Any
    change: str = ""
    subtest: str | None = None


Doubts = dict[str, Callable[[], Variant]]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Sensitivity(ShowsSummary, Saves, Stored, stored_as="Sensitivity"):
    """A finding under other assumptions, from ``sensitivity``.

    Attributes
    ----------
    table : DataFrame
        A row for each check: the place ``theta``, the ``size``, the global ``pvalue``, the ``change`` to type
        to get that fit, and a ``note`` with any warning of its test, or the reason why it could not be made.
    size_name : str
        The parameter in the column ``size``. Of several, it is the clearest in the fit.

    Examples
    --------
    >>> import statsmodels.api as sm
    >>> import tohm_models as tm
    >>> flow = sm.datasets.nile.load_pandas().data.set_index("year")["volume"]
    >>> checks = tm.BreakpointOLS(flow, kind="regime").fit().sensitivity(rng=0)
    >>> print(checks.table.loc["autocorrelated", "change"])
    ar=1
    """

    table: pd.DataFrame
    size_name: str
    _bounded: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return f"<Sensitivity: {self._verdict}>"

    @property
    def _verdict(self) -> str:
        pvalues = self.table["pvalue"]
        if not pvalues[AS_FITTED] <= _LEVEL:
            return (
                "As fitted, there is no finding at the 5% level; a smaller p-value in another row does not "
                "make one."
            )
        failed = ", ".join(f"'{name}'" for name in pvalues.index[pvalues > _LEVEL])
        if failed:
            return (
                "The finding rests on the assumptions that these checks drop, and fails them at the 5% "
                f"level: {failed}."
            )
        return "The finding survives every check that could be made, at the 5% level."

    def summary(self) -> Summary:
        """Return the table, and what the finding rests on.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        rows = [
            [
                row.Index,
                "-" if np.isnan(row.pvalue) else format_place(row.theta),
                format_number(row.size, 3),
                "< " * (row.Index in self._bounded or not row.pvalue)
                + format_number(max(row.pvalue, 1e-300), 2),
                row.change or "-",
            ]
            for row in self.table.itertuples()
        ]
        notes = [f"{name.capitalize()}: {note}" for name, note in self.table["note"].items() if note]
        table = Table(rows, ["", "theta", self.size_name, "global p", "change"], "Sensitivity")
        return Summary([table], [self._verdict, *notes])

    def plot(self, *, ax: "Axes | None" = None, return_data: bool = False) -> Any:
        """Draw the checks' p-values side by side.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw.
        return_data : bool, default False
            Also return the column ``pvalue``.

        Returns
        -------
        Figure or (Figure, DataFrame)
        """
        return draw_pvalues(self.table[["pvalue"]].copy(), "global p-value", ax, return_data)


def run_doubts(
    doubts: Doubts, size_name: str, n_sims: int | None, rng: Seed, n_jobs: int | None, progress: bool | str
) -> Sensitivity:
    """Test each variant. One that fails keeps its row, with the reason."""
    generator = make_generator(rng)
    check_sims(n_sims)
    Runner(generator, n_jobs, progress)  # a bad option is an error, and no row's reason
    rows = {}
    bounded = []
    with progress_bar(progress, len(doubts), "check") as report:
        for name, build in doubts.items():
            change = ""
            try:
                model, change, subtest = build()
                options = {
                    "subtest": subtest,
                    "n_sims": n_sims,
                    "rng": generator,
                    "n_jobs": n_jobs,
                    "progress": False,
                }
                scan, description, method = model._prepare(ScanPurpose(tail=True), **options)
                test = run_quietly(scan, description, method)
                theta, size = model._place_and_size(scan, test, size_name)
                rows[name] = (theta, size, test.pvalue, change, " ".join(test.diagnostics.warnings))
                bounded += [name] * bool(test.diagnostics.upper_bound)
            except (ValueError, RuntimeError) as error:
                if name == AS_FITTED:
                    raise
                rows[name] = (None, np.nan, np.nan, change, f"Not made. {error}")
            report(1)
    table = pd.DataFrame(
        rows.values(), pd.Index(rows, name="check"), ["theta", "size", "pvalue", "change", "note"]
    )
    return Sensitivity(table=table, size_name=size_name, _bounded=tuple(bounded))
