"""The two laws of an expert's opinion given the parameter, each as a formula and as its PyMC twin."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from opbayes.distributions.special import LOG_ROOT_TWO_PI, exp_remainder, log_gamma_area
from opbayes.domains import Array


class OpinionLaw(ABC):
    key: str

    @abstractmethod
    def logpdf(self, opinion: Any, value: Any, spread: Any) -> Array: ...

    @abstractmethod
    def shared_log_likelihood(self, opinions: Array, value: Array, spread: Array) -> Array:
        """The sum of `logpdf` over experts who share one spread, at a cost that does not grow with their number."""

    @abstractmethod
    def draw(self, value: Any, spreads: Array, rng: np.random.Generator) -> Array: ...

    @abstractmethod
    def observe(self, opinions: Any, value: Any, spread: Any) -> None:
        """Add the observed variable "opinions" to the PyMC model in context."""

    def log_likelihood(self, opinions: Array, value: Array, spreads: Array) -> Array:
        """The sum of `logpdf` over experts of known spreads."""
        opinion, spread = np.average(opinions, weights=spreads**-2), np.sum(spreads**-2) ** -0.5  # as one expert
        constant = self.logpdf(opinions, opinion, spreads).sum() - self.logpdf(opinion, opinion, spread)
        return self.logpdf(opinion, value, spread) + constant


class GammaOpinions(OpinionLaw):
    """opinion ~ Gamma(shape ξ, scale value/ξ), with ξ = 1/cv²."""

    key = "cv"

    def logpdf(self, opinion: Any, value: Any, spread: Any) -> Array:
        xi = spread**-2.0
        return -xi * exp_remainder(np.log(opinion / value)) - log_gamma_area(xi) - np.log(opinion)

    def shared_log_likelihood(self, opinions: Array, value: Array, spread: Array) -> Array:
        mean = opinions.mean()
        log_ratios = np.log(opinions / mean)
        scatter = exp_remainder(log_ratios).sum() / spread**2
        return opinions.size * self.logpdf(mean, value, spread) - scatter - log_ratios.sum()

    def draw(self, value: Any, spreads: Array, rng: np.random.Generator) -> Array:
        return rng.gamma(spreads**-2, value * spreads**2)

    def observe(self, opinions: Any, value: Any, spread: Any) -> None:
        import pymc as pm

        xi = 1 / spread**2
        pm.Gamma("opinions", alpha=xi, beta=xi / value, observed=opinions, shape=opinions.shape)


class NormalOpinions(OpinionLaw):
    """opinion ~ Normal(value, sd)."""

    key = "sd"

    def logpdf(self, opinion: Any, value: Any, spread: Any) -> Array:
        return -0.5 * ((opinion - value) / spread) ** 2 - np.log(spread) - LOG_ROOT_TWO_PI

    def shared_log_likelihood(self, opinions: Array, value: Array, spread: Array) -> Array:
        return opinions.size * (self.logpdf(opinions.mean(), value, spread) - opinions.var() / (2 * spread**2))

    def draw(self, value: Any, spreads: Array, rng: np.random.Generator) -> Array:
        return rng.normal(value, spreads)

    def observe(self, opinions: Any, value: Any, spread: Any) -> None:
        import pymc as pm

        pm.Normal("opinions", mu=value, sigma=spread, observed=opinions, shape=opinions.shape)
