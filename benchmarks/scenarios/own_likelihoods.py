"""Null models written as subclasses of GenericTOHMModel. Each maps a generator and a size to a model."""

import numpy as np

import tohm_models as tm

WIDTH = 0.4
SCAN = {"tested": "eta", "search": {"theta": (2, 8)}}


def _peak(y, theta):
    return np.exp(-0.5 * ((y - theta) / WIDTH) ** 2) / (WIDTH * np.sqrt(2 * np.pi))


def _exponential(rng, n, rate):
    return -np.log1p(rng.random(n) * np.expm1(-10 * rate)) / rate


class Bump(tm.GenericTOHMModel):
    def loglikeobs(self, params):
        rate, eta, theta = params
        background = rate * np.exp(-rate * self.endog) / -np.expm1(-10 * rate)
        return np.log((1 - eta) * background + eta * _peak(self.endog, theta))


class SimulatedBump(Bump):
    def simulate(self, params, rng):
        rate, eta, theta = params
        n = len(self.endog)
        return np.where(rng.random(n) < eta, rng.normal(theta, WIDTH, n), _exponential(rng, n, rate))


class Histogram(tm.GenericTOHMModel):
    def mean(self, params):
        level, rate, eta, theta = params
        return np.exp(level - rate * self.exog[:, 0]) + eta * _peak(self.exog[:, 0], theta)

    def loglikeobs(self, params):
        mean = self.mean(params)
        return self.endog * np.log(mean) - mean

    def simulate(self, params, rng):
        return rng.poisson(self.mean(params))


class Censored(tm.GenericTOHMModel):
    def loglikeobs(self, params):
        level, slope, eta, theta = params
        time, died = self.endog.T
        log_hazard = level + slope * self.exog[:, 0] + eta * np.maximum(self.exog[:, 0] - theta, 0)
        return died * log_hazard - time * np.exp(log_hazard)


def bump(rng, n, kind=SimulatedBump):
    return kind(_exponential(rng, n, 0.3), start={"rate": 1, "eta": 0}, bounds={"eta": (0, 1)}, **SCAN)


def histogram(rng, n):
    counts, edges = np.histogram(_exponential(rng, rng.poisson(n), 0.3), 40, (0, 10))
    start = {"level": 5, "rate": 0.2, "eta": 0}
    return Histogram(counts, (edges[1:] + edges[:-1]) / 2, start=start, bounds={"eta": (0, None)}, **SCAN)


def censored(rng, n):
    x = rng.uniform(0, 10, n)
    time = rng.exponential(np.exp(-0.1 * x))
    endog = np.column_stack([np.minimum(time, 1), time < 1])
    return Censored(endog, x, start={"level": 0, "slope": 0, "eta": 0}, **SCAN)
