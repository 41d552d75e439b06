"""Check that channels and their shares make one search."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from tohm_models._checks import check_between
from tohm_models._mixture.data.inputs import Ranges
from tohm_models._mixture.data.template_noise import refuse_noise
from tohm_models._mixture.direction import Direction
from tohm_models._mixture.problems import BumpProblem
from tohm_models._typing import Array

_SUM_TOLERANCE = 1e-6


def read_shares(shares: Any, names: list[str]) -> dict[str, float]:
    """Return a share for each channel, in the channels' order."""
    if not isinstance(shares, (Mapping, pd.Series)):
        raise TypeError(
            f"shares must be a dict with a number for each of {names}, not {type(shares).__name__}."
        )
    given = dict(shares)
    if unknown := [name for name in given if name not in names]:
        raise ValueError(f"shares names {unknown[0]!r}, but the channels are {names}. Use those names.")
    if absent := [name for name in names if name not in given]:
        raise ValueError(f"shares has no entry for the channel {absent[0]!r}. Give one for each of {names}.")
    if empty := [name for name in names if np.ndim(given[name]) == 0 and given[name] == 0]:
        raise ValueError(
            f"shares gives {empty[0]!r} none of the signal, so that channel says nothing about it. Leave "
            "the channel out."
        )
    values = {name: check_between(f"shares[{name!r}]", given[name], 0, np.inf) for name in names}
    total = sum(values.values())
    if abs(total - 1) > _SUM_TOLERANCE:
        raise ValueError(
            f"shares must sum to one, and these sum to {total:.7g}. They are the parts of the signal's "
            "recorded events that fall in each channel: divide them by their sum."
        )
    return values


def check_alike(channels: dict[str, BumpProblem]) -> None:
    """Require signals that have the same parameters, and the same signs."""
    kinds = {name: channel.inputs.kind for name, channel in channels.items()}
    if len(set(kinds.values())) > 1:
        raise ValueError(f"The channels have one yield, so they need one kind, but they have {kinds}.")
    for name, channel in channels.items():
        refuse_noise(channel.inputs.densities[0], f"in the channel {name!r}", "Test that channel alone")
        if channel.inputs.domain.discrete and channel.inputs.edges is None:
            raise ValueError(
                f"The channel {name!r} has single events with discrete=True, which cannot be joined. Count "
                "them in bins, and use from_histogram."
            )
    scanned = {name: list(channel.inputs.densities[1].param_names) for name, channel in channels.items()}
    if len(set(map(tuple, scanned.values()))) > 1:
        raise ValueError(
            "The channels' signals must have the same parameters, in the same order, but they have "
            f"{scanned}. Fix those that are not common, such as a width."
        )


def check_places(channels: dict[str, BumpProblem], axes: list[Array], option: str) -> None:
    """Refuse a peak that a channel could not record, or one that every channel leaves out."""
    hidden = []
    for name, channel in channels.items():
        if (axis := channel.position_axis(axes)) is None:
            continue
        low, high = axis[[0, -1]]
        domain = channel.inputs.domain
        # The channel's whole share would be squeezed against the end of its support.
        if len(channels) > 1 and (low < domain.low or high > domain.high):
            raise ValueError(
                f"{option} reaches {low if low < domain.low else high:g}, outside the support of the channel "
                f"{name!r}, ({domain.low:g}, {domain.high:g}), where its share of the signal cannot hold. "
                "Stay within every support, and treat the rest without that channel."
            )
        hidden.append(any(start <= low and high <= stop for start, stop in channel.inputs.gaps))
    if len(hidden) == len(channels) and all(hidden):
        raise ValueError(
            f"{option} lies wholly within ranges that every channel masks or excludes. Search where there "
            "are data, or bring those ranges back."
        )


def common_search(channels: dict[str, BumpProblem]) -> Ranges:
    """Return the part of each parameter's range that every channel searches."""
    searches = {name: channel.search(Direction.DETECTION) for name, channel in channels.items()}
    common = {}
    for parameter in next(iter(searches.values())):
        ranges = {name: search[parameter] for name, search in searches.items()}
        lows, highs = zip(*ranges.values(), strict=True)
        if max(lows) >= min(highs):
            listed = ", ".join(f"({low:g}, {high:g}) in {name!r}" for name, (low, high) in ranges.items())
            raise ValueError(
                f"The channels have no common search: {parameter} runs over {listed}. Give them searches "
                "that overlap, in the same units, or test them apart."
            )
        common[parameter] = (max(lows), min(highs))
    return common
