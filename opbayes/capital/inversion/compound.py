"""The Laplace transform of one cell's annual loss, averaged over its parameters."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from opbayes.capital.inversion.panels import ComplexArray, Panels, complex_exp, frequencies
from opbayes.capital.parameters import Parameters, Rule, quadrature_errors
from opbayes.domains import Array
from opbayes.errors import NumericalError
from opbayes.models import Frequency, Severity

_BLOCK = 768  # frequencies at a time
_CHUNK = 16_384  # numbers at a time, to stay in the processor's cache


@dataclass(frozen=True)
class Probe:
    """Turns a cell's transform at given parameters into the probability that the total exceeds `at`."""

    at: float
    with_others: ComplexArray  # the weights times the transform of the rest of the total
    weights: ComplexArray  # of the inversion at that point
    others_empty: float  # the probability that the rest has no loss
    keep: bool  # whether to keep the probabilities, or only the errors that they reveal


@dataclass(frozen=True)
class Transform:
    """A cell's transforms at the frequencies of one period. Losses are capped a period above the threshold."""

    annual: ComplexArray  # E exp(−sL)
    single: ComplexArray  # E exp(−sX) − 1
    no_loss: float
    one_loss: float
    mean_count: float
    severity_rule: Rule
    frequency_rule: Rule
    capped_mean: float  # of one loss, in periods
    unresolved: float  # how far the annual loss may have moved, in periods
    node_errors: Array  # in probability, by free parameter; 0 without a probe
    conditional: Array | None  # the probe's answer at each frequency node and severity node


