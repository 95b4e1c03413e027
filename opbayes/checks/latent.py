"""The identity for a twin with more variables than the posterior: an industry's, and the experts' common error."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from opbayes.distributions.frames import link_of
from opbayes.domains import Array
from opbayes.industry.hierarchy import Hierarchy
from opbayes.models.twin import TwinInputs
from opbayes.sampling.industry import PEERS
from opbayes.sampling.twins import ScalarTwin, Twin

_FARTHEST = 3.0  # in normal scores


@dataclass(frozen=True, kw_only=True)
class Reduced(ScalarTwin):
    """A twin's density, over the posterior's unknowns alone.

    By Bayes' rule, p(unknowns, data) = p(unknowns, latent, data) / p(latent | unknowns, data) at any latent values.
    The twin gives the numerator, and the formulas the denominator. Each point takes other latent values, so the
    identity holds only if the two agree on the joint law of all the variables.
    """

    whole: Twin
    statement: TwinInputs

    @classmethod
    def from_twin(cls, twin: Twin, statement: TwinInputs) -> Twin:
        if statement.restated or twin.names.keys() == statement.priors.keys():
            return twin
        names = {name: twin.names[name] for name in statement.priors}
        return cls(twin.program, twin.numbers, names, whole=twin, statement=statement)

    def log_density(self, points: Mapping[str, Array]) -> Array:
        statement = self.statement
        rng, latent, inside = np.random.default_rng(0), dict[str, Array](), {}
        for name, prior in statement.priors.items():  # past a bound the twin must have no density, at any latent values
            low, high = prior.support()
            inside[name] = np.where((points[name] >= low) & (points[name] <= high), points[name], prior.median())
        conditional = np.zeros(inside[statement.main].size)
        if statement.industry:
            with_peers = PEERS in self.whole.names
            latent, conditional = _industry(statement.industry.hierarchy, inside[statement.main], with_peers, rng)
        for term in statement.terms:
            if self.whole.names.keys() & term.twin("stated").latent:
                values, density = term.latent(inside, rng)
                latent, conditional = latent | values, conditional + density
        return self.whole.log_density({**points, **latent}) - conditional


def _industry(
    hierarchy: Hierarchy, x: Array, with_peers: bool, rng: np.random.Generator
) -> tuple[dict[str, Array], Array]:
    """Values of the industry's variables for each value of the bank's parameter, and their log density given it."""
    peers, link = hierarchy.peers, link_of(x, hierarchy.peers.positive)
    mean_link, spread = hierarchy.near(link, rng.uniform(-_FARTHEST, _FARTHEST, (2, x.size)))
    mean = np.exp(mean_link) if peers.positive else mean_link
    # Normalised by an integral of its own, so that the prior's table is put to the test too.
    density = hierarchy.log_joint(mean_link, spread) + peers.log_population(link, mean_link, spread)
    density -= hierarchy.log_predictive(link) + (mean_link if peers.positive else 0)
    values = dict(zip(hierarchy.priors, (mean, spread), strict=True))
    if with_peers:
        centres, spreads = peers.own_laws(mean[:, None], spread[:, None])
        steps = rng.uniform(-_FARTHEST, _FARTHEST, centres.shape)
        if peers.positive:
            values[PEERS] = centres * np.exp(steps * np.minimum(spreads, 1))
            ratios = np.log(values[PEERS]), np.log(centres)
            density += (peers.log_population(*ratios, spreads) - ratios[0]).sum(axis=1)
        else:
            values[PEERS] = centres + steps * spreads
            density += peers.log_population(values[PEERS], centres, spreads).sum(axis=1)
    return values, density
