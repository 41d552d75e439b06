"""Read and check the arguments of a break model."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from tohm_models._breaks.inputs.absorbed import AbsorbedSet, holds, missing_labels, read_factors, read_labels
from tohm_models._breaks.inputs.kinds import Jump, Kind, Plateau, Regime, Variance
from tohm_models._breaks.inputs.layout import ParamLayout
from tohm_models._breaks.inputs.read_kind import axis_of_theta, check_kind, read_kind
from tohm_models._breaks.inputs.search_ends import check_ends, read_ends, read_ranges, split_ranges
from tohm_models._breaks.inputs.trimming import Trim, read_trim, trim_values
from tohm_models._breaks.inputs.variables import find_break_var, find_regime, read_time
from tohm_models._checks import Unsupported, check_count, check_pair
from tohm_models._data.axis import Axis
from tohm_models._data.columns import near_twins
from tohm_models._data.expression import Expression
from tohm_models._data.rows import Rows, complete_rows
from tohm_models._data.tables import align_tables, read_table
from tohm_models._data.ties import merge_ties, snap
from tohm_models._regression.adapters.base import Adapter
from tohm_models._regression.adapters.cox import FollowUp
from tohm_models._regression.family import Family
from tohm_models._regression.response import RowOptions, read_response
from tohm_models._stored import Stored
from tohm_models._typing import Array

MOST_BREAKS = 50
_MOST_LAGS = 12  # the work grows as their fourth power


@dataclass(frozen=True, kw_only=True)
class BreakInputs(Stored, stored_as="break_inputs"):
    """A break model's data and options, checked. The field names are part of the stored format."""

    y: Array  # for a binomial, the share of successes
    exog: Array
    x: Array
    weights: Array
    trials: Array
    offset: Array  # with the log of the exposure
    endog_name: str
    exog_names: tuple[str, ...]
    offset_names: dict[str, Any]  # of the offset and the exposure, if given: the column's name, or None
    axis: Axis
    x_source: str  # "index", "column" or "array"
    x_column: int | None  # the regressor that is the break variable
    family: Family
    estimated_dispersion: bool
    kind: Kind
    theta_axis: Axis
    search: tuple[float, float] | None
    trim: Trim
    ar: int = 0  # the order of the errors' autoregression
    n_breaks: int = 1
    ranges: tuple[tuple[float, float], ...] = ()  # of each break, if the user gave them; `search` spans them
    min_size: int | None = None  # in place of trim
    absorb: tuple[AbsorbedSet, ...] = ()
    absorbs_constant: bool = False  # whether the effects share one with the regressors
    warnings: tuple[str, ...] = ()  # about the data as they were given
    time: Array | None = None  # of each row, if the user stated it
    time_axis: Axis | None = None
    absorbed_regressors: tuple[int, ...] = ()  # switching ones, of which the effects leave only the change
    # These belong to a wrapped model.
    adapter: Adapter | None = None
    formula_columns: tuple[int, ...] | None = None  # the regressors' places in the formula's design
    expression: Expression | None = None  # of the break variable, if it is no plain column
    # For the regressors of its other predictors: the data's column that each is, or None for a one.
    side_sources: dict[str, tuple[str | None, ...]] = field(default_factory=dict)
    dropped_before: int = 0  # rows that statsmodels left no trace of; -1 if their number is not known
    use_t: bool | None = None
    cov_type: str = "nonrobust"  # that of its fit, and so the default
    cov_kwds: dict[str, Any] = field(default_factory=dict)

    @property
    def extra_names(self) -> tuple[str, ...]:
        """The parameters beside the coefficients and the breaks."""
        if self.adapter is not None:
            return self.adapter.extra_names
        return tuple(f"ar.L{lag + 1}" for lag in range(self.ar))

    @property
    def title(self) -> str:
        """The model's name in summaries."""
        return (self.adapter or self.family).title

    @property
    def has_own_level(self) -> bool:
        """Whether thresholds or a baseline hazard stand in for a constant."""
        return self.adapter is not None and self.adapter.has_own_level

    @property
    def layout(self) -> ParamLayout:
        """Where each group of parameters lies in `params`."""
        searched = self.n_breaks if self.known_theta is None else 0
        xi = self.n_breaks * self.kind.size
        return ParamLayout.of(
            regressors=len(self.exog_names), xi=xi, theta=searched, extra=len(self.extra_names)
        )

    @property
    def change(self) -> str:
        """What the alternative adds, in the user's names."""
        response = self.endog_name if self.adapter is None else f"the {self.adapter.response_label}"
        return self.kind.change(response, self.axis.name, self.exog_names)

    @property
    def known_theta(self) -> float | None:
        """The break, if the search is a single point."""
        return self.search[0] if self.search is not None and self.search[0] == self.search[1] else None

    @property
    def has_known_errors(self) -> bool:
        """Whether the weights are one over each row's known variance."""
        return self.family.least_squares and self.adapter is None and not self.estimated_dispersion

    @property
    def is_follow_up(self) -> bool:
        """Whether the break variable is a Cox model's own time, and so no regressor's."""
        return isinstance(self.adapter, FollowUp)

    def are_given(self, thetas: Array) -> Array:
        """Mark the breaks that the user fixed, and no search found."""
        return np.isin(thetas, [low for low, high in self.ranges or [self.search or (0, 1)] if low == high])

    def thetas_in(self, params: Array) -> Array:
        """Return the breaks from among the parameters, or the known one."""
        return params[self.layout.theta] if self.known_theta is None else np.array([self.known_theta])

    def xis_in(self, params: Array) -> Array:
        """Return the coefficients of each break, a row each."""
        return params[self.layout.xi].reshape(self.n_breaks, self.kind.size)

    def design(self, exog: Array, x: Array, thetas: Array) -> Array:
        """Return the regressors, followed by the columns of each break."""
        return np.column_stack([exog, *(self.kind.columns(exog, x, theta) for theta in thetas)])

    def design_without_breaks(self, exog: Array, x: Array) -> Array:
        """Return the same with the first regime carried on, or with a function's terms turned off."""
        if self.kind.divides_rows:
            return self.design(exog, x, np.full(self.n_breaks, np.inf))
        return np.pad(exog, ((0, 0), (0, self.n_breaks * self.kind.size)))

    def read_thetas(self, label: str, values: Any) -> Array:
        """Return the user's values of theta as numbers; one within rounding error of the data is theirs."""
        thetas = self.theta_axis.to_numbers(label, values)
        return snap(thetas, self.x) if self.kind.divides_rows and self.axis.origin is None else thetas

    def theta_label(self, theta: float) -> Any:
        """Return a value of theta in the user's own terms."""
        return self.theta_axis.to_labels(np.array([theta]), observed=not self.kind.smooth).tolist()[0]


