"""The two laws of an expert's opinion given the parameter, each as a formula and as its PyMC twin.

`shared` is the cv or sd of an error that is common to all the opinions, or None where they are independent.
"""

import math
from abc import ABC, abstractmethod

import numpy as np
from scipy import special

from opbayes.distributions import Distribution, InverseGamma, Normal
from opbayes.distributions.frames import Tensor
from opbayes.distributions.special import LOG_ROOT_TWO_PI, exp_remainder, log_gamma_area
from opbayes.domains import Array, Numbers
from opbayes.inference.conjugate import GIGKernel, Kernel, NormalKernel
from opbayes.laws.parameters import Parameter


class OpinionLaw(ABC):
    key: str

    @abstractmethod
    def logpdf(self, opinion: Numbers, value: Numbers, spread: Numbers) -> Array: ...

    @abstractmethod
    def draw(self, value: Numbers, spreads: Array, rng: np.random.Generator) -> Array:
        """Independent opinions."""

    @abstractmethod
    def error_law(self, shared: float) -> Distribution: ...

    @abstractmethod
    def error_given(self, opinions: Array, value: float, spreads: Array, shared: float) -> Distribution:
        """The law of the common error, once the parameter is known."""

    @abstractmethod
    def biased(self, value: Tensor, error: Tensor) -> Tensor:
        """What all the experts aim at."""

    @abstractmethod
    def _at_mean(self, opinions: Array, spread: Array) -> Array:
        """The sum of `logpdf` over experts of one spread, were the parameter their mean."""

    @abstractmethod
    def fall(self, opinion: Numbers, value: Array, spread: Numbers, shared: float | None) -> Array:
        """The log likelihood of one opinion, less what it would be at that opinion without a common error."""

    def draw_together(self, value: float, spreads: Array, shared: float | None, rng: np.random.Generator) -> Array:
        aim = value if shared is None else self.biased(value, self.error_law(shared).rvs(random_state=rng))
        return self.draw(aim, spreads, rng)

    @abstractmethod
    def kernel(self, opinions: Array, spreads: Array, shared: float | None) -> Kernel | None:
        """The likelihood in its conjugate form, if it has one."""

    @abstractmethod
    def tails(self, opinion: float, value: Array, spread: Array) -> tuple[Array, Array]:
        """P(an opinion ≤ this one) and P(an opinion ≥ this one)."""

    def log_likelihood(self, opinions: Array, value: Array, spreads: Array, shared: float | None = None) -> Array:
        """Of experts of known spreads."""
        opinion, spread = as_one_expert(opinions, spreads)
        return self.logpdf(opinions, opinion, spreads).sum() + self.fall(opinion, value, spread, shared)

    def alike_log_likelihood(self, opinions: Array, value: Array, spread: Array, shared: float | None = None) -> Array:
        """Of experts who have one spread, at a cost that does not grow with their number."""
        return self._at_mean(opinions, spread) + self.fall(opinions.mean(), value, spread / opinions.size**0.5, shared)

    # The twin

    @abstractmethod
    def observe(self, name: str, opinions: Tensor, value: Tensor, spread: Tensor) -> None:
        """Add the observed opinions to the PyMC model in context."""

    @abstractmethod
    def declare_error(self, name: str, shared: Tensor) -> Tensor:
        """Add the common error to the PyMC model in context."""

    @abstractmethod
    def integrated(self, opinions: Tensor, centre: Tensor, link: Tensor, spread: Tensor, shared: Tensor) -> Tensor:
        """The log likelihood for NUTS, with any common error integrated out. It keeps its digits at a tiny spread.

        `link` is the parameter, in logs if it is positive, and `centre` the link of the opinions' weighted mean.
        """


def as_one_expert(opinions: Array, spreads: Array) -> tuple[float, float]:
    return float(np.average(opinions, weights=spreads**-2)), float(np.sum(spreads**-2) ** -0.5)


