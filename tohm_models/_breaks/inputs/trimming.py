"""The places for a break that leave enough observations on each side."""

import numpy as np

from tohm_models._breaks.inputs.kinds import Kind
from tohm_models._checks import Unsupported, check_between, check_pair
from tohm_models._numerics.arrays import distinct
from tohm_models._typing import Array

Trim = float | tuple[float, float] | None
DEFAULT_TRIM = 0.15
BY_VALUES = " of distinct values"


def read_trim(trim: object) -> Trim:
    """Check one share for both ends, or a share for each."""
    if trim is None:
        return None
    if not np.ndim(trim):  # type: ignore[arg-type]
        return _read_share(trim, 0.5)
    low, high = (_read_share(share, 1) for share in check_pair("trim", trim))
    if low + high >= 1:
        raise ValueError(f"trim={trim!r} leaves no rows; give two shares that add up to less than 1.")
    return low, high


def _read_share(share: object, most: float) -> float:
    return 0.0 if share == 0 else check_between("trim", share, 0, most)


def trim_values(
    name: str, x: Array, trials: Array, kind: Kind, trim: Trim, min_size: int | None = None
) -> tuple[Array, str]:
    """Return the observed values at which the break may lie, and the rule in words."""
    values, which = distinct(x)
    shares = np.broadcast_to(DEFAULT_TRIM if trim is None else trim, 2)
    rule = f"({shares[0]:g}, {shares[1]:g})" if isinstance(trim, tuple) else f"{shares[0]:g}"
    option = f"trim={rule}"
    if min_size is not None:
        shares = np.full(2, min(min_size + 0.5, trials.sum()) / trials.sum())
        rule = f"{min_size:,} observations"
        option = f"min_size={min_size}"
    name_of_option = option.partition("=")[0]
    inside, least = _trimmed(values, np.bincount(which, trials), shares)
    if trim is None and min_size is None and len(inside) < (2 if kind.smooth else 1):
        # One value, often zero, holds most rows.
        inside = _trimmed(values, np.ones(len(values)), shares)[0]
        rule += BY_VALUES
    if not len(inside):
        raise ValueError(
            f"{option} leaves no place for a break: no value of {name!r} has {least[0]} observations up to "
            f"it and {least[1]} above. Lower {name_of_option}, or give search."
        )
    if kind.switching and shares.any() and (fewest := least[shares > 0].min()) <= kind.size:
        raise ValueError(
            f"Too few rows for a regime: {option} leaves {fewest}, and {kind.size} switching "
            f"coefficients need {kind.size + 1}. Raise {name_of_option}, name fewer in switching, or "
            "give more rows."
        )
    return inside, rule


def least_between(observations: float, kind: Kind, trim: Trim, min_size: int | None) -> tuple[int, str]:
    """Return the fewest observations between two breaks, and the option that sets them."""
    if isinstance(trim, tuple):
        raise Unsupported("With several breaks, trim applies to every segment; give one share, or min_size.")
    needed = kind.size + 1 if kind.smooth or kind.switching else 1
    if min_size is not None:
        return max(min_size, needed), f"min_size={min_size}"
    share = DEFAULT_TRIM if trim is None else trim
    return max(int(share * observations + 1e-9), needed), f"trim={share:g}"


def _trimmed(values: Array, counts: Array, shares: Array) -> tuple[Array, Array]:
    before = np.cumsum(counts)
    least = np.maximum((shares * before[-1] + 1e-9).astype(np.int64), 1)
    return values[(before >= least[0]) & (before[-1] - before >= least[1])], least
