"""The posterior mean of a function that grows as fast as the posterior falls, such as a lognormal's exp(sigma² / 2).

Their product can peak again far beyond the scores that nodes reach, as at the bound of a prior. It is then integrated
in logs, as a posterior of its own, over the priors' whole range.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from opbayes.capital.parameters import Parameters
from opbayes.distributions import Distribution, LogNormal, Uniform
from opbayes.distributions.axis import Axis, log_joint
from opbayes.domains import Array, Values
from opbayes.inference.importance import ImportancePosterior
from opbayes.inference.points import ERROR_FACTOR
from opbayes.inference.quadrature import slices
from opbayes.inference.solve import integrate

LogFunction = Callable[[Values], Array]

_BULK = 5.0  # in normal scores
_NEGLIGIBLE = 35.0  # a drop in log density
_STEPS = np.sinh(np.linspace(0, 8, 49))  # beyond the bulk, in its own width
_FARTHEST = 30.0  # on a logarithmic axis
_NO_DIGITS_LEFT = 1e8
_QUADRATURE_ERROR = 2e-6


class WeightedDensity:
    """Posterior density × function, where the function sees the parameters as capital does: fixed or widened."""

    def __init__(self, parameters: Parameters, log_function: LogFunction) -> None:
        self._parameters, self._posterior, self._log_function = parameters, parameters.posterior, log_function

    def rising_axes(self) -> list[str]:
        """The parameters along which the product rises again outside the posterior's bulk, by enough to matter."""
        with np.errstate(all="ignore"):
            return [name for name in self._parameters.free if self._rises(name)]

    def integral(self, rising: list[str]) -> tuple[float, float]:
        """The function's posterior mean, and its relative error. Raises `NumericalError` where that does not settle."""
        priors, posterior = self._posterior.priors, self._posterior
        # The quadrature scans every axis but the innermost for peaks, as far as the law that it is given reaches.
        inner = min(priors, key=lambda name: (name in rising, name != self._parameters.main))
        scanned = {
            name: prior if name == inner and len(priors) > 1 else _spread_out(prior, posterior[name].median())
            for name, prior in priors.items()
        }

        def rest(values: dict[str, Array]) -> Array:
            logs = self._log_values(values)
            changed = (priors[name].logpdf(x) - scanned[name].logpdf(x) for name, x in values.items())
            return np.where(
                logs < _NO_DIGITS_LEFT, sum(changed) + self._posterior.log_likelihood(values) + logs, -np.inf
            )

        found = ImportancePosterior(scanned, rest) if posterior.points else integrate(scanned, rest, inner)
        error = _QUADRATURE_ERROR + ERROR_FACTOR * sum(one.log_marginal_likelihood_error for one in (found, posterior))
        with np.errstate(over="ignore"):
            return float(np.exp(found.log_marginal_likelihood - posterior.log_marginal_likelihood)), error

    def overflows(self) -> bool:
        """Whether the product is beyond floating point somewhere along an axis."""
        with np.errstate(all="ignore"):
            peak = self._posterior.log_marginal_likelihood + 2 * math.log(np.finfo(float).max)
            return any(self._profile(name).max() > peak for name in self._parameters.free)

    def _log_values(self, values: Values) -> Array:
        return self._log_function({**self._parameters.constants, **self._parameters.as_used(values)})

    def _log_product(self, coordinates: dict[str, Array]) -> Array:
        priors = self._posterior.priors
        density = log_joint(priors, self._posterior.log_likelihood, coordinates)
        logs = self._log_values({name: Axis(*priors[name].support()).value(t) for name, t in coordinates.items()})
        total = density + logs
        lost = np.isnan(total) | ((logs > _NO_DIGITS_LEFT) & (np.abs(total) < 1e-6 * logs))
        return np.where(lost, -np.inf, total)

    def _coordinates(self, name: str, scores: list[float]) -> Array:
        axis = Axis(*self._posterior.priors[name].support())
        values = self._posterior[name].from_score(np.array(scores))
        return np.clip(axis.coordinate(values), -axis.limit, axis.limit)

    def _profile(self, name: str) -> Array:
        """The product's highest value over the other parameters, in two rows that run outwards from the middle."""
        low, middle, high = self._coordinates(name, [-_BULK, 0, _BULK])
        steps = (high - low) / 10 * _STEPS
        if bounds := sum(map(math.isfinite, self._posterior.priors[name].support())):
            farthest = _FARTHEST + (max(-high, low, 0) if bounds == 2 else 0)  # two bounds lie either side of 0
            steps = np.union1d(steps[steps < 1], np.arange(1, farthest, 0.5))
        points = {name: np.concatenate([[middle], low - steps, [middle], high + steps])}
        widths = {}
        for other in (other for other in self._posterior.priors if other != name):
            below, centre, above = self._coordinates(other, [-1, 0, 1])
            points[other], widths[other] = (np.full(points[name].size, x) for x in (centre, (above - below) / 2))
        for other, width in widths.items():
            place, _, height = slices.find_peaks(partial(self._along, points, other), points[other], width)
            points[other] = np.where(np.isfinite(height), place, points[other])
        return self._log_product(points).reshape(2, -1)

    def _along(self, points: dict[str, Array], name: str, rows: Array, t: Array) -> Array:
        return self._log_product({**{key: x[rows.astype(int), None] for key, x in points.items()}, name: t})

    def _rises(self, name: str) -> bool:
        values = self._profile(name)
        outer = values[:, 2:]
        return bool(((outer > values[:, 1:-1] + 1e-3) & (outer > values[0, 0] - _NEGLIGIBLE)).any())


def _spread_out(prior: Distribution, middle: float) -> Distribution:
    """A law with the prior's support, whose quantiles reach its far ends."""
    low, high = prior.support()
    if math.isfinite(high - low):
        return Uniform(low=low, high=high)
    if low < 0:
        return prior
    wide = LogNormal(mu=math.log(min(max(middle, 1e-30), 1e30)), sigma=1.5)
    return wide.truncate(low=low) if low else wide
