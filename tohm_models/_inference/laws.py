"""The null law of one sub-test, and how an alternative folds it into one tail."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import KW_ONLY, dataclass, fields
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from tohm_models._checks import check_between, check_choice
from tohm_models._inference.chi2_f import Chi2OrF
from tohm_models._stored import Stored
from tohm_models._typing import Array

ALTERNATIVES = ("two-sided", "larger", "smaller")


def sigma_from_log_pvalue(log_pvalue: ArrayLike) -> Array:
    """Return the one-sided significance, max(0, Phi^-1(1 - p))."""
    sigma = np.maximum(-special.ndtri_exp(log_pvalue), 0.0)
    return np.abs(sigma)  # -0.0 would print with its sign


@dataclass(frozen=True)
class Law(Stored, ABC):
    """The distribution of a single sub-test under the null hypothesis.

    Examples
    --------
    >>> import numpy as np
    >>> from tohm_models.laws import Law, Normal
    >>> law = Normal()
    >>> isinstance(law, Law)
    True
    >>> print(np.exp(law.log_sf(3)).round(5))  # the local p-value of 3 sigma
    0.00135
    """

    _signed: ClassVar[bool] = False  # the statistic is a signed root
    _tail_weight: ClassVar[float] = 1.0  # the statistic's upper tail, as a part of its squared law's

    def __post_init__(self) -> None:
        for field in fields(self):
            check_between(field.name, getattr(self, field.name), 0, np.inf)

    @property
    @abstractmethod
    def _squared_law(self) -> Chi2OrF: ...

    @property
    def _unit(self) -> float:
        """One unit of an unsigned statistic, on the chi-square scale."""
        return 1.0

    def _to_squared(self, c: Array) -> Array:
        return c * np.abs(c) if self._signed else c * self._unit

    def _from_squared(self, w: Array) -> Array:
        return np.sign(w) * np.sqrt(np.abs(w)) if self._signed else np.maximum(w, 0) / self._unit

    def log_sf(self, c: ArrayLike) -> Array:
        """Return the natural log of the upper tail, P(W >= c).

        Parameters
        ----------
        c : array_like
            Thresholds.

        Returns
        -------
        ndarray
            Finite far beyond the point where the tail itself underflows.
        """
        w = self._to_squared(np.asarray(c, dtype=float))
        upper = np.log(self._tail_weight) + self._squared_law.log_sf(np.abs(w))
        if self._signed:
            return np.where(w < 0, np.log1p(-np.exp(upper)), upper)[()]
        return np.where(w <= 0, 0.0, upper)[()]

    def log_upcrossing_rate(self, c: ArrayLike) -> Array:
        """Return the natural log of the expected upcrossings of `c` per unit of tube length.

        This is the paper's a(c), with its constant.

        Parameters
        ----------
        c : array_like
            Thresholds.

        Returns
        -------
        ndarray
        """
        w = self._to_squared(np.asarray(c, dtype=float))
        return np.log(self._tail_weight) + self._squared_law.log_upcrossing_rate(np.abs(w))


@dataclass(frozen=True)
class Normal(Law, stored_as="Normal"):
    """The standard normal law, of a z statistic or the signed root of a likelihood ratio.

    Examples
    --------
    >>> import numpy as np
    >>> from tohm_models.laws import Normal
    >>> print(np.exp(Normal().log_sf(1.96)).round(3))
    0.025
    """

    _signed = True
    _tail_weight = 0.5

    @property
    def _squared_law(self) -> Chi2OrF:
        return Chi2OrF(1)


@dataclass(frozen=True)
class T(Law, stored_as="T"):
    """Student's t law.

    Parameters
    ----------
    df : float
        Degrees of freedom.

    Examples
    --------
    >>> import numpy as np
    >>> from tohm_models.laws import T
    >>> print(np.exp(T(10).log_sf(2.23)).round(3))
    0.025
    """

    df: float
    _signed = True
    _tail_weight = 0.5

    @property
    def _squared_law(self) -> Chi2OrF:
        return Chi2OrF(1, self.df)


@dataclass(frozen=True)
class Chi2(Law, stored_as="Chi2"):
    """The chi-square law.

    Parameters
    ----------
    df : float
        Degrees of freedom.

    Examples
    --------
    >>> import numpy as np
    >>> from tohm_models.laws import Chi2
    >>> print(np.exp(Chi2(2).log_sf(5.99)).round(3))
    0.05
    """

    df: float

    @property
    def _squared_law(self) -> Chi2OrF:
        return Chi2OrF(self.df)


@dataclass(frozen=True)
class ChiBar2(Law, stored_as="ChiBar2"):
    """Half zero, half chi-square(1): the law of a likelihood ratio for a parameter on its boundary.

    Examples
    --------
    >>> import numpy as np
    >>> from tohm_models.laws import ChiBar2
    >>> print(np.exp(ChiBar2().log_sf(3.84)).round(3))  # half the tail of Chi2(1)
    0.025
    """

    _tail_weight = 0.5

    @property
    def _squared_law(self) -> Chi2OrF:
        return Chi2OrF(1)


@dataclass(frozen=True)
class F(Law, stored_as="F"):
    """The F law, or a multiple of it.

    Parameters
    ----------
    dfn, dfd : float
        Degrees of freedom of the numerator and the denominator.
    scale : float, default 1
        The statistic is `scale` times an F variable. Use ``scale=dfn`` for a Wald statistic on
        the chi-square scale, as strucchange and Stata report it.

    Examples
    --------
    >>> import numpy as np
    >>> from tohm_models.laws import F
    >>> print(np.exp(F(2, 20).log_sf(3.49)).round(3))
    0.05
    >>> print(np.exp(F(2, 20, scale=2).log_sf(2 * 3.49)).round(3))
    0.05
    """

    dfn: float
    dfd: float
    _: KW_ONLY
    scale: float = 1

    @property
    def _squared_law(self) -> Chi2OrF:
        return Chi2OrF(self.dfn, self.dfd)

    @property
    def _unit(self) -> float:
        return self.dfn / self.scale


@dataclass(frozen=True)
class LocalLaw:
    """A law seen from an alternative: large values of the folded process count against the null."""

    law: Law
    alternative: str

    @classmethod
    def of(cls, law: Law, alternative: str | None) -> LocalLaw:
        """Pair a law with the user's alternative, or with its usual one."""
        if not isinstance(law, Law):
            raise TypeError(f"law must be an instance from tohm_models.laws, such as Chi2(1), not {law!r}.")
        usual = "larger" if isinstance(law, ChiBar2) else "two-sided"
        if alternative is None:
            return cls(law, usual)
        check_choice("alternative", alternative, ALTERNATIVES)
        if not law._signed and alternative not in (usual, "larger"):
            raise ValueError(
                f"alternative={alternative!r} needs a signed statistic, not {law}; leave it out."
            )
        return cls(law, alternative if law._signed else usual)

    @property
    def squared_law(self) -> Chi2OrF:
        """The law of the squared statistic."""
        return self.law._squared_law

    @property
    def signed(self) -> bool:
        """Whether the process has a sign."""
        return self.law._signed

    @property
    def tails(self) -> int:
        """How many tails of the law count."""
        return 2 if self.signed and self.alternative == "two-sided" else 1

    @property
    def tail_weight(self) -> float:
        """The part of the squared law's tail that counts: a half for a one-sided test."""
        return self.tails * self.law._tail_weight

    def orient(self, process: Array) -> Array:
        """Turn the process so that the alternative points up."""
        return -process if self.alternative == "smaller" else process

    def fold(self, process: Array) -> Array:
        """Return the quantity whose maximum is the test statistic."""
        return np.abs(process) if self.tails == 2 else self.orient(process)

    def to_squared(self, c: ArrayLike) -> Array:
        """Map folded values to the chi-square scale, keeping their sign."""
        return self.law._to_squared(np.asarray(c, dtype=float))

    def from_squared(self, w: ArrayLike) -> Array:
        """Invert `to_squared`."""
        return self.law._from_squared(np.asarray(w, dtype=float))

    def log_tail(self, c: ArrayLike) -> Array:
        """Return the log of the local p-value."""
        return np.minimum(np.log(self.tails) + self.law.log_sf(c), 0.0)

    def threshold(self, log_p: ArrayLike) -> Array:
        """Return the value whose local p-value is exp(`log_p`), or zero if that is larger."""
        log_squared_tail = np.minimum(np.subtract(log_p, np.log(self.tail_weight)), 0)
        return self.from_squared(self.squared_law.inverse_log_sf(log_squared_tail))
