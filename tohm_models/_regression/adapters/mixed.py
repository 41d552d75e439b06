"""The linear mixed model, by maximum likelihood."""

import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from statsmodels.regression.mixed_linear_model import MixedLM, MixedLMParams, VCSpec

from tohm_models._checks import Unsupported
from tohm_models._numerics.arrays import TINY, inverse_cholesky, transpose
from tohm_models._regression.adapters.base import Adapter, Derivatives, least_squares
from tohm_models._regression.adapters.expansion import Coupling, Expansion
from tohm_models._typing import Array

_INSIDE = 0.1  # a random effect's size, over the error's, that is clear of zero


@dataclass(frozen=True, kw_only=True)
class Mixed(Adapter, stored_as="mixed_adapter"):
    """A group's covariance is scale (I + Z L L' Z').

    The extra parameters are the entries of L, for columns of Z of unit size, then the log of the scale.
    """

    groups: Array  # numbered from zero
    random_design: Array  # Z, as (effects, rows): the correlated effects, then each variance component's
    effect_names: tuple[str, ...]  # of the correlated effects
    components: tuple[tuple[str, int], ...]  # each variance component's name and columns

    cost = 500.0
    reach = 5.0
    response_label = "mean response"

    @property
    def title(self) -> str:
        """The name of statsmodels' class."""
        return "MixedLM (ML)"

    def facts(self) -> list[tuple[str, str]]:
        """Count the groups."""
        return [("No. Groups", f"{len(self._gram):,}")]

    @property
    def variances(self) -> Array:
        """Mark all but the covariances."""
        rows, columns = np.tril_indices(len(self.effect_names))
        return np.append(rows == columns, np.ones(len(self.components) + 1, dtype=bool))

    def on_boundary(self, extra: Array) -> Array:
        """The scale is held as a logarithm, and is never zero."""
        return np.append(super().on_boundary(extra)[:-1], False)

    @cached_property
    def _blocks(self) -> list[slice]:
        ends = np.cumsum([len(self.effect_names), *(width for _, width in self.components)])
        return list(map(slice, ends, ends[1:]))

    @cached_property
    def _places(self) -> Array:
        """The derivative of L in each of its parameters."""
        width = len(self.random_design)
        squares = (self.random_design**2).mean(axis=1)
        places = np.zeros((len(self.extra_names) - 1, width, width))
        rows, columns = np.tril_indices(len(self.effect_names))
        places[np.arange(len(rows)), rows, columns] = squares[rows] ** -0.5
        for place, block in zip(places[len(rows) :], self._blocks, strict=True):
            np.fill_diagonal(place[block, block], squares[block].sum() ** -0.5)
        return places

    @cached_property
    def _diagonal(self) -> Array:
        return np.einsum("aii->a", self._places) > 0

    @cached_property
    def _effects(self) -> Any:
        """Z' for all groups at once."""
        width, count = self.random_design.shape
        rows = self.groups * width + np.arange(width)[:, None]
        return sparse.csr_array(
            (self.random_design.ravel(), (rows.ravel(), np.tile(np.arange(count), width)))
        )

    def _gather(self, columns: Array) -> Array:
        """Return Z' times some columns in each group, as (..., groups, effects, columns)."""
        sums = (self._effects @ columns.reshape(-1, len(self.y)).T).T
        return np.moveaxis(sums.reshape(*columns.shape[:-1], -1, len(self.random_design)), -3, -1)

    @cached_property
    def _gram(self) -> Array:
        return self._gather(self.random_design)

    def _root(self, extra: Array) -> Array:
        return np.tensordot(extra[..., :-1], self._places, 1)

    def _shrinkage(self, root: Array) -> tuple[Array, Array]:
        """Return K, with I - Z K Z' a group's precision, and the log-determinant of all the covariances."""
        root = root[..., None, :, :]
        inner = np.eye(root.shape[-1]) + transpose(root) @ self._gram @ root
        return root @ np.linalg.inv(inner) @ transpose(root), np.linalg.slogdet(inner)[1].sum(axis=-1)

    def derivatives(self, designs: Array, params: Array) -> Derivatives:
        """Return the log-likelihood and two exact derivatives."""
        extra = self.split(params)[1]
        count = designs.shape[1]
        root = self._root(extra)
        shrinkage, log_determinant = self._shrinkage(root)
        # The regressors, then the residuals, in units of the error.
        columns = np.concatenate([designs, (self.y - self.linear(designs, params))[:, None]], axis=1)
        columns *= np.exp(-extra[:, -1, None, None] / 2)
        sums = self._gather(columns)
        shrunk = shrinkage @ sums
        products = columns @ transpose(columns) - (transpose(sums) @ shrunk).sum(axis=1)
        pulls = sums - self._gram @ shrunk
        gram = self._gram - self._gram @ shrinkage @ self._gram
        half = self._places @ transpose(root)[:, None]
        slopes = half + transpose(half)  # of L L'
        pull = pulls[..., -1]
        moved = pull[:, None] @ slopes
        surplus = transpose(pull) @ pull - gram.sum(axis=1)
        turned = gram[:, None] @ slopes[:, :, None]
        squares = products[:, -1, -1]

        in_root = np.einsum("baij,bij->ba", slopes, surplus) / 2
        gradient = np.column_stack([products[:, :count, -1], in_root, (squares - len(self.y)) / 2])
        lower = np.zeros((*params.shape, params.shape[1]))
        lower[:, count:-1, :count] = -np.einsum("bagi,bgip->bap", moved, pulls[..., :-1])
        lower[:, -1, :count] = -products[:, :count, -1]
        lower[:, -1, count:-1] = -np.einsum("bagi,bgi->ba", moved, pull) / 2
        hessian = lower + transpose(lower)
        hessian[:, :count, :count] = -products[:, :count, :count]
        hessian[:, count:-1, count:-1] = (
            np.einsum("baik,cik->bac", surplus[:, None] @ self._places, self._places)
            + np.einsum("bagij,bcgji->bac", turned, turned) / 2
            - np.einsum("bagi,bgij,bcgj->bac", moved, gram, moved)
        )
        hessian[:, -1, -1] = -squares / 2
        value = -(len(self.y) * (np.log(2 * np.pi) + extra[:, -1]) + log_determinant + squares) / 2
        return value, gradient, hessian

    def maximize(self, designs: Array, starts: Array) -> Any:
        """Fit the response in units of its error, so that a step of a given length means the same."""
        units = np.ones(starts.shape[1])
        log_scale = starts[0, -1]
        units[: designs.shape[1]] = np.exp(log_scale / 2)
        found = super().maximize(designs * units[0], starts / units)
        return found._replace(x=found.x * units)

    def loglikeobs(self, design: Array, params: Array) -> Array:
        """Refuse: the rows of a group are not independent."""
        raise NotImplementedError("A mixed model has no likelihood for each row; use loglike.")

    def expand(self, design: Array, params: Array) -> Expansion:
        """Use the expected information, in which the mean and the variances are orthogonal."""
        extra = self.split(params)[1]
        root = self._root(extra)
        width = len(root)
        whitener = inverse_cholesky(np.eye(width) + root.T @ self._gram @ root, 0.0)[0]
        loadings = np.einsum("nab,bn->an", whitener[self.groups], root.T @ self.random_design)
        precision = np.exp(-extra[-1])
        coupling = Coupling(
            self.groups * width + np.arange(width + 1)[:, None],
            -np.diff(loadings, axis=0, prepend=0, append=0),
            np.full(len(whitener) * width, precision),
        )
        errors = self.y - self.linear(design, params)
        residuals = precision * errors - coupling.apply(errors)
        return Expansion.coupled(design, residuals, np.full(len(errors), precision), coupling)

    def score_rows(self, design: Array, params: Array, columns: Array) -> tuple[Array, Array]:
        """Return parts whose sums over a group are its scores."""
        residuals = self.expand(design, params).residuals
        return columns * residuals, design * residuals

    def check_sandwich(self, sandwich_groups: Array | None) -> None:
        """Refuse all but clusters that hold whole groups."""
        pairs = () if sandwich_groups is None else np.unique(self.groups + 1j * sandwich_groups)
        if len(pairs) != len(self._gram):
            raise Unsupported(
                "The rows of a mixed model's group are dependent, so a robust covariance must keep them "
                "together. Use cov_type='cluster', with groups that hold whole groups of the model."
            )

    def independent_units(self, column: Array) -> int:
        """Count the groups, if the column varies mostly between them."""
        means = np.bincount(self.groups, column) / np.bincount(self.groups)
        is_between = means[self.groups].var() > column.var() / 2
        return len(means) if is_between else len(column)

    def simulate(self, design: Array, params: Array, rng: np.random.Generator) -> Array:
        """Return a new response, with new random effects."""
        extra = self.split(params)[1]
        effects = rng.normal(size=self._gram.shape[:2]) @ self._root(extra).T
        errors = self._effects.T @ effects.ravel() + rng.normal(size=len(self.y))
        return self.linear(design, params) + np.exp(extra[-1] / 2) * errors

    def start(self, design: Array) -> Array:
        """Share the variance that least squares leaves."""
        coefficients = least_squares(design, self.y)
        variance = np.mean((self.y - coefficients @ design) ** 2) / (1 + self._diagonal.sum())
        return np.concatenate([coefficients, self._diagonal, [np.log(variance)]])

    def restart(self, params: Array) -> Array:
        """Bring back a variance that has vanished."""
        params = params.copy()
        entries = self.split(params)[1][:-1]
        entries[self._diagonal & (np.abs(entries) < _INSIDE)] = _INSIDE
        return params

    def _relative(self, extra: Array) -> tuple[Array, Array]:
        """Return the covariance of the effects, and the variance components, over the scale."""
        root = self._root(extra)
        covariance = root @ root.T
        count = len(self.effect_names)
        return covariance[:count, :count], np.diag(covariance)[[block.start for block in self._blocks]]

    def report(self, extra: Array) -> Array:
        """Give the variances in the response's units, as MixedLM's summary does."""
        covariance, components = self._relative(extra)
        return np.exp(extra[-1]) * np.concatenate(
            [covariance[np.tril_indices(len(covariance))], components, [1]]
        )

    def unreport(self, extra: Array) -> Array:
        """Invert `report`."""
        count = len(self.effect_names)
        lower = np.tril_indices(count)
        pairs, components = np.split(extra[:-1] / extra[-1], [len(lower[0])])
        covariance = np.zeros((count, count))
        covariance[lower] = covariance.T[lower] = pairs
        root = np.linalg.cholesky(covariance + np.diag(1e-12 * np.diag(covariance) + TINY))
        entries = np.append(root[lower], np.sqrt(components)) / self._places.max(axis=(1, 2))
        return np.append(entries, np.log(extra[-1]))

    def to_statsmodels(self, params: Array) -> Any:
        """Return MixedLM's record of parameters."""
        coefficients, extra = self.split(params)
        covariance, components = self._relative(extra)
        return MixedLMParams.from_components(coefficients, cov_re=covariance, vcomp=components)

    def compare_with(self, model: Any, design: Array, params: Array) -> tuple[float, float]:
        """MixedLM profiles the scale out, and keeps the options of its last fit on the model."""
        params = self.restart(params)
        params[-1] += np.log1p(2 * self.derivatives(design[None], params[None])[1][0, -1] / len(self.y))
        model = copy.copy(model)
        model.reml = False
        model.cov_pen = model.fe_pen = None
        return self.loglike(design, params), float(
            model.loglike(self.to_statsmodels(params), profile_fe=False)
        )

    def rebuild(self, endog: pd.Series, exog: pd.DataFrame) -> Any:
        """Return statsmodels' model, with the groups numbered."""
        members = [self.groups == group for group in range(len(self._gram))]
        matrices = [[self.random_design[block, rows].T for rows in members] for block in self._blocks]
        labels = [[list(map(str, range(width)))] * len(members) for _, width in self.components]
        components = VCSpec([name for name, _ in self.components], labels, matrices)
        names = list(self.effect_names)
        effects = pd.DataFrame(self.random_design[: len(names)].T, exog.index, names) if names else None
        return MixedLM(endog, exog, self.groups, exog_re=effects, exog_vc=components)

    def results(self, model: Any, params: Array) -> Any:
        """Return statsmodels' own results, by maximum likelihood."""
        return model.fit(start_params=self.to_statsmodels(params), reml=False)
