"""The two mixture models: a bump in a spectrum, and two non-nested densities."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tohm_models._base.problem import ScanPurpose
from tohm_models._base.vuong import VuongTest
from tohm_models._checks import TOHMWarning, check_between, warn
from tohm_models._global_test.results import TOHMResults
from tohm_models._global_test.run import run_test
from tohm_models._inference.montecarlo.runner import make_generator
from tohm_models._mixture.base import Mixture
from tohm_models._mixture.comparison import MixtureComparison
from tohm_models._mixture.limits.results import UpperLimits
from tohm_models._mixture.limits.run import upper_limits
from tohm_models._mixture.problems import BumpProblem, RivalsProblem
from tohm_models._mixture.vuong import vuong_of_densities
from tohm_models._typing import Seed


class BumpMixture(Mixture, stored_as="BumpMixture"):
    """A background, plus a fraction ``eta`` of a signal at an unknown place.

    Parameters
    ----------
    endog : array_like
        One value for each event. For binned counts, use `from_histogram`.
    background, signal : Density or scipy.stats distribution
        The background's parameters are fitted; the signal's, two at most, are scanned.
    support : (float, float)
        The range in which events could be recorded. An end may be infinite.
    search : (float, float) or dict, optional
        The range of the signal's parameter, or ``{name: (low, high)}`` for two. The position
        runs over the support by default, as far as the data where that is unbounded.
    kind : {"excess", "deficit", "either"}, default "excess"
        The sign of ``eta``: positive, negative, or either. A deficit may deepen until the density
        touches zero somewhere on the support, or in some bin.
    missing : {"raise", "drop"}, default "raise"
        What to do with NaN.
    exclude : list of (float, float), optional
        Ranges, ``low <= y < high``, that leave the likelihood, with every bin that they cut. Densities
        are normalised over the rest. So ``eta`` is a share of the events that remain, and
        ``eta * nobs`` is no full yield: it lacks whatever falls in these ranges.
    discrete : bool, default False
        Only whole numbers can occur: densities are summed over them, and not integrated.

    Examples
    --------
    >>> import tohm_models as tm
    >>> from tohm_models.densities import GaussianBump, PowerLaw
    >>> energy = tm.datasets.make_bump(rng=0)["energy"]
    >>> shapes = {"background": PowerLaw(), "signal": GaussianBump(rel_width=0.1)}
    >>> model = tm.BumpMixture(energy, support=(1, 35), **shapes)
    >>> test = model.tohm_test()
    >>> print(f"{test.sigma:.1f} sigma at {test.theta:.1f} GeV")
    3.8 sigma at 3.5 GeV
    """

    _problem_type = BumpProblem

    def __init__(
        self,
        endog: ArrayLike,
        *,
        background: Any,
        signal: Any,
        support: Any = None,
        search: Any = None,
        kind: str = "excess",
        missing: str = "raise",
        exclude: Any = None,
        discrete: bool = False,
    ) -> None:
        searches = {"": None, "search": search}  # the background is never scanned
        self._attach(
            BumpProblem.read(
                endog, support, (background, signal), searches, missing, exclude=exclude, discrete=discrete
            ).of_kind(kind)
        )

    def upper_limits(self, grid: Any = None, alpha: float = 0.05) -> UpperLimits:
        """Set CLs upper limits on the signal's yield along the search, observed and expected.

        Parameters
        ----------
        grid : int or array_like, optional
            As in `tohm_test`.
        alpha : float, default 0.05
            One less the confidence level; below a half.

        Returns
        -------
        UpperLimits
        """
        return upper_limits(self._problem, grid, alpha)


class NonNestedMixture(Mixture, stored_as="NonNestedMixture"):
    """Two rival densities, joined as ``(1 - eta) * null + eta * alternative``.

    `tohm_test`, `null_tail` and `simulate_null` test ``eta = 0``; with ``reverse=True`` they test
    ``eta = 1``, and scan the null's parameters.

    Parameters
    ----------
    endog : array_like
        One value for each event. For binned counts, use `from_histogram`.
    null, alternative : Density or scipy.stats distribution
        The rivals. One that is scanned may have two parameters at most.
    search, reverse_search : (float, float) or dict, optional
        The ranges of the alternative's and of the null's parameters: ``{name: (low, high)}`` for
        two. By default, wide ranges around each density's own fit, which summaries show.
    support, missing, exclude, discrete
        As in `BumpMixture`.

    Examples
    --------
    >>> import tohm_models as tm
    >>> from tohm_models.densities import DarkMatter, PowerLaw
    >>> energy = tm.datasets.make_dark_matter(rng=0)["energy"]
    >>> rivals = {"null": PowerLaw(), "alternative": DarkMatter()}
    >>> model = tm.NonNestedMixture(energy, support=(1, 100), **rivals)
    >>> test = model.tohm_test(rng=0)
    >>> print(f"The power law is rejected at {test.sigma:.0f} sigma")
    The power law is rejected at 4 sigma
    """

    _problem_type = RivalsProblem
    _scan_options = (*Mixture._scan_options, "reverse")

    def __init__(
        self,
        endog: ArrayLike,
        *,
        null: Any,
        alternative: Any,
        support: Any = None,
        search: Any = None,
        reverse_search: Any = None,
        missing: str = "raise",
        exclude: Any = None,
        discrete: bool = False,
    ) -> None:
        searches = {"reverse_search": reverse_search, "search": search}
        self._attach(
            RivalsProblem.read(
                endog, support, (null, alternative), searches, missing, exclude=exclude, discrete=discrete
            )
        )

    def tohm_test(self, *, reverse: bool = False, **options: Any) -> TOHMResults:
        """Test one model against a mixture with the other, with a global p-value.

        Parameters
        ----------
        reverse : bool, default False
            Test the alternative (eta = 1) in place of the null (eta = 0).
        **options
            Those of `BumpMixture.tohm_test`.

        Returns
        -------
        TOHMResults
        """
        return run_test(*self._prepare(ScanPurpose(tail=True), reverse=reverse, **options))

    def compare(
        self,
        *,
        detection: float = 0.05,
        exclusion: float = 0.05,
        grid: Any = None,
        reverse_grid: Any = None,
        rng: Seed = None,
        **options: Any,
    ) -> MixtureComparison:
        """Test each model against the other, and say which stand.

        Parameters
        ----------
        detection, exclusion : float, default 0.05
            The levels at which to reject the null and the alternative. Five sigma is 2.87e-7.
        grid, reverse_grid : int or array_like, optional
            The grids of the two tests. A number of points in `grid` serves for both.
        rng, **options
            Those of `tohm_test`.

        Returns
        -------
        MixtureComparison
        """
        detection_level = check_between("detection", detection, 0, 1)
        exclusion_level = check_between("exclusion", exclusion, 0, 1)
        if reverse_grid is None and isinstance(grid, (int, np.integer)):
            reverse_grid = grid
        options["rng"] = make_generator(rng)
        # Each warning is given below, with the name of its test.
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", TOHMWarning)
            forward = self.tohm_test(grid=grid, **options)
            backward = self.tohm_test(reverse=True, grid=reverse_grid, **options)
        messages = [f"Detection test: {text}" for text in forward.diagnostics.warnings]
        messages += [f"Exclusion test: {text}" for text in backward.diagnostics.warnings]
        warn(messages)
        return MixtureComparison(forward, backward, detection_level, exclusion_level)

    def vuong(self) -> VuongTest:
        """Test which density, fitted alone, is closer to the truth. A positive statistic favours the null.

        The searches play no part. ``loglike_ratio`` and ``statistic`` are the plain and the normalised
        ratio of the ``powerlaw`` package.

        Returns
        -------
        VuongTest

        Examples
        --------
        >>> import numpy as np
        >>> import tohm_models as tm
        >>> from tohm_models.densities import Exponential, PowerLaw
        >>> sizes = 1 / np.linspace(0.002, 0.998, 250)
        >>> rivals = {"null": PowerLaw(), "alternative": Exponential()}
        >>> test = tm.NonNestedMixture(sizes, support=(1, np.inf), **rivals).vuong()
        >>> round(test.statistic, 1)
        3.1
        """
        test, messages = vuong_of_densities(self._problem)
        warn(messages)
        return test
