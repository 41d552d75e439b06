"""Likelihoods as users would write them."""

import numpy as np
from scipy import special

import tohm_models as tm

WIDTH = 0.4


class Line(tm.GenericTOHMModel):
    """An exponential on (0, 10), and a Gaussian line."""

    def loglikeobs(self, params):
        rate, eta, theta = params
        background = rate * np.exp(-rate * self.endog) / -np.expm1(-10 * rate)
        mass = special.ndtr((10 - theta) / WIDTH) - special.ndtr(-theta / WIDTH)
        signal = np.exp(-0.5 * ((self.endog - theta) / WIDTH) ** 2) / (WIDTH * np.sqrt(2 * np.pi) * mass)
        return np.log((1 - eta) * background + eta * signal)


class SimulatedLine(Line):
    def simulate(self, params, rng):
        return line_events(rng, len(self.endog), *params)


def line_events(rng, n, rate=0.3, eta=0.0, theta=5.0):
    uniform = rng.random(n)
    low, high = special.ndtr((np.array([0, 10]) - theta) / WIDTH)
    signal = theta + WIDTH * special.ndtri(low + (high - low) * uniform)
    return np.where(rng.random(n) < eta, signal, -np.log1p(uniform * np.expm1(-10 * rate)) / rate)


def line(events, kind=SimulatedLine, **options):
    usual = {"start": {"rate": 1.0, "eta": 0.0}, "bounds": {"eta": (0, 1)}, "search": {"theta": (2, 8)}}
    return kind(events, **usual | {"tested": "eta"} | options)


class Curve(tm.GenericTOHMModel):
    """A line in x with errors of unit variance, plus the columns of `added`."""

    def added(self, x, theta):
        return [np.maximum(x - theta, 0)]

    def mean(self, params):
        x = self.exog[:, 0]
        return params[0] + params[1] * x + params[2:-1] @ np.array(self.added(x, params[-1]))

    def loglikeobs(self, params):
        return -0.5 * (self.endog - self.mean(params)) ** 2

    def simulate(self, params, rng):
        return rng.normal(self.mean(params))


class Cycle(Curve):
    def added(self, x, theta):
        return [np.cos(theta * x), np.sin(theta * x)]


class Jump(Curve):
    def added(self, x, theta):
        return [x > theta]


class Blob(tm.GenericTOHMModel):
    """Pixels of unit variance at the places in exog, and a blob of unknown place and width."""

    def mean(self, params):
        level, height, x, y, width = params
        squared = (self.exog[:, 0] - x) ** 2 + (self.exog[:, 1] - y) ** 2
        return level + height * np.exp(-squared / (2 * width**2))

    def loglikeobs(self, params):
        return -0.5 * (self.endog - self.mean(params)) ** 2

    def simulate(self, params, rng):
        return rng.normal(self.mean(params))


class Extended(tm.GenericTOHMModel):
    """The model of `Line` with a yield for each part, and a Poisson number of events."""

    def loglikeobs(self, params):
        rate, background, signal, theta = params
        total = background + signal
        return Line.loglikeobs(self, [rate, signal / total, theta]) + np.log(total) - total / len(self.endog)


class Threshold(tm.GenericTOHMModel):
    """Censored Weibull times, whose log hazard has a kink in exog."""

    def loglikeobs(self, params):
        level, log_shape, xi, theta = params
        time, died = self.endog.T
        log_cumulative = (
            level + xi * np.maximum(self.exog[:, 0] - theta, 0) + np.exp(log_shape) * np.log(time)
        )
        return died * (log_cumulative + log_shape - np.log(time)) - np.exp(log_cumulative)


def threshold(rng, n=400):
    marker = rng.uniform(0, 10, n)
    time = 6 * rng.weibull(1.5, n) * np.exp(-0.2 * np.maximum(marker - 6, 0))
    endog = np.column_stack([np.minimum(time, 5), time < 5])
    start = {"level": 0.0, "log_shape": 0.0, "xi": 0.0}
    return Threshold(endog, marker, start=start, tested="xi", search={"theta": (2, 8)})
