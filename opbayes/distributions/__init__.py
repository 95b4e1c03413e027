"""Priors and posteriors."""

from opbayes.distributions.base import Distribution
from opbayes.distributions.beta import Beta
from opbayes.distributions.elementary import HalfNormal, LogNormal, Normal, Uniform
from opbayes.distributions.gig import GIG, Gamma, InverseGamma
from opbayes.distributions.posterior import Posterior
from opbayes.distributions.truncated import Truncated

__all__ = [
    "GIG",
    "Beta",
    "Distribution",
    "Gamma",
    "HalfNormal",
    "InverseGamma",
    "LogNormal",
    "Normal",
    "Posterior",
    "Truncated",
    "Uniform",
]
