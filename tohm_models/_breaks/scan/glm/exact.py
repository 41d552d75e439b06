"""The GLM under the alternative, fitted to convergence at given grid points."""

from typing import NamedTuple

import numpy as np

from tohm_models._breaks.scan.scores.efficient import EfficientScores
from tohm_models._numerics.arrays import PER_BATCH, blocks, transpose
from tohm_models._regression.batch import WIDE, Fitter, Problems, select, whiteners
from tohm_models._regression.data import RegressionData
from tohm_models._typing import Array

_SEPARATED = 1e-5  # the information left on an added coefficient, as a share of that under the null
_CHORD_RATE = 0.5  # a step with the null's information must promise less than this share of the last
_CHORD_TOLERANCE = 1e-4  # of Newton's, since these steps converge only linearly


class Alternatives(NamedTuple):
    """One fit for each sample and each of its wanted grid points, the points running fastest."""

    fitter: Fitter
    problems: Problems
    x: Array
    gain: Array  # twice the rise in log-likelihood at the null's dispersion; NaN where the fit failed
    information: Array  # on the coefficients of the unscaled added columns, as the last step used it


class AlternativeFitter:
    """Climbs from the score's one-step estimate, and from the null where that fails."""

    def __init__(
        self, data: RegressionData, projection: EfficientScores, responses: Array, nulls: Array
    ) -> None:
        null = projection.null
        self._projection = projection
        self._nulls = nulls
        self._fitter = Fitter(data, responses, null.dispersion, projection.term)
        plain = Fitter(data, responses, null.dispersion)
        everyone = Problems(np.arange(len(responses)))
        with np.errstate(all="ignore"):
            self.base = plain.slopes(nulls, everyone)[0]  # each null's log-likelihood
        root, residuals = data.family.working_terms(plain.linear(nulls, everyone), responses, data.weights)
        self._sums = projection.term.cross(root * residuals)
        self._triangle = (null.basis.T * null.sqrt_weights) @ data.basis
        self._cautious_inverse = np.linalg.pinv(self._triangle, rcond=1e-3)

    def fit(self, samples: Array, points: Array) -> Alternatives:
        """Fit each of these samples at its grid point."""
        projection = self._projection
        dispersion = projection.null.dispersion
        scales = np.einsum("pii->pi", projection.gram[points]) ** -0.5
        problems = Problems(samples, points, scales)
        whitener = projection.whitener[points]
        scores = whitener @ self._sums[points, :, samples][..., None]
        steps = (transpose(whitener) @ scores)[..., 0]
        shifts = np.einsum("pq,pqk->pk", steps, projection.loadings[points]) @ self._cautious_inverse.T
        x = np.hstack([self._nulls[samples] - shifts, steps / scales])
        promised = (scores**2).sum(axis=(1, 2)) / (2 * dispersion)
        value = np.full(len(x), np.nan)
        information = np.zeros(whitener.shape)
        if len(self._triangle) > WIDE:
            value = self._follow_chords(x, problems)
            value[value < self.base[samples]] = np.nan
            root = np.linalg.inv(whitener)
            information = root @ transpose(root) / dispersion
        left = np.flatnonzero(np.isnan(value))
        for part in (left[block] for block in blocks(len(left), x.shape[1] ** 2, PER_BATCH)):
            x[part], value[part], information[part] = self._maximize(
                x[part], select(problems, part), promised[part]
            )
        gain = 2 * np.maximum(value - self.base[samples], 0)
        return Alternatives(self._fitter, problems, x, gain, information)

    def _maximize(self, start: Array, problems: Problems, promised: Array) -> tuple[Array, Array, Array]:
        fitter = self._fitter
        count = len(self._triangle)
        found, information = fitter.maximize(start, problems, promised)
        floor = self.base[problems.samples] - 1e3 * fitter.tolerance
        failed = np.flatnonzero(~found.converged | (found.value < floor))
        if len(failed):
            origin = np.zeros((len(failed), start.shape[1]))
            origin[:, :count] = self._nulls[problems.samples[failed]]
            again, information[failed] = fitter.maximize(origin, select(problems, failed))
            found = found.with_rows(failed, again)
        added = _unscaled(added_information(information, count), problems)
        return found.x, np.where(found.converged, found.value, np.nan), added

    @np.errstate(all="ignore")
    def _follow_chords(self, x: Array, problems: Problems) -> Array:
        """Climb with the null's information, which spares a wide design its own at every step.

        Return the maxima, and put their places in `x`. Where the steps shrink slowly, return NaN.
        """
        projection = self._projection
        dispersion = projection.null.dispersion
        count = len(self._triangle)
        inverse = np.linalg.inv(self._triangle)
        values = np.full(len(x), np.nan)
        active = np.arange(len(x))
        trial = x.copy()
        last = np.full(len(x), np.inf)
        while len(active):
            some = select(problems, active)
            assert some.scales is not None
            value, gradient = self._fitter.slopes(trial, some)
            loadings = projection.loadings[some.points]
            whitener = projection.whitener[some.points]
            plain = dispersion * gradient[:, :count] @ inverse
            added = dispersion * gradient[:, count:] / some.scales - np.einsum("pqk,pk->pq", loadings, plain)
            scores = np.einsum("pij,pj->pi", whitener, added)
            steps = np.einsum("pij,pi->pj", whitener, scores)
            shifts = (plain - np.einsum("pq,pqk->pk", steps, loadings)) @ inverse.T
            trial = trial + np.hstack([shifts, steps / some.scales])
            gains = ((plain**2).sum(axis=1) + (scores**2).sum(axis=1)) / (2 * dispersion)
            done = gains < _CHORD_TOLERANCE * self._fitter.tolerance
            x[active[done]] = trial[done]
            values[active[done]] = value[done]
            going = ~done & (gains < _CHORD_RATE * last)
            active = active[going]
            trial = trial[going]
            last = gains[going]
        return values


