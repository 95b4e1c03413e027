"""Where a bank lies among its peers, and what the hierarchy adds to the prior that is fitted to them."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from opbayes.distributions import Distribution, Gamma, Normal
from opbayes.records import Record
from opbayes.sources.hierarchical import HierarchicalPrior
from opbayes.sources.spread import FEWEST_BANKS

LEVEL = 0.9


@dataclass(frozen=True)
class Standing(Record):
    """`bank` is the posterior median, and each interval holds `level`.

    peers: each one's parameter from its own data alone, in increasing order.
    percentile: the share of the industry that lies below the bank's posterior median, from 0 to 1.
    fitted_interval: that of the prior fitted by likelihood, with the same bounds; None where that fit is refused.
    widening: the length of `prior_interval` over that of `fitted_interval`.
    """

    level: float
    peers: tuple[float, ...]
    peers_below: int
    bank: float
    bank_interval: tuple[float, float]
    percentile: float
    prior_interval: tuple[float, float]
    fitted_interval: tuple[float, float] | None
    widening: float | None

    def _headline(self) -> str:
        wider = "" if self.widening is None else f" The prior is {self.widening:.2f} times as wide as the fitted one."
        return f"The bank lies above {self.peers_below} of its {len(self.peers)} peers.{wider}"


def standing(prior: HierarchicalPrior, posterior: Distribution) -> Standing:
    peers, bank = np.sort(prior.hierarchy.peers.estimates()), posterior.median()
    interval, fitted = prior.interval(LEVEL), _fitted_interval(prior)
    return Standing(
        LEVEL,
        tuple(peers.tolist()),
        int(np.count_nonzero(peers < bank)),
        bank,
        posterior.interval(LEVEL),
        float(prior.whole.cdf(bank)),
        interval,
        fitted,
        fitted and (interval[1] - interval[0]) / (fitted[1] - fitted[0]),
    )


def _fitted_interval(prior: HierarchicalPrior) -> tuple[float, float] | None:
    peers = prior.hierarchy.peers
    if len(peers) < FEWEST_BANKS or (estimate := peers.fitted()) is None:
        return None
    mean, sd = estimate.mean, math.sqrt(estimate.variance)
    law = Gamma.from_mean_cv(mean=mean, cv=sd / mean) if peers.positive else Normal(mean=mean, sd=sd)
    return law.truncate(*prior.support()).interval(LEVEL)
