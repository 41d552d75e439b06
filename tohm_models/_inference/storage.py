"""The plain, versioned form of a test's results. docs/saving.md describes it."""

import math
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from tohm_models._inference import laws
from tohm_models._inference.diagnostics import Diagnostics

_FORMAT, _VERSION = "tohm_models.TOHMResults", 1
_LAWS = {law.__name__: law for law in (laws.Normal, laws.T, laws.Chi2, laws.ChiBar2, laws.F)}


def check_version(version: Any, newest: int) -> None:
    """Refuse stored data from a later release."""
    if not isinstance(version, int) or not 1 <= version <= newest:
        raise ValueError(
            f"These results are in format version {version!r}, and this release reads up to {newest}. "
            "Upgrade tohm_models to open them."
        )


def encode(fields: dict[str, Any]) -> dict[str, Any]:
    """Turn the fields of a test into JSON's types."""
    return {"format": _FORMAT, "version": _VERSION} | {name: _plain(value) for name, value in fields.items()}


def decode(stored: dict[str, Any]) -> dict[str, Any]:
    """Invert `encode`."""
    if not isinstance(stored, dict) or stored.get("format") != _FORMAT:
        raise ValueError(
            "stored is not a saved test; pass the dictionary that TOHMResults.to_dict() returned."
        )
    check_version(stored.get("version"), _VERSION)
    return {name: _rich(value) for name, value in stored.items() if name not in ("format", "version")}


def _plain(value: Any) -> Any:
    match value:
        case np.generic():
            return _plain(value.item())
        case float() if not math.isfinite(value):
            return {"type": "float", "value": str(value)}
        case list() | tuple():
            return [_plain(item) for item in value]
        case laws.Law():
            return {"type": "law", "name": type(value).__name__, "fields": _plain_fields(value)}
        case Diagnostics():
            return {"type": "diagnostics", "fields": _plain_fields(value)}
        case pd.DataFrame():
            columns = {name: _plain(column.tolist()) for name, column in value.items()}
            return {"type": "frame", "index": _plain(value.index), "columns": columns}
        case pd.Series():
            return {
                "type": "series",
                "name": value.name,
                "index": _plain(value.index),
                "values": _plain(value.tolist()),
            }
        case pd.MultiIndex():
            return {
                "type": "product",
                "levels": [_plain(value.get_level_values(j)) for j in range(value.nlevels)],
            }
        case pd.Index():
            return {"type": "index", "name": _plain(value.name)} | _plain_labels(value)
        case pd.Timestamp() | pd.Period() | pd.Timedelta():
            return {"type": "label"} | _plain_labels(pd.Index([value]))
    return value


def _plain_fields(record: Any) -> dict[str, Any]:
    return {name: _plain(value) for name, value in asdict(record).items()}


def _plain_labels(index: Any) -> dict[str, Any]:
    if isinstance(index, pd.PeriodIndex):
        return {"kind": "period", "freq": index.freqstr, "values": [period.ordinal for period in index]}
    if isinstance(index, pd.DatetimeIndex):
        zone = None if index.tz is None else str(index.tz)
        ticks = (index if zone is None else index.tz_convert(None)).to_numpy().astype("int64").tolist()
        return {"kind": "datetime", "unit": index.unit, "zone": zone, "values": ticks}
    if isinstance(index, pd.TimedeltaIndex):
        return {"kind": "timedelta", "unit": index.unit, "values": index.to_numpy().astype("int64").tolist()}
    return {"kind": "plain", "values": _plain(index.tolist())}


def _rich(value: Any) -> Any:
    match value:
        case list():
            return tuple(map(_rich, value))
        case {"type": "float"}:
            return float(value["value"])
        case {"type": "law"}:
            return _LAWS[value["name"]](**value["fields"])
        case {"type": "diagnostics"}:
            return Diagnostics(**{name: _rich(fact) for name, fact in value["fields"].items()})
        case {"type": "frame"}:
            columns = {name: list(_rich(column)) for name, column in value["columns"].items()}
            return pd.DataFrame(columns, index=_rich(value["index"]))
        case {"type": "series"}:
            return pd.Series(
                _rich(value["values"]), index=_rich(value["index"]), name=value["name"], dtype=float
            )
        case {"type": "product"}:
            return pd.MultiIndex.from_arrays(_rich(value["levels"]))
        case {"type": "index"}:
            return _rich_labels(value).rename(_rich(value["name"]))
        case {"type": "label"}:
            return _rich_labels(value)[0]
    return value


def _rich_labels(stored: dict[str, Any]) -> Any:
    values = stored["values"]
    if stored["kind"] == "period":
        return pd.PeriodIndex([pd.Period(ordinal=ordinal, freq=stored["freq"]) for ordinal in values])
    if stored["kind"] == "plain":
        return pd.Index(list(_rich(values)))
    index: Any = pd.Index(np.array(values, dtype=f"{stored['kind']}64[{stored['unit']}]"))
    return index.tz_localize("UTC").tz_convert(stored["zone"]) if stored.get("zone") else index
