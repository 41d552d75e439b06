"""Formulas that mean what they mean in statsmodels, cope with any column type, and survive pickling."""

import ast
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tohm_models._checks import warn
from tohm_models._data import engines
from tohm_models._data.axis import Axis
from tohm_models._data.columns import as_frame as as_frame
from tohm_models._data.columns import near_twins, text_problem
from tohm_models._data.expression import Expression
from tohm_models._data.factors import Factor, names_in
from tohm_models._data.rows import Rows
from tohm_models._data.scope import Scope, is_boolean
from tohm_models._stored import Stored
from tohm_models._typing import Array


class _Built(NamedTuple):
    """The complete rows of a formula, indexed by position, and the engine's recipe for more."""

    response: pd.DataFrame
    design: pd.DataFrame
    recipe: Any


class Formula(Stored, stored_as="formula"):
    """A formula with the columns and variables that it needs to build the design for new rows."""

    def __init__(self, text: str, data: pd.DataFrame, rows: Rows, namespace: Mapping[str, Any]) -> None:
        if not isinstance(text, str) or not text.partition("~")[0].strip() or "~" not in text:
            raise ValueError(f"formula must be text with a response, such as 'y ~ x', not {text!r}.")
        self.text = text
        self._engine = engines.formula_engine()
        self._expressions: dict[str, Expression] = {}
        self._scope = Scope.of(names_in(self._factors), data, rows, namespace)
        self._dates: dict[str, Axis] = {}
        inside = names_in(factor for factor in self._factors if not factor.alone)
        for name in self._alone:
            column = self._scope.frame[name]
            _check_text(name, column)
            if (axis := Axis.of(name, column)).origin is not None:
                if name in inside:
                    raise ValueError(
                        f"The formula uses {name!r} both as a trend and inside an expression. Copy the "
                        "column under another name, and use the copy for one of the two."
                    )
                self._dates[name] = axis
        if self._engine != "patsy":
            self._suit_formulaic(data, inside)

    def _suit_formulaic(self, data: pd.DataFrame, inside: list[str]) -> None:
        """Allow for formulaic, which sees no index, and takes booleans for categories only as objects."""
        frame = self._scope.frame
        owners = {owner for factor in self._factors for owner, name in factor.attributes if name == "index"}
        if owners & {*frame, *self._scope.tables} and not frame.index.equals(pd.RangeIndex(len(frame))):
            raise ValueError(
                "The formula uses an index, which the formulaic engine replaces by row numbers. Name the "
                "index with rename_axis, and write that name in the formula."
            )
        for name in self._alone:
            if name in data and name not in inside and data[name].dtype == object and is_boolean(frame[name]):
                frame[name] = frame[name].astype("category")

    def _state(self) -> dict[str, Any]:
        return {"text": self.text, "engine": self._engine, "dates": self._dates} | {
            "expressions": self._expressions,
            **self._scope._state(),
        }

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> "Formula":
        state = dict(state)
        formula = cls.__new__(cls)
        formula.text = state.pop("text")
        formula._engine = state.pop("engine")
        formula._dates = state.pop("dates")
        formula._expressions = state.pop("expressions", {})
        formula._scope = Scope._from_state(state)
        return formula

    @cached_property
    def _sides(self) -> tuple[list[Factor], list[Factor]]:
        try:
            return engines.parse(self.text, self._engine)
        except Exception as error:  # each engine has its own kinds
            raise ValueError(f"The formula {self.text!r} cannot be evaluated: {error}") from error

    @property
    def _factors(self) -> list[Factor]:
        return [*self._sides[0], *self._sides[1]]

    @property
    def _alone(self) -> list[str]:
        """The columns that are factors by themselves."""
        names = names_in(factor for factor in self._factors if factor.alone)
        return [name for name in names if name in self._scope.frame]

    def _prepare(self, frame: pd.DataFrame) -> tuple[pd.DataFrame, Array]:
        """Return the frame that the engine sees, and the rows that are usable as far as it cannot tell."""
        frame = frame.copy(deep=False)
        usable = np.ones(len(frame), dtype=bool)
        owners = {owner for factor in self._factors for owner, _ in factor.attributes}
        for name in list(frame):
            column = frame[name]
            if name in self._dates:  # a trend, not a category for every day
                frame[name] = self._dates[name].to_numbers(name, column)
            elif column.dtype == object and name not in owners and is_boolean(column):
                # NumPy's booleans cannot be missing, and objects would make categories of I(flag * x).
                usable &= column.notna().to_numpy()
                frame[name] = column.to_numpy(float) == 1
        return frame, usable

    def _build(self, scope: Scope) -> _Built:
        frame, usable = self._prepare(scope.frame)
        with np.errstate(all="ignore"):
            response, design, recipe = engines.build_matrices(
                self.text, frame, scope.variables.value, self._engine
            )
        return _Built(response[usable[response.index]], design[usable[design.index]], recipe)

    @cached_property
    def _recipe(self) -> Any:
        return self._build(self._scope).recipe

    def evaluate(self, wanted: Array) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Return the response and the design, indexed by position, for the complete rows of `wanted`."""
        complete = self._scope.complete & wanted
        if complete.any():
            self._dates = {name: Axis.of(name, self._scope.frame[name][complete]) for name in self._dates}
        # Incomplete rows stay in for lags, unless they spoil a transform or own a category.
        retry = complete.any() and not complete.all()
        try:
            built = self._build(self._scope)
            present = wanted[built.design.index]
            retry = retry and (not present.any() or _has_idle_category(built.design[present]))
        except Exception as error:  # each engine has its own kinds
            if not retry:
                self._explain(error)
        if retry:
            positions = np.flatnonzero(complete)
            self._scope = self._scope.without_gaps(positions)
            response, design = self.evaluate(wanted[positions])
            return response.set_axis(positions[response.index]), design.set_axis(positions[design.index])
        if not present.any():
            self._explain(None)
        response = _plain_response(built.response[present])
        built = self._booleans_as_numbers(built)
        self._recipe = built.recipe
        design = self._name_booleans(built.design[present])
        self._warn_of_twins(design.index)
        return response, design

    def _booleans_as_numbers(self, built: _Built) -> _Built:
        """Read booleans as 0 and 1 if the columns stay the same, so they keep their names and places."""
        frame = self._scope.frame
        flags = [name for name in self._alone if is_boolean(frame[name])]
        if not set(flags) & set(names_in(self._sides[1])):
            return built
        scope = replace(self._scope, frame=frame.astype(dict.fromkeys(flags, float)))
        with suppress(Exception):  # I(~flag), say, needs booleans
            other = self._build(scope)
            if _same_columns(built.design, other.design):
                self._scope = scope
                return other
        return built

    def _name_booleans(self, design: pd.DataFrame) -> pd.DataFrame:
        """Call a boolean main effect flag, not flag[T.True]."""
        names = list(design.columns)
        for name, (columns, factors) in engines.terms(self._recipe).items():
            if (
                len(columns) == len(factors) == 1
                and factors[0].alone
                and names[columns[0]] == f"{name}[T.True]"
            ):
                column = self._scope.frame.get(factors[0].names[0])
                if column is not None and is_boolean(column.astype(object)):
                    names[columns[0]] = name
        return design.set_axis(names, axis=1)

    def _warn_of_twins(self, positions: pd.Index) -> None:
        """Warn of labels that look alike, unless the formula works on their text or maps them itself."""
        factors = self._sides[1]
        treated = {owner for factor in factors for owner, _ in factor.attributes}
        frame = self._scope.frame
        names = [name for name in names_in(factors) if name in frame and name not in treated]
        found = (near_twins(f"The column {name!r}", frame[name].iloc[positions]) for name in names)
        warn([message for message in found if message])

    def _explain(self, error: Exception | None) -> None:
        for name, column in self._scope.frame.items():
            _check_text(str(name), column)
            if len(column) and column.isna().all():
                raise ValueError(f"The column {name!r} is missing in every row, so no rows are left.")
        if error is None:
            raise ValueError(f"Too few rows: none is complete in the columns of {self.text!r}.")
        raise ValueError(f"The formula {self.text!r} cannot be evaluated: {error}") from error

    def design(self, data: pd.DataFrame) -> Array:
        """Return the design for new rows; an incomplete row is NaN."""
        return self._apply(self._recipe, *self._scope.read(names_in(self._sides[1]), data))

    def _apply(self, recipe: Any, frame: pd.DataFrame, tables: dict[str, Any]) -> Array:
        frame, usable = self._prepare(frame)
        variables = self._scope.variables.value
        try:
            with np.errstate(all="ignore"):
                design = engines.apply_recipe(recipe, frame, tables, variables)
        except Exception as error:  # each engine has its own kinds
            raise ValueError(
                f"The formula {self.text!r} cannot be evaluated at the new rows: {error}"
            ) from error
        return design[usable[design.index]].reindex(range(len(frame))).to_numpy(float)

    def add_expression(
        self, text: str, data: pd.DataFrame, rows: Rows, namespace: Mapping[str, Any]
    ) -> pd.Series:
        """Return an expression at the kept rows, and keep what it needs for new ones."""
        self._expressions[text], values = Expression.read(text, self._engine, data, rows, namespace)
        return values

    def expression(self, text: str, frame: pd.DataFrame) -> pd.Series:
        """Return, at new rows, an expression that the model was given."""
        if text not in self._expressions:
            raise ValueError(f"The new rows need the column {text!r}: add it, or pass break_var=.")
        return self._expressions[text].evaluate(frame)

    @property
    def log_base(self) -> float | None:
        """The base, if the response is one of NumPy's logarithms of something, under whatever name."""
        try:
            call = ast.parse(self.text.partition("~")[0].strip(), mode="eval").body
        except SyntaxError:  # a name in backticks, say
            return None
        while isinstance(call, ast.Call) and isinstance(call.func, ast.Name) and call.func.id == "I":
            call = call.args[0]
        if not isinstance(call, ast.Call):
            return None
        name, *attributes = ast.unparse(call.func).split(".")
        function = reduce(
            lambda owner, part: getattr(owner, part, None), attributes, self._scope.variables.value.get(name)
        )
        return next(
            (base for log, base in ((np.log, np.e), (np.log10, 10.0), (np.log2, 2.0)) if function is log),
            None,
        )

    def term_columns(self) -> dict[str, list[int]]:
        """Return the name of each term, with its columns in the design."""
        return {name: term.columns for name, term in engines.terms(self._recipe).items()}

    def columns_using(self, variable: str) -> list[int]:
        """Return the columns of the design that are built from a variable, or from an expression's."""
        used = {variable}
        if variable in self._expressions:
            scope = self._expressions[variable].scope
            used = {*map(str, scope.frame), *scope.tables}
        terms = engines.terms(self._recipe).values()
        return sorted(j for term in terms if used & set(names_in(term.factors)) for j in term.columns)

    def forget_rows(self) -> None:
        """Keep only a row for each category, unless a transform such as a spline needs them all."""
        self._expressions = {text: value.without_rows() for text, value in self._expressions.items()}
        with suppress(Exception):  # any failure only means that the rows are needed
            scope = self._scope.take(np.flatnonzero(self._scope.complete))
            few = scope.few_rows()
            tables = {name: scope.variables.value[name] for name in scope.tables}
            first, second = (
                self._apply(recipe, scope.frame, tables) for recipe in (self._build(few).recipe, self._recipe)
            )
            if np.array_equal(first, second, equal_nan=True):
                self._scope = few


