"""The process of one test."""

from typing import Any

from tohm_models._global_test.results import TOHMResults
from tohm_models._typing import Axes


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
