"""The likelihoods and kernels that PyMC lacks, or has only in a form that fails far in a tail."""

import math
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import special


def gig_log_kernel(x: Any, nu: Any, omega: Any, phi: Any) -> Any:
    return nu * pt.log(x) - omega * x - phi / x


def log_normal_tail(z: Any) -> Any:
    """log P(Z > z). Each branch gets only its own side, so that neither can put a NaN into the gradient."""
    above, below = pt.switch(z > 0, z, 0.0), pt.switch(z > 0, 0.0, z)
    tail = pt.switch(
        z > 0, pt.log(pt.erfcx(above / math.sqrt(2))) - above**2 / 2, pt.log(pt.erfc(below / math.sqrt(2)))
    )
    return tail - math.log(2)


def truncated_lognormal(name: str, mu: Any, sigma: Any, threshold: Any, observed: Any) -> Any:
    """An observed lognormal, conditioned on reaching the threshold."""

    def logp(value: Any, mu: Any, sigma: Any, threshold: Any) -> Any:
        density = pm.logp(pm.LogNormal.dist(mu, sigma), value) - log_normal_tail((pt.log(threshold) - mu) / sigma)
        return pt.switch(value >= threshold, density, -np.inf)

    def random(mu: Any, sigma: Any, threshold: Any, rng: np.random.Generator, size: Any) -> Any:
        log_tail = special.log_ndtr((mu - np.log(threshold)) / sigma) - rng.standard_exponential(size)
        return np.exp(mu - sigma * special.ndtri_exp(log_tail))

    return pm.CustomDist(name, mu, sigma, threshold, logp=logp, random=random, observed=observed, shape=observed.shape)


def shifted_pareto(name: str, alpha: Any, minimum: Any, start: Any, observed: Any) -> Any:
    """An observed Pareto(alpha, minimum), moved so that it begins at `start`: the generalised Pareto law."""

    def logp(value: Any, alpha: Any, minimum: Any, start: Any) -> Any:
        return pm.logp(pm.Pareto.dist(alpha, minimum), (value - start) + minimum)

    def random(alpha: Any, minimum: Any, start: Any, rng: np.random.Generator, size: Any) -> Any:
        return start + minimum * rng.pareto(alpha, size)

    return pm.CustomDist(name, alpha, minimum, start, logp=logp, random=random, observed=observed, shape=observed.shape)
