"""The closed forms of Lambrigger, Shevchenko and Wüthrich (2007): a GIG or a normal posterior."""

import math
from dataclasses import dataclass

import numpy as np

from opbayes.distributions import GIG, Distribution, Normal, Truncated
from opbayes.domains import Array
from opbayes.records import Record


@dataclass(frozen=True)
class CredibilityWeights(Record):
    """The share of each source in the estimate. They sum to 1."""

    prior: float
    data: float
    experts: float


@dataclass(frozen=True)
class Conjugate:
    """A conjugate posterior, and the weights of its sources; both before any truncation."""

    law: GIG | Normal
    weights: CredibilityWeights


def untruncated(law: Distribution) -> Distribution:
    return law.base if isinstance(law, Truncated) else law


def solve_gig(prior: Distribution, events: float, exposure: float, opinions: Array, cvs: Array) -> Conjugate | None:
    """For a likelihood x^events · exp(−exposure·x) and Gamma opinions. None unless the prior is a GIG.

    The weights are those with which the peak of the posterior of log x averages the sources' own estimates.
    """
    base = untruncated(prior)
    if not isinstance(base, GIG):
        return None
    xi = cvs**-2
    law = base.tilted(order=events - math.fsum(xi), omega=exposure, phi=math.fsum(xi * opinions))
    return Conjugate(law, _weights(base.omega + base.phi / law.peak / base.peak, exposure, xi.sum() / law.peak))


def solve_normal(
    prior: Distribution, count: int, mean_log: float, sigma: float, opinions: Array, sds: Array
) -> Conjugate | None:
    """For `count` normal observations of known sd and normal opinions. None unless the prior is normal."""
    base = untruncated(prior)
    if not isinstance(base, Normal):
        return None
    precisions = np.array([1 / base.var(), count / sigma**2, *sds**-2])
    mean = np.average([base.mean(), mean_log, *opinions], weights=precisions)
    law = Normal(mean=float(mean), sd=float(precisions.sum() ** -0.5))
    return Conjugate(law, _weights(precisions[0], precisions[1], precisions[2:].sum()))


def _weights(*terms: float) -> CredibilityWeights:
    return CredibilityWeights(*(float(term / sum(terms)) for term in terms))