@dataclass(frozen=True)
class BreakOptions:
    """The arguments that say where and what the break is, as the user gave them."""

    break_var: Any
    kind: Any
    switching: Any
    search: Any
    trim: Any
    n_breaks: Any = 1
    min_size: Any = None
    time: Any = None
    tested: Any = None


def read_inputs(
    endog: Any,
    exog: Any,
    options: BreakOptions,
    row_options: dict[str, Any],
    *,
    family: Family,
    scale: str | None = None,
    ar: int = 0,
    absorb: Any = None,
    has_own_level: bool = False,
    missing: str,
) -> tuple[BreakInputs, Rows]:
    """Align, clean and check everything that a break model is given."""
    check_kind(options.kind)
    ar = check_count("ar", ar, 0, _MOST_LAGS)
    if ar and absorb is not None:
        raise Unsupported(
            "absorb cannot go with ar, which needs one series. Leave ar out, and cluster by unit."
        )
    pairs = split_ranges(options.search)
    hull = (pairs[0][0], pairs[-1][1]) if pairs else options.search
    ends = (None, None) if hull is None else check_pair("search", hull)
    is_open = [end is None for end in ends]
    trim = read_trim(options.trim)
    n_breaks = check_count("n_breaks", options.n_breaks, 1, MOST_BREAKS)
    min_size = None if options.min_size is None else check_count("min_size", options.min_size, 1, 2**53)
    if pairs and n_breaks not in (1, len(pairs)):
        raise ValueError(
            f"search has {len(pairs)} ranges, and n_breaks is {n_breaks}; give one for each break."
        )
    n_breaks = len(pairs) or n_breaks
    if len(pairs) > 1 and (trim is not None or min_size is not None):
        raise Unsupported("With a range for each break, trim and min_size have no part; leave them out.")
    if trim is not None and min_size is not None:
        raise ValueError("Give trim or min_size, not both: each sets the size of the smallest segment.")
    if trim is not None and not any(is_open) and n_breaks == 1:
        raise Unsupported("Give search or trim, not both, unless one end of search is None.")
    endog, exog, rows = align_tables(endog, exog)
    responses = read_table("endog", endog, rows)
    regressors = {"const": np.ones(len(rows.kept))} if exog is None else read_table("exog", exog, rows)
    break_var = options.time if options.break_var is None else options.break_var
    axis, x, x_source = find_break_var(break_var, options.kind, regressors, exog, rows)
    extras = RowOptions(row_options, rows)
    columns = {f"The column {name!r}": values for name, values in (responses | regressors).items()}
    sets = read_labels(absorb, exog, rows)
    time_axis, time = read_time(options.time, exog, rows)
    if time_axis is not None:
        columns[f"time ({time_axis.name!r})"] = time
    if sets and break_var is None and axis.name == "index" and axis.origin is None:
        raise ValueError("break_var is needed with absorb: a panel's row numbers are no time. Name a column.")
    keep = complete_rows(
        columns | missing_labels(sets) | {f"break_var ({axis.name!r})": x} | extras.labelled, missing
    )
    extras.check_signs(keep)
    y, trials = read_response(responses, extras.values.get("trials"), family, keep)
    has_errors = "errors" in extras.values
    if has_errors and "weights" in extras.values:
        raise Unsupported("Give errors or weights, not both: the weights are one over the squared errors.")
    weights = extras.get("weights", 1.0) / np.where(keep, extras.get("errors", 1.0), 1.0) ** 2
    keep &= (weights > 0) & (trials > 0)

    design = np.empty((keep.sum(), len(regressors)), order="F")
    for j, column in enumerate(regressors.values()):
        design[:, j] = column[keep]
    names = tuple(regressors)
    x = x[keep]
    x_column = next((j for j in range(len(names)) if np.array_equal(design[:, j], x)), None)
    endog_name = next(iter(responses))
    regime = find_regime(options.switching, options.tested, options.kind, names, has_own_level)
    if len(x) < 3:
        raise ValueError(f"Too few rows: {len(x)} are usable, and a break needs more than {len(names) + 2}.")
    if axis.origin is None:
        x = merge_ties(x)
    if axis.levels and options.kind not in (Jump.name, Regime.name, Variance.name):
        raise Unsupported(
            f"break_var ({axis.name!r}) holds ordered categories, which have no distances. Use kind='jump' "
            "or 'regime', or give them scores."
        )
    theta_axis = axis_of_theta(options.kind, ends, axis)
    ranges = read_ranges(pairs, theta_axis, x if theta_axis is axis else None) if len(pairs) > 1 else ()
    limits = read_ends(ends, theta_axis, x if theta_axis is axis else None)
    search = None if any(is_open) else check_ends(ends, limits[0], limits[1], theta_axis)
    kind = regime or read_kind(options.kind, x, search)
    if isinstance(kind, Plateau) and (has_own_level or (np.ptp(design, axis=0) == 0).any()):
        kind = Plateau(float(x.min()))
    check_variation(y[keep], x, endog_name, axis.name, len(names) + kind.size + 1, trials[keep].sum())
    if theta_axis is not axis and (min_size is not None or trim is not None):
        raise Unsupported(
            f"{'trim' if min_size is None else 'min_size'} does not apply where theta is no value of "
            "break_var; leave it out."
        )
    trims_both_ends = min_size is not None or (trim is not None and n_breaks > 1)
    if sum(is_open) == 1 or (trims_both_ends and not all(is_open)):
        usual = trim_values(axis.name, x, trials[keep], kind, trim, min_size)[0][[0, -1]]
        low, high = np.where(is_open, usual, limits)
        if trims_both_ends:
            low, high = _within(low, high, usual)
        search = check_ends(ends, low, high, axis)
    inputs = BreakInputs(
        y=y[keep],
        exog=design,
        x=x,
        weights=weights[keep],
        trials=trials[keep],
        offset=extras.get("offset", 0.0)[keep] + np.log(extras.get("exposure", 1.0)[keep]),
        endog_name=endog_name,
        exog_names=names,
        offset_names=extras.offset_names,
        axis=axis,
        x_source=x_source,
        x_column=x_column,
        family=family,
        estimated_dispersion=scale == "X2" or not (family.is_discrete or has_errors),
        kind=kind,
        theta_axis=theta_axis,
        search=search,
        ranges=ranges,
        trim=trim,
        ar=ar,
        n_breaks=n_breaks,
        min_size=min_size,
        time=None if time_axis is None else time[keep],
        time_axis=time_axis,
        absorb=read_factors(sets, keep),
        absorbs_constant=bool(sets) and bool((np.ptp(design, axis=0) == 0).any()),
        warnings=tuple(filter(None, (near_twins("absorb", labels[keep]) for labels in sets))),
    )
    if n_breaks > 1:
        check_several(inputs, "n_breaks")
    if kind.is_partly_tested and inputs.known_theta is None:  # the null is wrong at every cut but one
        inputs = replace(inputs, cov_type="HC0")
    return replace(inputs, absorbed_regressors=_absorbed_regressors(inputs)), rows.keep(keep)


