"""The test of a break, in words."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from tohm_models._breaks.inputs.read import BreakInputs
from tohm_models._breaks.scan.subtests.base import Subtests
from tohm_models._display.tables import format_place
from tohm_models._global_test.description import Description
from tohm_models._typing import Array

SUBTESTS = {"lr": "likelihood ratio", "wald": "Wald", "score": "score"}
_SIGNS = {"two-sided": "not zero", "larger": "positive", "smaller": "negative"}
_LEAST_USABLE = 0.9  # of a regime's search


def describe(
    inputs: BreakInputs,
    subtests: Subtests[Any, Any],
    details: Sequence[tuple[str, str]],
    *,
    places: pd.Index | None = None,
    warnings: Sequence[str] = (),
) -> Description:
    """Label the grid, and state the two hypotheses."""
    kind = inputs.kind
    alternative = subtests.law.alternative
    points = subtests.projection.term.grid
    index = inputs.theta_axis.to_labels(points, observed=not kind.smooth)
    low, high = map(format_place, index[[0, -1]].tolist())
    where = f"for some theta in [{low}, {high}] and xi {_SIGNS[alternative]}"
    null = f"no {kind.noun} (xi = 0): one regression holds for every {inputs.axis.name}."
    if kind.is_partly_tested:
        labels = kind.labels(inputs.exog_names)
        null = f"no change in {', '.join(labels[j] for j in kind.tested)}, whatever else changes at theta."
    return Description(
        index=index.rename(inputs.axis.name if kind.divides_rows else "theta"),
        title=f"TOHM test for a {kind.noun}",
        null_hypothesis=null,
        alternative_hypothesis=f"{where}, {inputs.change}.",
        process_name=_process_name(subtests),
        details=(*details, ("Sub-test", SUBTESTS[subtests.name]), ("Alternative", alternative)),
        averages=True,
        places=places,
        warnings=(*warnings, *lost_splits(inputs, points, subtests.usable)),
    )


def _process_name(subtests: Subtests[Any, Any]) -> str:
    name = SUBTESTS[subtests.name]
    if not subtests.law.signed:
        return f"{name} statistic"
    if subtests.name == "lr":
        return "signed root of the likelihood ratio"
    return f"{name} t" if subtests.law.squared_law.studentized else f"{name} z"


def lost_splits(inputs: BreakInputs, grid: Array, usable: Array) -> list[str]:
    """Warn where a regressor that varies on one side only takes much of a regime's search away."""
    switching = inputs.kind.switching
    if not switching or usable.mean() > _LEAST_USABLE:
        return []
    columns = inputs.exog[:, switching]
    idle = np.zeros(len(switching), dtype=bool)
    for theta in np.quantile(grid[~usable], [0.25, 0.75]):
        for side in (columns[inputs.x <= theta], columns[inputs.x > theta]):
            if len(side):
                idle |= np.ptp(side, axis=0) == 0
    idle &= np.ptp(columns, axis=0) > 0
    names = ", ".join(repr(inputs.exog_names[j]) for j in np.compress(idle, switching))
    return [
        f"A break at {(~usable).sum()} of the {len(grid)} places searched would be missed, since "
        f"{names or 'a switching regressor'} does not vary on both sides of them. Leave it out of switching, "
        "or narrow the search."
    ]
