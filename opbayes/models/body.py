"""The two parts that a splice adds to its tail: the small losses, and the share of the large ones."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from opbayes.distributions import Beta, Distribution, Posterior
from opbayes.distributions.posterior import ClosedFormPosterior
from opbayes.distributions.quadrature import QuadraturePosterior
from opbayes.domains import Array, Numbers
from opbayes.models.conjugate import untruncated


class Body:
    """The losses below `end`, each equally likely. Without any, a loss is taken to be `end`."""

    def __init__(self, losses: Array, end: float) -> None:
        self.size = losses.size
        self.losses = np.sort(losses) if losses.size else np.array([end])

    def mean(self) -> float:
        return float(self.losses.mean())

    def standard_error(self) -> float | None:
        """Of the mean. Capital leaves it out."""
        return float(self.losses.std(ddof=1)) / math.sqrt(self.size) if self.size > 1 else None

    def sf(self, x: Numbers) -> Array:
        return 1 - np.searchsorted(self.losses, x, side="right") / self.losses.size

    def isf(self, q: Numbers) -> Array:
        """The least x with P(X > x) ≤ q."""
        larger = np.clip(np.floor(q * self.losses.size), 0, self.losses.size - 1).astype(np.intp)
        return self.losses[-1 - larger]

    def limited_moment(self, x: Numbers, order: int) -> Array:
        below = np.searchsorted(self.losses, x, side="right")
        rest = (self.losses.size - below) * np.minimum(x, self.losses[-1]) ** order
        return (self._power_sums[order - 1][below] + rest) / self.losses.size

    @cached_property
    def _power_sums(self) -> list[Array]:
        return [np.append(0, np.cumsum(self.losses**order)) for order in (1, 2)]


@dataclass(frozen=True)
class TailCount:
    """`large` of `size` losses reach the tail, each with the probability `share`: a number or a prior."""

    share: float | Distribution
    large: int
    size: int

    def log_likelihood(self, share: Numbers) -> Array:
        small = self.size - self.large
        ways = -math.log(self.size + 1) - special.betaln(self.large + 1, small + 1)
        return ways + special.xlogy(self.large, share) + special.xlog1py(small, -share)

    @cached_property
    def posterior(self) -> Posterior | float:
        """Of the share. Where that is known, only the log likelihood remains."""
        prior, name = self.share, "tail_share"
        if not isinstance(prior, Distribution):
            return float(self.log_likelihood(prior))
        if not isinstance(base := untruncated(prior), Beta):
            return QuadraturePosterior({name: prior}, lambda p: self.log_likelihood(p[name]), main=name)
        law = Beta(a=base.a + self.large, b=base.b + self.size - self.large).truncate(*prior.support())
        at = law.mean()
        return ClosedFormPosterior(name, law, float(prior.logpdf(at) + self.log_likelihood(at) - law.logpdf(at)))

    @property
    def log_marginal_likelihood(self) -> float:
        return self.posterior.log_marginal_likelihood if isinstance(self.posterior, Posterior) else self.posterior

    @property
    def law(self) -> Distribution:
        """The posterior of a share that is unknown."""
        assert isinstance(self.posterior, Posterior)
        return self.posterior["tail_share"]

    def mean(self) -> float:
        """The share's posterior mean."""
        return self.law.mean() if isinstance(self.share, Distribution) else self.share

    def without_one(self, large: bool) -> TailCount:
        return TailCount(self.share, self.large - large, self.size - 1)
