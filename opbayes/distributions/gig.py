"""The generalised inverse Gaussian law and its limits, without Bessel functions.

In u = log(x / peak) the log density is −a·(eᵘ − 1 − u) − b·(e⁻ᵘ − 1 + u), where a = ω·peak and b = φ/peak.
Nothing in that form cancels or overflows, however large ν is.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Self

import numpy as np
from scipy import special

from opbayes import domains
from opbayes.distributions.base import Tabulated
from opbayes.distributions.special import exp_remainder, log_gamma_area
from opbayes.distributions.statements import Stated, all_roots
from opbayes.distributions.table import DensityTable
from opbayes.distributions.truncated import LogConcave
from opbayes.domains import Array, Numbers
from opbayes.errors import InputError

_CENTRAL_DEPTH, _CENTRAL_TAIL = 46.0, 1e-7  # the mass left out is below 1e-13 of such a tail


def positive_root(slope: float, omega: float, phi: float) -> float:
    """Where x^slope · exp(−ωx − φ/x) peaks."""
    root = math.hypot(slope, 2 * math.sqrt(omega) * math.sqrt(phi))
    return (slope + root) / (2 * omega) if slope >= 0 else 2 * phi / (root - slope)


class GIG(LogConcave, Tabulated):
    """Density ∝ x^nu · exp(−omega·x − phi/x) on x > 0.

    With phi = 0 it is Gamma(nu + 1, scale 1/omega), and with omega = 0 it is inverse Gamma.
    SciPy calls it `geninvgauss(nu + 1, 2√(omega·phi), scale=√(phi/omega))`.
    """

    family = "gig"
    nu: float
    omega: float
    phi: float
    _order: float  # nu + 1, kept apart so that a tiny Gamma shape does not round away
    peak: float  # of the density of log x

    def __init__(self, *, nu: float, omega: float, phi: float) -> None:
        nu = domains.finite("nu", nu)
        self._set(nu, nu + 1, domains.non_negative("omega", omega), domains.non_negative("phi", phi))

    def _set(self, nu: float, order: float, omega: float, phi: float) -> None:
        if phi == 0 and order <= 0:
            raise InputError(f"a GIG with phi = 0 and nu = {nu:g} is improper; make nu above -1, or phi above 0")
        if omega == 0 and order >= 0:
            raise InputError(f"a GIG with omega = 0 and nu = {nu:g} is improper; make nu below -1, or omega above 0")
        vars(self).update(nu=nu, omega=omega, phi=phi, _order=order, peak=positive_root(order, omega, phi))
        if not 1e-300 < self.peak < 1e300:
            raise InputError(f"{self!r} lies beyond the range of floating point; change the unit")

    def tilted(self, order: float = 0, omega: float = 0, phi: float = 0) -> GIG:
        """The GIG whose density is this one's times x^order · exp(−omega·x − phi/x)."""
        tilted: GIG = GIG.__new__(GIG)
        tilted._set(self.nu + order, self._order + order, self.omega + omega, self.phi + phi)
        return tilted

    def log_normalizer(self) -> float:
        """log ∫ x^nu · exp(−omega·x − phi/x) dx."""
        return self._order * math.log(self.peak) - self.omega * self.peak - self.phi / self.peak + self._log_area()

    def moment(self, order: float) -> float:
        """E[X^order] for any real order; infinite where the integral diverges."""
        log_moment = self._log_moment_about_peak(domains.finite("order", order)) + order * math.log(self.peak)
        return math.exp(log_moment) if log_moment < 709.78 else math.inf

    def mean(self) -> float:
        return self._order / self.omega if self.phi == 0 else self.peak * math.exp(self._log_moment_about_peak(1))

    def var(self) -> float:
        if self.phi == 0:
            return self._order / self.omega / self.omega
        if self.omega == 0:
            return self.mean() ** 2 / (-self._order - 2) if self._order < -2 else math.inf
        log_ratio = self._log_moment_about_peak(2) - 2 * self._log_moment_about_peak(1)
        if log_ratio > 0.01:
            return self.mean() ** 2 * math.expm1(log_ratio)
        u, weights = self._table.nodes()
        excess = np.expm1(u)
        return float(self.peak**2 * (weights @ (excess - weights @ excess) ** 2))

    def mode(self) -> float:
        return positive_root(self.nu, self.omega, self.phi)

    def approximate_mode(self) -> float:
        """nu/omega · 1{nu ≥ 0} + phi/|nu|, which approaches the mode as |nu| grows."""
        if self.nu == 0:
            return math.inf if self.phi else 0.0
        return (self.nu / self.omega if self.nu > 0 else 0) + self.phi / abs(self.nu)

    def support(self) -> tuple[float, float]:
        return 0.0, math.inf

    def _parameters(self) -> dict[str, float]:
        return {"nu": self.nu, "omega": self.omega, "phi": self.phi}

    def _log_moment_about_peak(self, order: float) -> float:
        if (self.phi == 0 and self._order + order <= 0) or (self.omega == 0 and self._order + order >= 0):
            return math.inf
        tilted: GIG = self.tilted(order)
        shift = math.log(tilted.peak / self.peak)
        return float(self._log_shape(np.array(shift))) + order * shift + tilted._log_area() - self._log_area()

    def _logpdf(self, x: Array) -> Array:
        inside = x if (x > 0).all() else np.where(x > 0, x, self.peak)
        logpdf = self._log_shape(self._to_coordinate(inside)) - self._log_area() - np.log(inside)
        at_zero = -math.inf if self.phi or self.nu > 0 else math.inf if self.nu < 0 else math.log(self.omega)
        return logpdf if inside is x else np.where(x > 0, logpdf, at_zero)

    def _log_shape(self, u: Array) -> Array:
        rising = self.omega * self.peak * exp_remainder(u) if self.omega else np.zeros_like(u)
        return -rising - self.phi / self.peak * exp_remainder(-u) if self.phi else -rising

    def _log_area(self) -> float:
        return self._trapezoid_log_area

    @cached_property
    def _trapezoid_log_area(self) -> float:
        """The trapezoid rule converges geometrically here, because the integrand is entire."""
        if self.phi == 0 or self.omega == 0:
            return float(log_gamma_area(abs(self._order)))
        step = min(self._width() / 2, 0.2)
        limit = 2.0 ** np.arange(3, 16)
        with np.errstate(over="ignore"):
            left, right = limit[np.argmax(self._log_shape(np.outer([-step, step], limit)) < -45, axis=1)]
            return math.log(step * np.exp(self._log_shape(step * np.arange(-left, right + 1))).sum())

    def _width(self) -> float:
        return min(1.0, (self.omega * self.peak + self.phi / self.peak) ** -0.5)

    def _size_biased(self, order: float) -> GIG | None:
        return self.tilted(order) if self.omega == 0 and self._order > -10 else None

    @cached_property
    def _table(self) -> DensityTable:
        return DensityTable.around_peak(self._log_shape, 0.0, self._width(), (-math.inf, math.inf))

    @cached_property
    def _central_table(self) -> DensityTable:
        """A tenth of the whole table, and enough for ordinary quantiles."""
        return DensityTable.around_peak(self._log_shape, 0.0, self._width(), (-math.inf, math.inf), _CENTRAL_DEPTH)

    def _quantile(self, tail: Array, upper: bool) -> Array:
        table = self._central_table if tail.min() > _CENTRAL_TAIL else self._table
        return self._from_coordinate(table.quantile(tail, upper))

    def _to_coordinate(self, x: Array) -> Array:
        ratio = x / self.peak
        if (held := (ratio > 1e-300) & (ratio < 1e300)).all():
            return np.log(ratio)
        return np.where(held, np.log(ratio), np.log(x) - math.log(self.peak))

    def _from_coordinate(self, u: Array) -> Array:
        return self.peak * np.exp(u)


