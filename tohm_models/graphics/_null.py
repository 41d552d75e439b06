"""How a model's process behaves under its fitted null: the paper's Figures 2 to 4."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.stats.proportion import proportion_confint

from tohm_models._checks import check_count
from tohm_models._display import null as display
from tohm_models._display.axes import pyplot, scan_labels
from tohm_models._global_test.description import Description
from tohm_models._inference.analytic.upcrossings import Excursions, choose_thresholds
from tohm_models._inference.methods import Method
from tohm_models._inference.montecarlo.runner import MAX_SIMS, make_generator
from tohm_models._inference.protocol import Scan
from tohm_models._typing import Axes, Seed

_GRIDS = (15, 30, 50, 100, 200, 500)
_MOST_TRACES = 1000
_ELBOW = 0.05  # how far below the largest count the curve has levelled off
_THRESHOLDS = 100
_SIGMAS = np.linspace(2, 8, 25)


def _prepare(model: Any, **options: Any) -> tuple[Scan, Description, Method]:
    """Set up the test of a model, or of the model behind fit results."""
    pyplot()  # without matplotlib, fail before the work
    return getattr(model, "model", model)._prepare(**options)


def _require_one_parameter(scan: Scan) -> None:
    if len(scan.grid.shape) != 1:
        raise ValueError(
            "This plot needs one scanned parameter; for two, draw the map with tohm_test().plot()."
        )


def _require_excursions(method: Method) -> Excursions:
    if method.excursions is None:
        raise ValueError("This plot draws the TOHM bound; use method='tube' or 'upcrossings'.")
    return method.excursions


def plot_null_traces(
    model: Any,
    *,
    n_sims: int = 5,
    c0: float | None = None,
    ax: "Axes | None" = None,
    return_data: bool = False,
    **options: Any,
) -> Any:
    """Draw a few null processes with the low threshold, which they should cross often.

    Parameters
    ----------
    model : model or fit results
        Any model with one scanned parameter.
    n_sims : int, default 5
        The number of traces.
    c0 : float, optional
        The threshold; by default the test's own.
    ax : Axes, optional
        Where to draw.
    return_data : bool, default False
        Also return the traces, a column each.
    **options
        Those of ``tohm_test``.

    Returns
    -------
    Figure or (Figure, DataFrame)

    Examples
    --------
    >>> import tohm_models as tm
    >>> down = tm.datasets.load_down()
    >>> model = tm.BreakpointLogit.from_formula(
    ...     "cases ~ age", down, trials="births", break_var="age", search=(20, 44)
    ... )
    >>> figure, data = tm.graphics.plot_null_traces(
    ...     model, grid=50, rng=0, return_data=True
    ... )
    >>> data.shape
    (50, 5)
    """
    scan, description, method = _prepare(model, **options)
    _require_one_parameter(scan)
    traces = method.simulate(check_count("n_sims", n_sims, 1, _MOST_TRACES))
    levels = scan.law.orient(choose_thresholds(scan.law, c0, 1))
    return display.draw_traces(
        pd.DataFrame(traces.T, description.index),
        c0=float(levels[0]),
        xlabel=scan_labels(description.index, description.axis_labels)[0],
        ylabel=description.process_name,
        ax=ax,
        return_data=return_data,
    )


def plot_upcrossings(
    model: Any,
    *,
    grids: Sequence[int] = _GRIDS,
    n_sims: int = 200,
    rng: Seed = None,
    ax: "Axes | None" = None,
    return_data: bool = False,
    **options: Any,
) -> Any:
    """Draw the expected upcrossings against the grid's size, with the elbow where they level off.

    Parameters
    ----------
    model : model or fit results
        Any model with one scanned parameter.
    grids : sequence of int
        The sizes of equally spaced grids.
    n_sims : int, default 200
        Null samples for each size. Error bars are one standard error.
    ax : Axes, optional
        Where to draw.
    return_data : bool, default False
        Also return ``upcrossings``, ``se`` and ``elbow``: the first size within 5 %, or one
        standard error, of the largest count.
    rng, **options
        Those of ``tohm_test``, such as ``c0``.

    Returns
    -------
    Figure or (Figure, DataFrame)

    Examples
    --------
    >>> import tohm_models as tm
    >>> down = tm.datasets.load_down()
    >>> model = tm.BreakpointLogit.from_formula(
    ...     "cases ~ age", down, trials="births", break_var="age", search=(20, 44)
    ... )
    >>> figure, data = tm.graphics.plot_upcrossings(
    ...     model, grids=(15, 50), n_sims=50, rng=0, return_data=True
    ... )
    >>> list(data.columns)
    ['upcrossings', 'se', 'elbow']
    """
    seed = int(make_generator(rng).integers(2**63))
    rows = {}
    for size in sorted(grids):
        scan, _, method = _prepare(model, grid=size, method="upcrossings", n_sims=n_sims, rng=seed, **options)
        _require_one_parameter(scan)
        excursions = _require_excursions(method)
        rows[size] = (excursions.means[0], excursions.errors[0])
    data = pd.DataFrame.from_dict(rows, orient="index", columns=["upcrossings", "se"]).rename_axis("grid")
    largest = data["upcrossings"].max()
    levelled = data["upcrossings"] >= largest - np.maximum(_ELBOW * largest, data["se"])
    data["elbow"] = data.index == levelled.idxmax()
    return display.draw_upcrossings(data, c0=excursions.levels[0], ax=ax, return_data=return_data)


def plot_null_tail(
    model: Any, *, n_sims: int = 2000, ax: "Axes | None" = None, return_data: bool = False, **options: Any
) -> Any:
    """Draw the TOHM bound against the simulated tail of the maximum, with its 95 % band.

    Parameters
    ----------
    model : model or fit results
        Any model whose score has finite variance.
    n_sims : int, default 2000
        Null samples.
    ax : Axes, optional
        Where to draw.
    return_data : bool, default False
        Also return ``bound``, ``simulated``, ``lower`` and ``upper``, by threshold.
    **options
        Those of ``tohm_test``.

    Returns
    -------
    Figure or (Figure, DataFrame)

    Examples
    --------
    >>> import tohm_models as tm
    >>> down = tm.datasets.load_down()
    >>> model = tm.BreakpointLogit.from_formula(
    ...     "cases ~ age", down, trials="births", break_var="age", search=(20, 44)
    ... )
    >>> figure, data = tm.graphics.plot_null_tail(
    ...     model, n_sims=200, rng=0, return_data=True
    ... )
    >>> list(data.columns)
    ['bound', 'simulated', 'lower', 'upper']
    """
    n_sims = check_count("n_sims", n_sims, 10, MAX_SIMS)
    scan, description, method = _prepare(model, **{"method": "tube"} | options)
    bound = _require_excursions(method).bound
    maxima = np.sort(method.simulate_maxima(n_sims))
    c = np.linspace(maxima[n_sims // 10], maxima[-2], _THRESHOLDS)
    hits = n_sims - np.searchsorted(maxima, c)
    lower, upper = proportion_confint(hits, n_sims, alpha=0.05, method="beta")
    columns = {
        "bound": np.exp([bound.tail(level).log_p for level in c]),
        "simulated": hits / n_sims,
        "lower": lower,
        "upper": upper,
    }
    return display.draw_tail(
        pd.DataFrame(columns, pd.Index(c, name="c")),
        n_sims=n_sims,
        bound_label="TOHM bound" if len(scan.grid.shape) < 2 else "TOHM approximation",
        process_name=description.process_name,
        ax=ax,
        return_data=return_data,
    )


def plot_bonferroni_ratio(
    model: Any,
    *,
    grids: Sequence[int] = _GRIDS,
    ax: "Axes | None" = None,
    return_data: bool = False,
    **options: Any,
) -> Any:
    """Draw Bonferroni's p-value over TOHM's against the significance, for several grid sizes.

    Parameters
    ----------
    model : model or fit results
        Any model whose score has finite variance.
    grids : sequence of int
        The sizes of equally spaced grids.
    ax : Axes, optional
        Where to draw.
    return_data : bool, default False
        Also return the ratios: a row for each TOHM significance, a column for each size.
    **options
        Those of ``tohm_test``.

    Returns
    -------
    Figure or (Figure, DataFrame)

    Examples
    --------
    >>> import tohm_models as tm
    >>> down = tm.datasets.load_down()
    >>> model = tm.BreakpointLogit.from_formula(
    ...     "cases ~ age", down, trials="births", break_var="age", search=(20, 44)
    ... )
    >>> figure, data = tm.graphics.plot_bonferroni_ratio(
    ...     model, grids=(15, 50), return_data=True
    ... )
    >>> sorted(data.columns)
    [15, 50]
    """
    log_p = special.log_ndtr(-_SIGMAS)
    columns = {}
    for size in sorted(grids, reverse=True):
        scan, _, method = _prepare(model, grid=size, **{"method": "tube"} | options)
        c = _require_excursions(method).bound.thresholds(log_p)
        log_bonferroni = np.log(scan.grid.usable.sum()) + scan.law.log_tail(c)
        columns[size] = np.exp(log_bonferroni - log_p)
    data = pd.DataFrame(columns, pd.Index(_SIGMAS, name="sigma", copy=True)).rename_axis(columns="grid")
    return display.draw_ratios(data, ax=ax, return_data=return_data)
