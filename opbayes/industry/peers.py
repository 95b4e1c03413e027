"""The other banks' data, each reduced to what it says of that bank's own parameter.

A parameter is Gamma(1/cv², mean · cv²) or Normal(mean, sd) across banks. `spread` is that cv or sd, and a `link` is
the logarithm of a positive quantity, and a real one itself.
"""

from __future__ import annotations

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
from scipy import special

from opbayes.distributions.frames import Tensor, View
from opbayes.distributions.gamma_poisson import gamma_poisson
from opbayes.distributions.special import LOG_ROOT_TWO_PI, exp_remainder, log_gamma_area
from opbayes.domains import Array, Numbers
from opbayes.industry.spread import Estimate, gamma_by_likelihood, normal_by_likelihood


class Peers(ABC):
    positive: ClassVar[bool]
    spread_key: ClassVar[str]

    @abstractmethod
    def estimates(self) -> Array:
        """Each bank's parameter from its own data alone."""

    @abstractmethod
    def pooled(self) -> float:
        """The parameter, were it the same in all banks."""

    @abstractmethod
    def rough(self) -> tuple[Array, Array]:
        """Finite estimates, and the noise variance of their links, for `mean_view`."""

    @abstractmethod
    def fitted(self) -> Estimate | None:
        """The mean and variance across banks, by maximum likelihood."""

    @abstractmethod
    def log_likelihood(self, mean_link: Array, spread: Array) -> Array:
        """Of all their data, with their own parameters integrated out."""

    @abstractmethod
    def log_population(self, link: Array, mean_link: Array, spread: Array) -> Array:
        """The density of a bank's link."""

    @abstractmethod
    def draw_population(self, mean: Numbers, spread: Numbers, size: int, rng: np.random.Generator) -> Array: ...

    @abstractmethod
    def own_laws(self, mean: Array, spread: Array) -> tuple[Array, Array]:
        """The mean and spread of each bank's parameter given its data. It is in the population's family."""

    @abstractmethod
    def redrawn(self, parameters: Array, rng: np.random.Generator) -> Self:
        """Banks of the same sizes, with data simulated from these parameters."""

    def __len__(self) -> int:
        return self.estimates().size


def mean_view(estimates: Tensor, noise: Tensor, variance: Tensor) -> View:
    """The weighted mean of rough estimates (not its link), where the banks' links have this variance."""
    weights = 1 / (variance + noise)
    total = weights.sum(axis=-1)
    return View((weights * estimates).sum(axis=-1) / total, total)


@dataclass(frozen=True, eq=False)
class GammaPeers(Peers):
    """Each bank's likelihood is x^events · exp(−exposure · x)."""

    positive, spread_key = True, "cv"
    events: Array
    exposures: Array

    @property
    @abstractmethod
    def constant(self) -> float:
        """The rest of the log likelihood."""

    def estimates(self) -> Array:
        return self.events / self.exposures

    def pooled(self) -> float:
        return float(max(self.events.sum(), 0.5) / self.exposures.sum())

    def rough(self) -> tuple[Array, Array]:
        return self.estimates() + 0.5 / self.exposures.sum(), 1 / (self.pooled() * self.exposures)

    def fitted(self) -> Estimate | None:
        return gamma_by_likelihood(self.events, self.exposures) if self.events.any() else None

    def log_likelihood(self, mean_link: Array, spread: Array) -> Array:
        return self._sums(mean_link, spread**-2, -2 * np.log(spread))

    @cached_property
    def _sums(self) -> Callable[..., Array]:
        return gamma_poisson(self.events, self.exposures, self.constant)

    def log_population(self, link: Array, mean_link: Array, spread: Array) -> Array:
        return -exp_remainder(link - mean_link) / spread**2 - log_gamma_area(spread**-2)

    def draw_population(self, mean: Numbers, spread: Numbers, size: int, rng: np.random.Generator) -> Array:
        return np.maximum(rng.gamma(spread**-2, mean * spread**2, size), 1e-100)

    def own_laws(self, mean: Array, spread: Array) -> tuple[Array, Array]:
        shapes = spread**-2 + self.events
        return shapes / (spread**-2 / mean + self.exposures), shapes**-0.5

    def __getstate__(self) -> dict[str, Array]:
        return {"events": self.events, "exposures": self.exposures}


class RatePeers(GammaPeers):
    """A bank's count, `events`, is Poisson with its volume, `exposures`, times its rate."""

    @property
    def constant(self) -> float:
        return float(np.sum(self.events * np.log(self.exposures) - special.gammaln(self.events + 1)))

    def redrawn(self, parameters: Array, rng: np.random.Generator) -> Self:
        return dataclasses.replace(self, events=rng.poisson(parameters * self.exposures).astype(float))


class TailPeers(GammaPeers):
    """Over a bank's Pareto losses, `events`, the sum of log(loss / threshold), `exposures`, is Gamma."""

    @property
    def constant(self) -> float:
        return float(np.sum((self.events - 1) * np.log(self.exposures) - special.gammaln(self.events)))

    def redrawn(self, parameters: Array, rng: np.random.Generator) -> Self:
        return dataclasses.replace(self, exposures=rng.gamma(self.events, 1 / parameters))


@dataclass(frozen=True, eq=False)
class MuPeers(Peers):
    """A bank's mean log loss, `means`, is normal about its mu with the variance `noise`."""

    positive, spread_key = False, "sd"
    means: Array
    noise: Array

    def estimates(self) -> Array:
        return self.means

    def pooled(self) -> float:
        return float(np.average(self.means, weights=1 / self.noise))

    def rough(self) -> tuple[Array, Array]:
        return self.means, self.noise

    def fitted(self) -> Estimate | None:
        return normal_by_likelihood(self.means, self.noise)

    def log_likelihood(self, mean_link: Array, spread: Array) -> Array:
        variances = np.asarray(spread)[..., None] ** 2 + self.noise
        centre, precision = mean_view(self.means, variances, 0)
        scatter = ((self.means - centre[..., None]) ** 2 / variances + np.log(variances)).sum(axis=-1)
        return -(scatter + precision * (mean_link - centre) ** 2) / 2 - len(self) * LOG_ROOT_TWO_PI

    def log_population(self, link: Array, mean_link: Array, spread: Array) -> Array:
        return -0.5 * ((link - mean_link) / spread) ** 2 - np.log(spread) - LOG_ROOT_TWO_PI

    def draw_population(self, mean: Numbers, spread: Numbers, size: int, rng: np.random.Generator) -> Array:
        return rng.normal(mean, spread, size)

    def own_laws(self, mean: Array, spread: Array) -> tuple[Array, Array]:
        precisions = spread**-2 + 1 / self.noise
        return (mean / spread**2 + self.means / self.noise) / precisions, precisions**-0.5

    def redrawn(self, parameters: Array, rng: np.random.Generator) -> Self:
        return dataclasses.replace(self, means=rng.normal(parameters, np.sqrt(self.noise)))
