"""Neyman's smooth test of a fitted mixture.

It is the score test of Legendre polynomials in the fitted distribution function. Their parts along the
scores of the estimated parameters are taken out, which leaves a chi-square law, even a little off the
maximum of the likelihood. A parameter that a bound has stopped counts as known.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from tohm_models._inference.chi2_f import Chi2OrF
from tohm_models._mixture.data.spectrum import Sample
from tohm_models._mixture.likelihood.normalized import ORDER, measure
from tohm_models._mixture.scan.checks.fitted import FittedMixture
from tohm_models._mixture.scan.checks.rounding import Rounding
from tohm_models._numerics.arrays import TINY
from tohm_models._numerics.quadrature import subdivide
from tohm_models._typing import Array

_DEGREE = 5  # and one more for each parameter of the null
# What the fit leaves of a polynomial's unit variance. With less, the rest is in a few events, and skewed.
_LEAST_VARIANCE = 0.1
_COLLINEAR = 1e-7  # of the scores, scaled to unit length


class Goodness(NamedTuple):
    """The smooth test; NaN where too few bins leave nothing to test."""

    statistic: float
    df: int
    log_pvalue: float


def smooth_test(mixture: FittedMixture, sample: Sample, rounding: Rounding | None) -> Goodness:
    """Test the fit to a sample, which may be compressed within halves of the mixture's panels."""
    if rounding is not None:  # even harmless rounding shows in the polynomials, which are steep at the ends
        sample = Sample(*map(np.append, sample, rounding.correction))
    space = mixture.alternative.space
    edges = subdivide(mixture.panels, 2)
    nodes, log_weights = measure(space, edges)
    points = np.concatenate([nodes, sample.points])
    counts = np.append(np.zeros(len(nodes)), sample.weights)
    log_prob, scores = mixture.log_prob_and_scores(points, counts)
    mass = np.exp(log_prob[: len(nodes)] + log_weights)
    mass /= mass.sum()
    if space.bins is None:
        cdf = _interpolated_cdf(edges, mass, space.domain.to_axis(points))
    else:
        cdf = (np.cumsum(mass) - mass / 2)[points]

    degree = _DEGREE + len(mixture.free)
    polynomials = legendre.legvander(2 * cdf - 1, degree) * np.sqrt(2 * np.arange(degree + 1) + 1)
    nuisance = np.column_stack([polynomials[:, 0], scores.T])
    residuals = _partial_out(polynomials[:, 1:], nuisance, mass)
    on_nodes = residuals[: len(nodes)]
    variances, directions = np.linalg.eigh((on_nodes.T * mass) @ on_nodes)
    kept = variances > _LEAST_VARIANCE
    if not kept.any():
        return Goodness(np.nan, 0, np.nan)
    sums = sample.weights @ residuals[len(nodes) :] @ directions[:, kept]
    statistic = float((sums**2 / variances[kept]).sum() / sample.weights.sum())
    df = int(kept.sum())
    return Goodness(statistic, df, float(Chi2OrF(df).log_sf(np.array(statistic))))


def _interpolated_cdf(edges: Array, mass: Array, positions: Array) -> Array:
    """Return the distribution function, linear within panels, so that a compressed sample sums it exactly."""
    by_panel = mass.reshape(-1, ORDER).sum(axis=1)
    return np.interp(positions, edges, np.append(0, np.cumsum(by_panel)))


def _partial_out(columns: Array, nuisance: Array, mass: Array) -> Array:
    """Return the residuals of a regression that is fitted on the first rows, weighted by `mass`."""
    root = np.sqrt(mass)[:, None]
    design = root * nuisance[: len(mass)]
    lengths = np.linalg.norm(design, axis=0) + TINY
    slopes = np.linalg.lstsq(design / lengths, root * columns[: len(mass)], rcond=_COLLINEAR)[0]
    return columns - nuisance @ (slopes / lengths[:, None])
