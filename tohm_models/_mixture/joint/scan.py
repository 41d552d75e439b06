"""The scan of the union. Its fits are any mixture's; only the checks look into the channels."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from tohm_models._inference.chi2_f import Chi2OrF
from tohm_models._inference.protocol import Unavailable
from tohm_models._mixture.joint.densities import ChannelFamily, JointBackground
from tohm_models._mixture.joint.null import JointFit
from tohm_models._mixture.scan.checks.fitted import FittedMixture
from tohm_models._mixture.scan.checks.goodness import Goodness
from tohm_models._mixture.scan.checks.misfit import MisfitChecks
from tohm_models._mixture.scan.checks.rounding import Rounding
from tohm_models._mixture.scan.scan import MixtureScan


@dataclass(frozen=True)
class JointMisfitChecks(MisfitChecks):
    """Judges rounding and the goodness of fit in each channel, along that channel's own variable."""

    def _by_channel(self) -> Iterator[tuple[str, MisfitChecks]]:
        joint = self.mixture
        null, signal = joint.null, joint.alternative
        background = null.family.density
        assert isinstance(null, JointFit) and isinstance(signal, ChannelFamily)
        assert isinstance(background, JointBackground)
        params = background._from_free(joint.free, signal.line)
        backgrounds = (1 - joint.eta) * background.fractions(params)
        signals = joint.eta * np.exp(signal.log_weights(joint.place[None])[0])
        for number, segment in enumerate(signal.line.segments):
            mixture = FittedMixture(
                null=null.parts[number],
                alternative=signal.parts[number],
                grid=joint.grid,
                panels=segment.own_panels(joint.panels),
                eta=signals[number] / (backgrounds[number] + signals[number]),
                free=background.own(joint.free, number),
                place=joint.place,
                deepest=joint.deepest,
            )
            samples = (segment.own_sample(self.observed), segment.own_sample(self.compressed))
            if len(samples[0].points) > 1:  # fewer show neither rounding nor a shape
                yield (
                    segment.name,
                    MisfitChecks(self.subtests, mixture, self.statistic, *samples, self.is_bump),
                )

    def misfits(self) -> tuple[Rounding | None, Goodness]:
        """Return the first rounding that matters, and the sum of the channels' independent tests."""
        untested = (None, Goodness(np.nan, 0, np.nan))
        roundings, tests = zip(*(own.misfits() for _, own in self._by_channel()), untested, strict=True)
        rounding = next((found for found in roundings if found is not None and self._matters(found)), None)
        df = sum(test.df for test in tests)
        if not df:
            return rounding, tests[0]
        statistic = sum(test.statistic for test in tests if test.df)
        return rounding, Goodness(statistic, df, float(Chi2OrF(df).log_sf(np.array(statistic))))

    def _rounding_warning(self, rounding: Rounding) -> str:
        found = ((name, own, own.misfits()[0]) for name, own in self._by_channel())
        return " ".join(
            f"Channel {name!r}: {own._rounding_warning(step)}"
            for name, own, step in found
            if step is not None and self._matters(step)
        )


class JointScan(MixtureScan):
    """Tests of eta = 0 in all channels at once."""

    misfit_type = JointMisfitChecks

    def __init__(self, null: JointFit, *arguments: Any, **options: Any) -> None:
        super().__init__(null, *arguments, **options)
        if not isinstance(self.geometry, Unavailable):
            # A background is held in place by its own channel's events, and not by those of the union.
            # The restarts and the checks share this array.
            self.geometry.overlap /= null.fractions.min()
