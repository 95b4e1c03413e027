"""A hierarchical prior in PyMC: as stated, with a variable for each peer, and with the peers integrated out."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from opbayes.distributions.frames import Frame, Tensor, link_axis
from opbayes.industry.hierarchical import HierarchicalPrior
from opbayes.industry.hierarchy import MEAN
from opbayes.industry.peers import GammaPeers, MuPeers, Peers, RatePeers

PEERS = "peers"
"""The variable that holds each peer's own parameter."""


def industry_numbers(prior: HierarchicalPrior) -> dict[str, ArrayLike]:
    """The peers' data; and the bounds, with a point between them."""
    peers, (low, high) = prior.hierarchy.peers, prior.support()
    inside = peers.pooled()
    if not low < inside < high:
        inside = (low + high) / 2 if np.isfinite([low, high]).all() else low + 1 if inside <= low else high - 1
    if isinstance(peers, GammaPeers):
        return {"peer_events": peers.events, "peer_exposures": peers.exposures, "bounds": [low, high, inside]}
    assert isinstance(peers, MuPeers)
    return {"peer_means": peers.means, "peer_noise": peers.noise, "bounds": [low, high, inside]}


@dataclass(frozen=True)
class IndustryForm:
    """A hierarchical prior without its numbers. Its methods take the variables and the data by name."""

    kind: type[Peers]
    frame: Frame

    @classmethod
    def of(cls, prior: HierarchicalPrior) -> IndustryForm:
        return cls(type(prior.hierarchy.peers), Frame.of(link_axis(prior, prior.positive)))

    @property
    def spread(self) -> str:
        return f"industry_{self.kind.spread_key}"

    def declare(self, name: str, p: Mapping[str, Tensor]) -> Tensor:
        """Add the peers, their data and the bank's own parameter to the PyMC model in context."""
        import pymc as pm

        if self.kind.positive:
            shape = 1 / p[self.spread] ** 2
            law, population = pm.Gamma, {"alpha": shape, "beta": shape / p[MEAN]}
            events, exposures = p["peer_events"], p["peer_exposures"]
            peers = law(PEERS, **population, shape=events.shape)
            if issubclass(self.kind, RatePeers):
                pm.Poisson("peer_counts", mu=peers * exposures, observed=events, shape=events.shape)
            else:
                pm.Gamma("peer_log_excesses", alpha=events, beta=peers, observed=exposures, shape=events.shape)
        else:
            law, population, means = pm.Normal, {"mu": p[MEAN], "sigma": p[self.spread]}, p["peer_means"]
            peers = law(PEERS, **population, shape=means.shape)
            pm.Normal("peer_mean_logs", mu=peers, sigma=p["peer_noise"] ** 0.5, observed=means, shape=means.shape)
        if not (self.frame.has_low or self.frame.has_high):
            return law(name, **population)
        # pm.Truncated would renormalise for each mean and spread, which is another prior.
        low, high, inside = (p["bounds"][i] for i in range(3))
        ends = (low if self.frame.has_low or self.kind.positive else None, high if self.frame.has_high else None)
        transform = pm.distributions.transforms.Interval(bounds_fn=lambda *_: ends)
        own = law(name, **population, default_transform=transform, initval=inside)
        pm.Potential("within_bounds", pm.math.switch((own >= low) & (own <= high), 0.0, -np.inf))
        return own

    def collapsed(self, link: Tensor, mean_link: Tensor, p: Mapping[str, Tensor]) -> Tensor:
        """The log density of the bank's link and of the peers' data."""
        import pymc as pm
        import pytensor.tensor as pt

        from opbayes.sampling.gammas import log_gamma_kernel, log_stirling_ratio

        spread = p[self.spread]
        if not self.kind.positive:
            peers = pm.logp(pm.Normal.dist(mean_link, pt.sqrt(spread**2 + p["peer_noise"])), p["peer_means"])
            return peers.sum() + pm.logp(pm.Normal.dist(0, spread), link - mean_link)
        shape, events, exposures = 1 / spread**2, p["peer_events"], p["peer_exposures"]
        if issubclass(self.kind, RatePeers):
            constant = events * pt.log(exposures) - pt.gammaln(events + 1)
        else:
            constant = (events - 1) * pt.log(exposures) - pt.gammaln(events)
        after = shape + events
        rising = (after - 0.5) * pt.log1p(events / shape) - events + log_stirling_ratio(after)
        peers = rising - log_stirling_ratio(shape) + events * mean_link - after * pt.log1p(exposures * p[MEAN] / shape)
        return constant.sum() + peers.sum() + log_gamma_kernel(link - mean_link, shape)
