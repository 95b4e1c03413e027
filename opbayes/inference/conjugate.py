"""The closed forms of Lambrigger, Shevchenko and Wüthrich (2007), and the Beta law of a share.

A kernel is a likelihood as a function of one parameter x, but for a constant. Kernels of one kind multiply by adding
their numbers, and a prior of that kind is one more of them.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from opbayes.distributions import GIG, Beta, Distribution, Normal
from opbayes.distributions.truncated import untruncated
from opbayes.records import Record


@dataclass(frozen=True)
class CredibilityWeights(Record):
    """The share of each source in the estimate. They sum to 1."""

    prior: float
    data: float
    experts: float

    @classmethod
    def of(cls, *parts: float) -> CredibilityWeights:
        return cls(*(float(part / sum(parts)) for part in parts))


@dataclass(frozen=True)
class Conjugate:
    """A conjugate posterior, where it peaks, and the weights of its sources; all before any truncation."""

    law: GIG | Normal | Beta
    peak: float
    weights: CredibilityWeights


class GIGKernel(NamedTuple):
    """x^order · exp(−omega·x − phi/x): Poisson counts, Pareto losses and Gamma opinions."""

    order: float = 0.0
    omega: float = 0.0
    phi: float = 0.0

    def maximum(self) -> float | None:
        return self.order / self.omega if self.omega else None


class NormalKernel(NamedTuple):
    """exp(pull·x − precision·x²/2): logarithms of lognormal losses, and normal opinions."""

    precision: float = 0.0
    pull: float = 0.0

    def maximum(self) -> float | None:
        return self.pull / self.precision


class BetaKernel(NamedTuple):
    """x^hits · (1 − x)^misses."""

    hits: float = 0.0
    misses: float = 0.0

    def maximum(self) -> float | None:
        return self.hits / sum(self)


Kernel = GIGKernel | NormalKernel | BetaKernel


def conjugate(prior: Distribution, data: Sequence[Kernel | None], experts: Sequence[Kernel | None]) -> Conjugate | None:
    """None unless the prior and all the kernels are of one kind."""
    base = untruncated(prior)
    for family, kind, solve in _FORMS:
        if isinstance(base, family) and all(isinstance(kernel, kind) for kernel in (*data, *experts)):
            return solve(
                base, *(kind(*map(math.fsum, zip(*filter(None, own), strict=True))) for own in (data, experts))
            )
    return None


def _gig(prior: GIG, data: GIGKernel, experts: GIGKernel) -> Conjugate:
    """The weights are those with which the peak of the posterior of log x averages the sources' own estimates."""
    law = prior.tilted(order=data.order + experts.order, omega=data.omega, phi=experts.phi)
    own = prior.omega + prior.phi / law.peak / prior.peak
    return Conjugate(law, law.peak, CredibilityWeights.of(own, data.omega, -experts.order / law.peak + 0.0))


def _normal(prior: Normal, data: NormalKernel, experts: NormalKernel) -> Conjugate:
    precisions = 1 / prior.var(), data.precision, experts.precision
    mean = (prior.mean() / prior.var() + data.pull + experts.pull) / sum(precisions)
    return Conjugate(Normal(mean=mean, sd=sum(precisions) ** -0.5), mean, CredibilityWeights.of(*precisions))


def _beta(prior: Beta, data: BetaKernel, experts: BetaKernel) -> Conjugate:
    law = Beta(a=prior.a + data.hits + experts.hits, b=prior.b + data.misses + experts.misses)
    return Conjugate(law, law.mean(), CredibilityWeights.of(prior.a + prior.b, sum(data), sum(experts)))


_FORMS: tuple[tuple[type, type, Callable[..., Conjugate]], ...] = (
    (GIG, GIGKernel, _gig),
    (Normal, NormalKernel, _normal),
    (Beta, BetaKernel, _beta),
)
