"""The choice of a route, by the number of unknowns."""

from collections.abc import Mapping

from opbayes.distributions import Distribution
from opbayes.inference.importance import ImportancePosterior
from opbayes.inference.posterior import LogLikelihood, Posterior
from opbayes.inference.quadrature import MOST_AXES, QuadraturePosterior
from opbayes.inference.quadrature.grid import Grid

Quick = Grid | ImportancePosterior
"""A posterior as weighted `nodes`, for comparing many models."""


def integrate(priors: Mapping[str, Distribution], log_likelihood: LogLikelihood, main: str) -> Posterior:
    """The posterior of priors × likelihood, where it has no closed form."""
    if len(priors) <= MOST_AXES:
        return QuadraturePosterior(priors, log_likelihood, main=main)
    return ImportancePosterior(priors, log_likelihood)


def quickly(priors: Mapping[str, Distribution], log_likelihood: LogLikelihood) -> Quick:
    return (Grid if len(priors) <= MOST_AXES else ImportancePosterior)(priors, log_likelihood)