def _gamma_shape(levels: Sequence[float], ratio: float) -> float:
    """The shape at which a Gamma law's quantiles at the two levels stand in this ratio."""

    def excess(shape: Array) -> Array:
        lower, upper = (special.gammaincinv(shape, level) for level in levels)
        return np.where(lower > 1e-300, upper / np.maximum(lower, 1e-300), np.inf) / ratio - 1

    roots = all_roots(excess, np.geomspace(1e-2, 1e12, 30))
    if not roots:
        raise InputError(f"no prior of this family has quantiles in the ratio {ratio:g}; use a lognormal prior")
    return roots[0]


class Gamma(Stated, GIG):
    """Density ∝ x^(shape − 1) · exp(−x / scale) on x > 0. The mean is shape · scale; `scale` is not a rate."""

    family = "gamma"
    shape: float
    scale: float

    def __init__(self, *, shape: float, scale: float) -> None:
        vars(self).update(shape=domains.positive("shape", shape), scale=domains.positive("scale", scale))
        self._set(self.shape - 1, self.shape, 1 / self.scale, 0.0)

    def _parameters(self) -> dict[str, float]:
        return {"shape": self.shape, "scale": self.scale}

    @classmethod
    def _with_mean(cls, mean: float, spread: float) -> Self:
        return cls(shape=spread**-2, scale=mean * spread**2)

    @classmethod
    def _cdf_with_mean(cls, x: float, mean: float, spread: Numbers) -> Array:
        return special.gammainc(spread**-2, x / mean / spread**2)

    @classmethod
    def _through(cls, levels: Sequence[float], values: Sequence[float]) -> Self:
        shape = _gamma_shape(levels, values[1] / values[0])
        return cls(shape=shape, scale=values[1] / special.gammaincinv(shape, levels[1]))


class InverseGamma(Stated, GIG):
    """Density ∝ x^(−shape − 1) · exp(−scale / x) on x > 0."""

    family = "inverse-gamma"
    shape: float
    scale: float

    def __init__(self, *, shape: float, scale: float) -> None:
        vars(self).update(shape=domains.positive("shape", shape), scale=domains.positive("scale", scale))
        self._set(-self.shape - 1, -self.shape, 0.0, self.scale)

    def _parameters(self) -> dict[str, float]:
        return {"shape": self.shape, "scale": self.scale}

    @classmethod
    def _with_mean(cls, mean: float, spread: float) -> Self:
        return cls(shape=2 + spread**-2, scale=mean * (1 + spread**-2))

    @classmethod
    def _cdf_with_mean(cls, x: float, mean: float, spread: Numbers) -> Array:
        return special.gammaincc(2 + spread**-2, mean * (1 + spread**-2) / x)

    @classmethod
    def _through(cls, levels: Sequence[float], values: Sequence[float]) -> Self:
        shape = _gamma_shape([1 - levels[1], 1 - levels[0]], values[1] / values[0])
        return cls(shape=shape, scale=values[0] * special.gammaincinv(shape, 1 - levels[0]))