class Compound:
    """A random number of random losses, whose parameters are drawn once for the year."""

    def __init__(self, frequency: Parameters[Frequency], severity: Parameters[Severity], volume: float) -> None:
        self.frequency, self.severity, self.volume = frequency, severity, volume
        self.threshold = float(severity.model.threshold)
        self.dimensions = len(frequency.free) + len(severity.free)

    def expected_counts(self, values: dict[str, Any]) -> Any:
        return self.volume * values[self.frequency.model.parameter]

    @cached_property
    def any_loss(self) -> float:
        """P(N > 0)."""
        log_pgf = self.frequency.model.log_pgf
        return min(self.frequency.expectation(lambda p: -np.expm1(np.real(log_pgf(-1.0, self.volume, p))))[0], 1.0)

    def survival(self, x: Array, rule: Rule) -> Array:
        """P(X > x) by node and x."""
        result = np.empty((rule.weights.size, x.size))
        width = max(1, 8 * _CHUNK // rule.weights.size)
        with np.errstate(all="ignore"):
            for start in range(0, x.size, width):
                part = slice(start, start + width)
                result[:, part] = np.exp(self.severity.model.log_sf(x[None, part], rule.values))
        return result

    def size(self, fineness: tuple[int, ...], radius: float) -> tuple[float, float]:
        """About how many frequency nodes and severity nodes."""
        split = len(self.frequency.free)
        return self.frequency.size(fineness[:split], radius), self.severity.size(fineness[split:], radius)

    def rough_quantile(self, tail: float) -> tuple[float, float]:
        """A first guess, at typical parameters: the ordinary losses' sum, and what a bad year adds to it."""
        model = self.severity.model
        count = float(np.ravel(self.expected_counts(_central(self.frequency)))[0])
        p = _central(self.severity)
        with np.errstate(all="ignore"):
            largest = model.isf(tail / max(count, 2 * tail), p)
            first, second = (float(np.ravel(model.limited_moment(largest, order, p))[0]) for order in (1, 2))
        swing = -special.ndtri(tail) * math.sqrt(count * second) if 0 < second < math.inf else 0.0
        return count * first, max(float(np.ravel(largest)[0]), swing)

    def ripple(self, x: float) -> tuple[float, float]:
        """Nearly equal losses make a staircase. How many steps lie below x, and how far they can move a quantile."""
        size, spread, drift = self._loss_size
        steps = min(x / size, 1e100) if size > 0 else 1e100
        return steps, 0.5 * math.exp(-15 * steps * (spread**2 + steps * drift**2)) / max(steps, 1)

    @cached_property
    def _loss_size(self) -> tuple[float, float, float]:
        """The median loss, the relative spread of losses within a year, and that of the median between years."""
        rule = self.severity.rule((0,) * len(self.severity.free))
        with np.errstate(all="ignore"):
            quantiles = self.severity.model.isf(np.array([[0.84, 0.5, 0.16]]), rule.values)
            logs = np.log(np.clip(quantiles, 1e-300, 1e300))
        centre = float(rule.weights @ logs[:, 1])
        spread = float(rule.weights @ (logs[:, 2] - logs[:, 0])) / 2
        return math.exp(centre), spread, math.sqrt(rule.weights @ (logs[:, 1] - centre) ** 2)

    def transform(
        self, period: float, terms: int, fineness: tuple[int, ...], radius: float, tail: float, probe: Probe | None
    ) -> Transform:
        """`tail` is the smallest probability that the caller needs relative accuracy in."""
        model, split = self.frequency.model, len(self.frequency.free)
        counts, sizes = self.frequency.rule(fineness[:split], radius), self.severity.rule(fineness[split:], radius)
        mean_count = float(counts.weights @ np.ravel(self.expected_counts(counts.values)))
        no_loss, up_to_one = np.reshape(model.count_cdf(np.array([[0, 1]]), self.volume, counts.values), (-1, 2)).T
        one_loss = up_to_one - no_loss
        panels = Panels.fit(
            lambda t: self.survival(self.threshold + period * t, sizes),
            sizes.weights,
            depth=min(22 + math.ceil(math.log2(1 + mean_count)), 64),
            negligible=tail / max(mean_count, 1e-300),
        )
        annual, single = np.zeros(terms, dtype=np.complex128), np.empty(terms, dtype=np.complex128)
        conditional = np.zeros((counts.weights.size, sizes.weights.size))
        for start in range(0, terms, _BLOCK):
            stop = min(start + _BLOCK, terms)
            zeta = frequencies(start, stop)
            delay = np.expm1(-zeta * min(self.threshold / period, 50))
            losses = delay - (1 + delay) * zeta * panels.transforms(start, stop)
            single[start:stop] = sizes.weights @ losses
            if probe is not None:
                weights, paired = probe.weights[start:stop], probe.with_others[start:stop]
                conditional += weights.real.sum() + np.outer(probe.others_empty * one_loss, (losses @ weights).real)
            rows = max(1, _CHUNK // (counts.weights.size * zeta.size))
            for first in range(0, sizes.weights.size, rows):
                part = slice(first, first + rows)
                years = complex_exp(model.log_pgf(losses[part].reshape(1, -1), self.volume, counts.values))
                averaged = (counts.weights @ years.view(np.float64)).view(np.complex128)
                annual[start:stop] += sizes.weights[part] @ averaged.reshape(-1, zeta.size)
                if probe is not None:
                    conditional[:, part] -= (years.reshape(-1, zeta.size) @ paired).real.reshape(years.shape[0], -1)
        if not np.isfinite(annual).all():
            raise NumericalError("the annual loss overflows for parameters that the posterior allows; narrow the prior")
        node_errors = np.zeros(self.dimensions)
        if probe is not None:
            conditional += np.outer(probe.others_empty * one_loss, self.survival(np.array([probe.at]), sizes))
            node_errors = quadrature_errors(conditional, (counts, sizes))
        return Transform(
            annual=annual,
            single=single,
            no_loss=float(counts.weights @ no_loss),
            one_loss=float(counts.weights @ one_loss),
            mean_count=mean_count,
            severity_rule=sizes,
            frequency_rule=counts,
            capped_mean=self.threshold / period + float(sizes.weights @ panels.areas()),
            unresolved=mean_count * panels.unresolved,
            node_errors=node_errors,
            conditional=conditional if probe is not None and probe.keep else None,
        )


def _central(parameters: Parameters[Any]) -> dict[str, Any]:
    rule = parameters.rule((0,) * len(parameters.free))
    middle = rule.weights.argmax()
    return {name: value[middle, 0] if name in parameters.free else value for name, value in rule.values.items()}