def added_information(information: Array, count: int) -> Array:
    """Return the information on the added coefficients, once the first `count` are fitted."""
    inner = information[:, :count, :count]
    ridge = 1e-14 * np.einsum("pii->p", inner)[:, None, None] * np.eye(count)
    explained = whiteners(inner + ridge) @ information[:, :count, count:]
    return information[:, count:, count:] - transpose(explained) @ explained


def final_information(fits: Alternatives) -> Array:
    """Return the information on the added coefficients at the estimates themselves."""
    size = fits.x.shape[1]
    information = np.empty_like(fits.information)
    for part in blocks(len(fits.x), size**2, PER_BATCH):
        with np.errstate(all="ignore"):
            whole = -fits.fitter.evaluate(fits.x[part], select(fits.problems, part))[2]
            information[part] = added_information(whole, size - information.shape[1])
    return _unscaled(information, fits.problems)


def _unscaled(information: Array, problems: Problems) -> Array:
    assert problems.scales is not None
    return information / problems.scales[:, None] / problems.scales[..., None]


def count_separated(information: Array, projection: EfficientScores) -> int:
    """Count the usable points whose information on an added coefficient has all but vanished."""
    whitener = projection.whitener[projection.usable]
    relative = np.nan_to_num(whitener @ information @ transpose(whitener), posinf=0, neginf=0)
    return int((np.linalg.eigvalsh(relative)[:, 0] < _SEPARATED).sum())


@np.errstate(all="ignore")
def dispersions(
    fits: Alternatives, data: RegressionData, projection: EfficientScores, responses: Array
) -> Array:
    """Return Pearson's estimate from each fit, over the null's."""
    squares = np.empty(len(fits.x))
    for part in projection.term.point_blocks(len(fits.x)):
        some = select(fits.problems, part)
        residuals = data.family.working_terms(
            fits.fitter.linear(fits.x[part], some), responses[some.samples], data.weights
        )[1]
        squares[part] = (residuals**2).sum(axis=1)
    return squares / (len(data.y) - fits.x.shape[1]) / projection.null.dispersion