def _same_columns(first: pd.DataFrame, second: pd.DataFrame) -> bool:
    """Tell whether two designs differ at most in the names and the order of their columns."""
    one, other = (sorted(column.tobytes() for column in table.to_numpy(float).T) for table in (first, second))
    return first.index.equals(second.index) and one == other


def _has_idle_category(design: pd.DataFrame) -> bool:
    values = design.loc[:, [name == "Intercept" or "[" in name for name in design.columns]].to_numpy(float)
    return bool(
        values.shape[1] > 1 and np.isfinite(values).all() and np.linalg.matrix_rank(values) < values.shape[1]
    )


def _check_text(name: str, column: pd.Series) -> None:
    if column.dtype == object and (problem := text_problem(column)):
        raise ValueError(f"The column {name!r} {problem} If they are categories, write C(...) around it.")


def _plain_response(response: pd.DataFrame) -> pd.DataFrame:
    """Undo the engines' coding of a categorical response, which would model its first level."""
    levels = [re.fullmatch(r"(.+)\[(?:T\.)?([^\[]*)\]", name) for name in response.columns]
    if (
        all(levels)
        and len({level[1] for level in levels if level}) == 1
        and (response.sum(axis=1) == 1).all()
    ):
        name, codes = levels[0][1], [level[2] for level in levels if level]  # type: ignore[index]
        if codes in (["False", "True"], ["0", "1"]):
            return response.iloc[:, 1].to_frame(name)
        raise ValueError(
            f"The response {name!r} holds categories, such as {codes[0]!r}. Recode it as numbers: 1 for an "
            "event, 0 for none."
        )
    return response
