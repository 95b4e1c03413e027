"""The law of one number: priors, and the marginals of posteriors."""

from opbayes.distributions.base import Distribution
from opbayes.distributions.elementary import Beta, HalfNormal, LogNormal, Normal, Uniform
from opbayes.distributions.gig import GIG, Gamma, InverseGamma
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
    "Truncated",
    "Uniform",
]
