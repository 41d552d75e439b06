"""One regression fitted to the user's response."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from tohm_models._regression.absorb import Effects
from tohm_models._regression.batch import Fitter, Problems
from tohm_models._regression.data import RegressionData
from tohm_models._typing import Array

_SEPARATED = 1e-6  # the information left in some direction, as a share of a typical row's


@dataclass(frozen=True)
class RegressionFit:
    """A fit, as the weighted least-squares problem that it is to first order."""

    coefficients: Array  # of data.basis or, beside effects, of data.within.columns
    linear: Array
    sqrt_weights: Array  # of the working weights, signed as the link's slope
    basis: Array  # orthonormal columns that span sqrt_weights * regressors
    residuals: Array  # Pearson's
    dispersion: float
    separated: bool = False
    effects: Effects | None = None  # `basis` holds their smaller set, and is orthogonal to the larger

    @property
    def rank(self) -> int:
        """The number of coefficients, with any that are absorbed."""
        return self.basis.shape[1] + (0 if self.effects is None else len(self.effects.totals))

    @property
    def leverage(self) -> Array:
        """The diagonal of the hat matrix."""
        leverage = np.einsum("ij,ij->i", self.basis, self.basis)
        return leverage if self.effects is None else leverage + self.effects.unit**2

    def project(self, vectors: Array) -> Array:
        """Remove from each row what the regressors explain."""
        if self.effects is not None:
            vectors = self.effects.demean(vectors)
        return vectors - (vectors @ self.basis) @ self.basis.T


def weighted_basis(basis: Array, root: Array) -> Array:
    """Return orthonormal columns that span root * basis."""
    if not basis.shape[1] or (root == root[0]).all():
        return basis
    return linalg.qr(root[:, None] * basis, mode="economic", overwrite_a=True, check_finite=False)[0]


def linearize(data: RegressionData, y: Array, coefficients: Array, separated: bool = False) -> RegressionFit:
    """Describe the fit with these coefficients."""
    linear = data.basis @ coefficients + data.offset
    root, residuals = data.family.working_terms(linear, y, data.weights)
    basis = weighted_basis(data.basis, root)
    residuals = residuals - basis @ (residuals @ basis)
    dispersion = residuals @ residuals / (len(y) - len(coefficients)) if data.estimated_dispersion else 1.0
    return RegressionFit(coefficients, linear, root, basis, residuals, float(dispersion), separated)


def fit_null(data: RegressionData) -> RegressionFit:
    """Fit the regression by least squares or maximum likelihood."""
    if data.effects is not None:
        return _fit_within(data, data.effects)
    if data.family.least_squares:
        return linearize(data, data.y, _least_squares(data, np.sqrt(data.weights), data.y - data.offset))
    return _fit_glm(data)


def _fit_within(data: RegressionData, effects: Effects) -> RegressionFit:
    target = (data.y - data.offset) * effects.root
    basis = np.hstack([data.basis, effects.basis]) if len(effects.free) else data.basis
    demeaned = effects.demean(effects.demean(target))  # twice, for the digits that large effects cost
    coefficients = demeaned @ basis
    residuals = demeaned - basis @ coefficients
    coefficients = coefficients[: data.basis.shape[1]]
    if data.within.has_constant:
        coefficients = np.append(coefficients, target @ effects.root / np.linalg.norm(effects.root))
    dispersion = float(residuals @ residuals) / max(len(target) - basis.shape[1] - len(effects.totals), 1)
    dispersion = dispersion if data.estimated_dispersion else 1.0
    linear = data.y - residuals / effects.root
    return RegressionFit(coefficients, linear, effects.root, basis, residuals, dispersion, effects=effects)


def _least_squares(data: RegressionData, root: Array, target: Array) -> Array:
    basis = weighted_basis(data.basis, root)
    return np.linalg.solve((basis.T * root) @ data.basis, (root * target) @ basis)


def _fit_glm(data: RegressionData) -> RegressionFit:
    family = data.family
    y = data.y
    mean = np.full(len(y), np.average(y, weights=data.weights))
    with np.errstate(all="ignore"):
        root, residuals = family.working_terms(family.link(mean), y, data.weights)
        fitter = Fitter(data, y[None], float(np.mean(residuals**2)) if data.estimated_dispersion else 1.0)
        start = _best_start(data, fitter, mean, root)
    single = Problems(np.zeros(1, dtype=int))
    found, information = fitter.maximize(start[None], single)
    if not found.converged[0]:
        raise RuntimeError(
            f"The {family.name} regression did not converge: its {type(family.link).__name__} "
            "link may lead to means that the family does not allow. Use another link, such as the log or "
            "the logit."
        )
    weakest = np.linalg.eigvalsh(information[0]).min(initial=np.inf)
    separated = not data.estimated_dispersion and weakest < _SEPARATED * min(np.mean(root**2), 1)
    fit = linearize(data, y, found.x[0], bool(separated))
    if data.estimated_dispersion and fit.dispersion > 0:
        # The first pass judged convergence against the response's whole variance.
        again = Fitter(data, y[None], fit.dispersion).maximize(found.x, single)[0]
        fit = linearize(data, y, again.x[0])
    return fit


def _best_start(data: RegressionData, fitter: Fitter, mean: Array, root: Array) -> Array:
    """Choose between a start that is valid for any link, and one that suits skewed counts."""
    link = data.family.link
    targets = np.array([link(mean), link((data.y + mean) / 2)]) - data.offset
    targets = np.nan_to_num(targets, posinf=0, neginf=0)
    starts = np.array([_least_squares(data, np.nan_to_num(root, nan=1), target) for target in targets])
    values = fitter.evaluate(starts, Problems(np.zeros(2, dtype=int)))[0]
    return starts[np.argmax(np.nan_to_num(values, nan=-np.inf))]
