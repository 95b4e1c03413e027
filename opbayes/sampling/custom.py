"""The likelihoods and kernels that PyMC lacks, or has only in a form that fails far in a tail."""

import math

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Tensor
from scipy import special

from opbayes.distributions.base import Size
from opbayes.domains import Array


def gig_log_kernel(x: Tensor, nu: Tensor, omega: Tensor, phi: Tensor) -> Tensor:
    return nu * pt.log(x) - omega * x - phi / x


def log_normal_tail(z: Tensor) -> Tensor:
    """log P(Z > z). Each branch gets only its own side, so that neither can put a NaN into the gradient."""
    above, below = pt.switch(z > 0, z, 0.0), pt.switch(z > 0, 0.0, z)
    upper = pt.log(pt.erfcx(above / math.sqrt(2)) / 2) - above**2 / 2
    return pt.switch(z > 0, upper, pt.log1p(-pt.erfc(-below / math.sqrt(2)) / 2))


def truncated_lognormal(name: str, mu: Tensor, sigma: Tensor, threshold: Tensor, observed: Tensor) -> Tensor:
    """An observed lognormal, conditioned on reaching the threshold."""

    def logp(value: Tensor, mu: Tensor, sigma: Tensor, threshold: Tensor) -> Tensor:
        density = pm.logp(pm.LogNormal.dist(mu, sigma), value) - log_normal_tail((pt.log(threshold) - mu) / sigma)
        return pt.switch(value >= threshold, density, -np.inf)

    def random(mu: Array, sigma: Array, threshold: Array, rng: np.random.Generator, size: Size) -> Array:
        log_tail = special.log_ndtr((mu - np.log(threshold)) / sigma) - rng.standard_exponential(size)
        return np.exp(mu - sigma * special.ndtri_exp(log_tail))

    return pm.CustomDist(name, mu, sigma, threshold, logp=logp, random=random, observed=observed, shape=observed.shape)


def shifted_pareto(name: str, alpha: Tensor, minimum: Tensor, start: Tensor, observed: Tensor) -> Tensor:
    """An observed Pareto(alpha, minimum), moved so that it begins at `start`: the generalised Pareto law."""

    def logp(value: Tensor, alpha: Tensor, minimum: Tensor, start: Tensor) -> Tensor:
        return pm.logp(pm.Pareto.dist(alpha, minimum), (value - start) + minimum)

    def random(alpha: Array, minimum: Array, start: Array, rng: np.random.Generator, size: Size) -> Array:
        return start + minimum * rng.pareto(alpha, size)

    return pm.CustomDist(name, alpha, minimum, start, logp=logp, random=random, observed=observed, shape=observed.shape)
