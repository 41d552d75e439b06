"""The plots of results: the data with both fits, and the process of one test."""

from typing import Any

from tohm_models._checks import check_count
from tohm_models._global_test.results import TOHMResults
from tohm_models._mixture.results.results import MixtureResults
from tohm_models._typing import Axes

_MOST_BINS = 100_000


def plot_fit(
    results: Any, *, bins: int = 50, ax: "Axes | None" = None, return_data: bool = False, pulls: bool = False
) -> Any:
    """Draw the data with both fits: the paper's Figure 1.

    A regression is drawn against its break variable. Where it has other regressors, a 0/1
    response or very many rows, the data and both fits are averaged within bins, except
    that an evenly spaced series of up to 500 dates is drawn date by date.

    The band is a 95 % interval for the fitted mean, or for its average within a bin. It is pointwise, and
    does not allow for the search. It is left out for joint channels, noisy templates, a mixture with a
    parameter that has no error, and absorbed effects with dependent rows. Where theta lies on the
    horizontal axis, the pieces of ``theta_set()`` are shaded; they do allow for the search. The legend
    rounds theta to the width of its piece.

    Parameters
    ----------
    results : MixtureResults or BreakpointResults
        The fit.
    bins : int, default 50
        How many bins to make, where the data have none.
    ax : Axes, optional
        Where to draw.
    return_data : bool, default False
        Also return the columns ``observed``, ``null`` and ``alternative``, and the band's ``lower`` and
        ``upper``, which are NaN where it is left out.
    pulls : bool, default False
        For a mixture, add a panel of each bin's distance from both fits, in standard deviations: the
        signed root of its Poisson deviance. The data gain ``null_pull`` and ``alternative_pull``.

    Returns
    -------
    Figure or (Figure, DataFrame)

    Examples
    --------
    >>> import tohm_models as tm
    >>> from tohm_models.densities import GaussianBump, PowerLaw
    >>> energy = tm.datasets.make_bump(rng=0)["energy"]
    >>> shapes = {"background": PowerLaw(), "signal": GaussianBump(rel_width=0.1)}
    >>> model = tm.BumpMixture(energy, support=(1, 35), **shapes)
    >>> figure, data = tm.graphics.plot_fit(model.fit(), return_data=True)
    >>> list(data.columns)
    ['low', 'high', 'observed', 'null', 'alternative', 'lower', 'upper']
    """
    bins = check_count("bins", bins, 2, _MOST_BINS)
    if not pulls:
        return results._plot(bins, ax, return_data)
    if not isinstance(getattr(results, "_results", results), MixtureResults):
        raise ValueError("pulls=True needs the fit of a mixture, whose data are counts. Leave it out.")
    return results._plot(bins, ax, return_data, pulls=True)


def plot_process(
    test: TOHMResults, *, ax: "Axes | None" = None, return_data: bool = False, scale: str = "statistic"
) -> Any:
    """Draw a test's process, its maximum, and the local and global 5 % thresholds; a map for two parameters.

    Parameters
    ----------
    test : TOHMResults
        The test.
    ax : Axes, optional
        Where to draw.
    return_data : bool, default False
        Also return the process and the thresholds, or else ``pvalue``, ``log_pvalue`` and ``sigma``.
    scale : {"statistic", "pvalue"}, default "statistic"
        ``"pvalue"`` draws the local p-value along one parameter, with lines at whole numbers of sigma.
        Where a one-sided search sees no excess, it is drawn at a half.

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
    >>> figure, data = tm.graphics.plot_process(model.tohm_test(), return_data=True)
    >>> list(data.columns)
    ['process', 'local 5%', 'global 5%']
    """
    return test.plot(ax=ax, return_data=return_data, scale=scale)