def _absorbed_regressors(inputs: BreakInputs) -> tuple[int, ...]:
    """Find the switching regressors that the effects hold, as in differences in differences."""
    varying = [j for j in inputs.kind.switching if np.ptp(inputs.exog[:, j]) > 0]
    return tuple(j for j in varying if any(holds(factor, inputs.exog[:, j]) for factor in inputs.absorb))


def check_several(inputs: BreakInputs, option: str) -> None:
    """Refuse the models that can have only one break."""
    if inputs.kind.is_partly_tested:
        raise Unsupported(
            f"{option} cannot go with tested: the null itself changes at each cut, so no cut can be held "
            "while another is tested. Fit one break."
        )
    if inputs.ranges and option != "n_breaks":
        raise Unsupported(f"{option} cannot go with a range for each break, which sets their number.")
    if inputs.known_theta is not None:
        raise Unsupported(f"{option} cannot go with a known break. Give search a range, or leave it out.")


def _within(low: float, high: float, trimmed: Array) -> tuple[float, float]:
    if low <= high and (high < trimmed[0] or low > trimmed[1]):
        raise ValueError(
            "search lies wholly in an end that trim or min_size leaves out. Widen it, or lower those."
        )
    return max(low, trimmed[0]), min(high, trimmed[1])


def check_variation(
    y: Array, x: Array, y_name: str, x_name: str, parameters: int, observations: float
) -> None:
    """Refuse too few rows, and a response or a break variable that is constant."""
    if observations <= parameters or len(y) < parameters:
        raise ValueError(
            f"Too few rows: {len(y)} are usable, and this model has {parameters} parameters. Give more "
            "rows, or fewer regressors."
        )
    if y.min() == y.max() and (observations == len(y) or y[0] in (0, 1)):
        raise ValueError(
            f"The response {y_name!r} is constant, so there is no break to find. Check the column and the "
            "subset."
        )
    if x.min() == x.max():
        raise ValueError(f"break_var ({x_name!r}) is constant, so it cannot divide the rows. Choose another.")
