"""Read `cov_type` and `cov_kwds`."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from tohm_models._checks import Unsupported, check_choice, check_count
from tohm_models._data.columns import near_twins
from tohm_models._data.labels import read_codes
from tohm_models._regression.covariance.sandwich import Sandwich
from tohm_models._regression.covariance.two_way import TwoWay, cell_codes
from tohm_models._typing import Array

_KEYWORDS: dict[str, tuple[str, ...]] = {
    "nonrobust": (),
    **dict.fromkeys(("HC0", "HC1", "HC2", "HC3"), ("multipliers",)),
    "HAC": ("maxlags", "kernel", "time", "use_correction", "multipliers"),
    "cluster": ("groups", "use_correction", "df_correction", "multipliers"),
}
_MOST_LISTED = 10  # a longer list holds the rows' labels, and not the ways


def read_cov_type(cov_type: Any) -> str:
    """Return the covariance's name, in whatever case it was given."""
    spelled = {name.lower(): name for name in _KEYWORDS}.get(str(cov_type).lower(), cov_type)
    return check_choice("cov_type", spelled, tuple(_KEYWORDS))


def read_sandwich(
    cov_type: str,
    cov_kwds: Any,
    order: Array,
    default_time: Callable[[], Array],
    read_column: Callable[[str, Any], pd.Series],
    tested: int,
) -> Sandwich | None:
    """Return the sandwich for the model's rows taken in `order`, or None for the classical covariance."""
    if not isinstance(cov_kwds or {}, Mapping):
        raise TypeError(f"cov_kwds must be a dict, not {cov_kwds!r}.")
    options = dict(cov_kwds or {})
    rows = len(order)
    if unknown := [name for name in options if name not in _KEYWORDS[cov_type]]:
        raise ValueError(
            f"cov_kwds has {unknown[0]!r}, but cov_type={cov_type!r} takes "
            f"{list(_KEYWORDS[cov_type]) or 'nothing'}."
        )
    if cov_type == "nonrobust":
        return None
    options["multipliers"] = check_choice(
        "multipliers", options.get("multipliers", "rademacher"), ("rademacher", "normal")
    )
    options["use_correction"] = _read_correction(
        cov_type, options.get("use_correction", cov_type == "cluster")
    )
    if cov_type == "HAC":
        check_choice("kernel", options.pop("kernel", "bartlett"), ("bartlett",))
        if options.get("time") is None:
            time = default_time()
        else:
            time = read_codes("time", read_column("time", options["time"]))[order]
        _check_units("time", "periods", time, tested)
        options |= {"maxlags": _read_lags(options.get("maxlags"), time), "time": time}
    if cov_type == "cluster":
        if options.get("groups") is None:
            raise ValueError(
                "cov_type='cluster' needs cov_kwds={'groups': ...}: a label for each row, or a column's name."
            )
        labels = [read_column("groups", way) for way in split_ways(options.pop("groups"), rows)]
        ways = sorted((read_codes("groups", way)[order] for way in labels), key=np.max)
        options["warnings"] = tuple(filter(None, (near_twins("groups", way) for way in labels)))
        options.pop("df_correction", None)  # it bears on the t law of a fit alone
        _check_units("groups", "clusters", ways[0], tested)
        options["groups"] = ways[0]
        # Where one way lies within the other, its term cancels that of the cells.
        if len(ways) == 2 and cell_codes(*ways).max() > ways[1].max():
            return TwoWay(cov_type, rows, others=ways[1], **options)
    return Sandwich(cov_type, rows, **options)


def split_ways(groups: Any, rows: int) -> list[Any]:
    """Return the labels of each way of clustering, or its name, for a model with so many rows."""
    ways = [groups]
    if isinstance(groups, pd.DataFrame):
        ways = [column for _, column in groups.items()]
    elif isinstance(groups, (list, tuple)) and 0 < len(groups) < min(rows, _MOST_LISTED):
        if all(isinstance(way, str) or np.ndim(way) == 1 for way in groups):
            ways = list(groups)
    elif np.ndim(groups) == 2:
        ways = list(np.asarray(groups).T)
    if not 0 < len(ways) <= 2:
        raise Unsupported(
            f"groups has {len(ways)} columns, and clusters may run in one way or two. Give a column for each "
            "way, and leave out any that lies within another, as firms do within industries."
        )
    return ways


def _read_correction(cov_type: str, given: Any) -> bool | str:
    """A panel's HAC takes the words of statsmodels' "hac-groupsum" too."""
    if not isinstance(given, str):
        return bool(given)
    if cov_type == "HAC" and given in ("hac", "cluster"):
        return given == "hac" or given
    words = ", 'hac' or 'cluster'" if cov_type == "HAC" else ""
    raise ValueError(f"use_correction={given!r} is not known; give True or False{words}.")


def _check_units(option: str, units: str, codes: Array, tested: int) -> None:
    if codes.max() <= tested:
        raise ValueError(
            f"{option} has {codes.max() + 1} {units}, and testing {tested} coefficients needs more than "
            f"{tested + 1}."
        )


def _read_lags(given: Any, time: Array) -> int:
    periods = int(time.max()) + 1
    if given is None:
        return int(4 * (periods / 100) ** (2 / 9))  # Newey and West's (1994) rule, as in statsmodels
    return check_count("maxlags", given, 0, periods - 1)


def read_flag(cov_kwds: Mapping[str, Any], name: str, usual: bool) -> bool:
    """Read a switch, for which None means the usual, as in statsmodels."""
    if isinstance(cov_kwds.get(name), str):
        raise ValueError(f"{name}={cov_kwds[name]!r} is not known; give True or False.")
    return usual if cov_kwds.get(name) is None else bool(cov_kwds[name])


def describe(sandwich: Sandwich | None) -> str:
    """Name a covariance for a summary."""
    if sandwich is None:
        return "nonrobust"
    if sandwich.time is not None:
        periods = sandwich.time.max() + 1
        panel = f" of {periods} periods" if periods < sandwich.rows else ""
        return f"HAC ({sandwich.maxlags} lags{panel})"
    if sandwich.groups is not None:
        return f"cluster ({' and '.join(str(way.count) for way in sandwich.ways)} groups)"
    return sandwich.cov_type
