"""What one search found. It is worked out when first asked for, and then stored with the fit."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from tohm_models._inference.after_search.curves import PlaceCurve, SizeCurve
from tohm_models._inference.after_search.place import place_curve
from tohm_models._inference.after_search.samples import Samples
from tohm_models._inference.after_search.scores import PlaceProfile, ScoreProcess, Size
from tohm_models._inference.after_search.size import size_curve, usual_curve
from tohm_models._stored import Stored

CLEAR = 400.0  # beyond this likelihood ratio, 20 sigma, the search changes no interval


class Evidence(NamedTuple):
    """A model's part. The tested parameters come first among the sizes."""

    scores: ScoreProcess | None  # None where the effect is clear
    sizes: Sequence[Size]
    profiles: Sequence[PlaceProfile]
    df: float = np.inf


class Curves(NamedTuple):
    """One for each size, and one for each scanned parameter."""

    sizes: tuple[SizeCurve, ...]
    places: tuple[PlaceCurve, ...]


class Finding(Stored, stored_as="finding"):
    """The curves of one search."""

    def __init__(self, gather: Callable[[], Evidence] | None) -> None:
        self._gather = gather

    @cached_property
    def curves(self) -> Curves:
        """Simulate them, and let go of the model."""
        assert self._gather is not None
        scores, sizes, profiles, df = self._gather()
        samples = None if scores is None else Samples(scores)
        inflation = float(np.sqrt(np.mean([size.inflation**2 for size in sizes])))
        curves = Curves(
            tuple(
                usual_curve(size, df)
                if samples is None or np.isnan(size.estimate)
                else size_curve(samples, size)
                for size in sizes
            ),
            tuple(
                place_curve(samples, profile, axis, df, inflation) for axis, profile in enumerate(profiles)
            ),
        )
        self._gather = None
        return curves

    def _state(self) -> dict[str, Any]:
        return self.curves._asdict()

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> "Finding":
        finding = cls(None)
        finding.curves = Curves(**state)
        return finding
