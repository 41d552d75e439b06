"""Check a regression's response, and the weights, trials and offsets that go with it."""

from typing import Any

import numpy as np

from tohm_models._data.columns import numbers
from tohm_models._data.rows import FrameColumn, Rows
from tohm_models._regression.family import Family
from tohm_models._typing import Array


class RowOptions:
    """The row-wise options that were given, as numbers at the model's rows."""

    def __init__(self, options: dict[str, Any], rows: Rows) -> None:
        self._count = len(rows.kept)
        self._labels: dict[str, str] = {}
        self.values: dict[str, Array] = {}
        self.offset_names: dict[str, Any] = {}
        for option, given in options.items():
            if given is not None:
                self._read(option, given, rows)

    def _read(self, option: str, given: Any, rows: Rows) -> None:
        if isinstance(given, str):
            raise ValueError(
                f"{option}={given!r} names a column, which needs from_formula; give the values themselves."
            )
        column = rows.column(option, np.full(self._count, given) if np.ndim(given) == 0 else given)
        self._labels[option] = option if column.name is None else f"{option} ({column.name!r})"
        self.values[option] = numbers(self._labels[option], column)
        if option in ("offset", "exposure"):
            self.offset_names[option] = given.name if isinstance(given, FrameColumn) else None

    @property
    def labelled(self) -> dict[str, Array]:
        """The values, under the labels that messages use."""
        return {self._labels[option]: values for option, values in self.values.items()}

    def get(self, option: str, usual: float) -> Array:
        """Return an option's values, or its usual value in every row."""
        return self.values[option] if option in self.values else np.full(self._count, usual)

    def check_signs(self, keep: Array) -> None:
        """Refuse negative weights or trials, and exposures or errors that are not positive."""
        for option, is_wrong, fault in (
            ("weights", np.less, "negative"),
            ("trials", np.less, "negative"),
            ("exposure", np.less_equal, "zero or negative"),
            ("errors", np.less_equal, "zero or negative"),
        ):
            if option in self.values and (count := int(is_wrong(self.values[option][keep], 0).sum())):
                raise ValueError(
                    f"{self._labels[option]} has {count} {fault} values; mend or drop those rows."
                )


def read_response(
    responses: dict[str, Array], trials: Array | None, family: Family, keep: Array
) -> tuple[Array, Array]:
    """Return the response, as a share for a binomial, and each row's trials."""
    (name, y), *others = responses.items()
    binomial = family.is_binomial
    most_others = 1 if binomial and trials is None else 0
    if len(others) > most_others:
        raise ValueError(
            f"endog has the columns {list(responses)}; give one, or successes and failures for a binomial "
            "model without trials."
        )
    if trials is not None and not binomial:
        raise ValueError("trials applies to the Binomial family only; use weights or exposure.")

    def refuse(wrong: Array, cause: str) -> None:
        if count := int((wrong & keep).sum()):
            raise ValueError(f"The response {name!r} has {count} values {cause}.")

    if family.is_positive:
        refuse(
            y <= 0,
            f"at or below zero, which the {family.name} family does not allow. Use another family",
        )
    elif not family.is_gaussian:
        refuse(np.min(list(responses.values()), axis=0) < 0, "below zero, or negative failures. Give counts")
    if others:
        trials = y + others[0][1]
    if trials is None:
        refuse(binomial & (y > 1), "above 1. Code it as 0 and 1, or give trials")
        return y, np.ones(len(y))
    refuse(y > trials, "above their trials. Give the total of successes and failures as trials")
    refuse(
        (np.abs(y - y.round()) > 1e-6) | (np.abs(trials - trials.round()) > 1e-6),
        "that, or whose trials, are not whole numbers. Give counts, not shares",
    )
    return y.round() / np.maximum(trials.round(), 1), trials.round()