class GammaOpinions(OpinionLaw):
    """opinion ~ Gamma(shape ξ, scale value · B/ξ), with ξ = 1/cv². A common B is inverse Gamma, with mean 1."""

    key = "cv"

    def logpdf(self, opinion: Numbers, value: Numbers, spread: Numbers) -> Array:
        xi = spread**-2.0
        return -xi * exp_remainder(np.log(opinion / value)) - log_gamma_area(xi) - np.log(opinion)

    def draw(self, value: Numbers, spreads: Array, rng: np.random.Generator) -> Array:
        return rng.gamma(spreads**-2, value * spreads**2)

    def error_law(self, shared: float) -> Distribution:
        return InverseGamma.from_mean_cv(mean=1, cv=shared)

    def error_given(self, opinions: Array, value: float, spreads: Array, shared: float) -> Distribution:
        xi = spreads**-2
        return InverseGamma(shape=2 + shared**-2 + xi.sum(), scale=1 + shared**-2 + float(xi @ opinions) / value)

    def biased(self, value: Tensor, error: Tensor) -> Tensor:
        return value * error

    def kernel(self, opinions: Array, spreads: Array, shared: float | None) -> Kernel | None:
        return None if shared else GIGKernel(order=-math.fsum(spreads**-2), phi=math.fsum(opinions * spreads**-2))

    def tails(self, opinion: float, value: Array, spread: Array) -> tuple[Array, Array]:
        with np.errstate(over="ignore"):
            shape, scaled = spread**-2, opinion / value / spread**2
        return special.gammainc(shape, scaled), special.gammaincc(shape, scaled)

    def _at_mean(self, opinions: Array, spread: Array) -> Array:
        scatter = exp_remainder(np.log(opinions / opinions.mean())).sum()
        return -scatter / spread**2 - opinions.size * log_gamma_area(spread**-2.0) - np.log(opinions).sum()

    def fall(self, opinion: Numbers, value: Array, spread: Numbers, shared: float | None) -> Array:
        xi, log_ratio = spread**-2.0, np.log(opinion / value)
        if shared is None:
            return -xi * exp_remainder(log_ratio)
        # The likeliest error divides the gap between its own law and the opinion's. Neither part cancels.
        shape = 2 + shared**-2
        gap = log_ratio - np.log1p(-1 / shape)
        error = np.logaddexp(-np.log1p(xi / shape), gap - np.log1p(shape / xi))
        areas = log_gamma_area(shape + xi) - log_gamma_area(shape)
        return areas - shape * exp_remainder(-error) - xi * exp_remainder(gap - error)

    def observe(self, name: str, opinions: Tensor, value: Tensor, spread: Tensor) -> None:
        import pymc as pm

        xi = 1 / spread**2
        pm.Gamma(name, alpha=xi, beta=xi / value, observed=opinions, shape=opinions.shape)

    def declare_error(self, name: str, shared: Tensor) -> Tensor:
        import pymc as pm

        return pm.InverseGamma(name, alpha=2 + 1 / shared**2, beta=1 + 1 / shared**2)

    def integrated(self, opinions: Tensor, centre: Tensor, link: Tensor, spread: Tensor, shared: Tensor) -> Tensor:
        import pytensor.tensor as pt

        from opbayes.sampling.gammas import log_gamma_kernel, log_stirling_ratio

        logs = pt.log(opinions)
        xi = pt.ones_like(logs) / spread**2
        if shared is None:
            return (log_gamma_kernel(logs - link, xi) - logs).sum()
        shape, total = 2 + 1 / shared**2, xi.sum()
        gap, both = centre - link + pt.log(shape / (shape - 1)), shape + total
        common = log_stirling_ratio(both) - log_stirling_ratio(shape) + pt.log(shape / both) / 2
        common -= shape * pt.log1p(total / both * pt.expm1(gap)) + total * pt.log1p(shape / both * pt.expm1(-gap))
        return (log_gamma_kernel(logs - centre, xi) - logs).sum() + common


class NormalOpinions(OpinionLaw):
    """opinion ~ Normal(value + B, sd). A common B is normal, with mean 0."""

    key = "sd"

    def logpdf(self, opinion: Numbers, value: Numbers, spread: Numbers) -> Array:
        return -0.5 * ((opinion - value) / spread) ** 2 - np.log(spread) - LOG_ROOT_TWO_PI

    def draw(self, value: Numbers, spreads: Array, rng: np.random.Generator) -> Array:
        return rng.normal(value, spreads)

    def error_law(self, shared: float) -> Distribution:
        return Normal(mean=0, sd=shared)

    def error_given(self, opinions: Array, value: float, spreads: Array, shared: float) -> Distribution:
        precision = shared**-2 + np.sum(spreads**-2)
        return Normal(mean=float((opinions - value) @ spreads**-2 / precision), sd=precision**-0.5)

    def biased(self, value: Tensor, error: Tensor) -> Tensor:
        return value + error

    def kernel(self, opinions: Array, spreads: Array, shared: float | None) -> Kernel:
        """A common error widens every opinion by one factor."""
        precisions = spreads**-2 / (1 + (shared or 0) ** 2 * np.sum(spreads**-2))
        return NormalKernel(math.fsum(precisions), math.fsum(precisions * opinions))

    def tails(self, opinion: float, value: Array, spread: Array) -> tuple[Array, Array]:
        return special.ndtr((opinion - value) / spread), special.ndtr((value - opinion) / spread)

    def _at_mean(self, opinions: Array, spread: Array) -> Array:
        return -opinions.size * (opinions.var() / (2 * spread**2) + np.log(spread) + LOG_ROOT_TWO_PI)

    def fall(self, opinion: Numbers, value: Array, spread: Numbers, shared: float | None) -> Array:
        whole = spread if shared is None else np.hypot(spread, shared)
        return -0.5 * ((opinion - value) / whole) ** 2 + np.log(spread / whole)

    def observe(self, name: str, opinions: Tensor, value: Tensor, spread: Tensor) -> None:
        import pymc as pm

        pm.Normal(name, mu=value, sigma=spread, observed=opinions, shape=opinions.shape)

    def declare_error(self, name: str, shared: Tensor) -> Tensor:
        import pymc as pm

        return pm.Normal(name, mu=0, sigma=shared)

    def integrated(self, opinions: Tensor, centre: Tensor, link: Tensor, spread: Tensor, shared: Tensor) -> Tensor:
        import pymc as pm
        import pytensor.tensor as pt

        if shared is None:
            return pm.logp(pm.Normal.dist(0, spread), opinions - link).sum()
        precision = (pt.ones_like(opinions) / spread**2).sum()
        excess = precision * shared**2
        common = -(precision / (1 + excess) * (centre - link) ** 2 + pt.log1p(excess)) / 2
        return pm.logp(pm.Normal.dist(0, spread), opinions - centre).sum() + common


def opinion_law(parameter: Parameter) -> OpinionLaw:
    return GammaOpinions() if parameter.positive else NormalOpinions()
