"""The identity for a twin with more variables than the posterior: an industry's, and the experts' common error."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from opbayes.distributions.frames import level_of
from opbayes.domains import Array
from opbayes.models.opinions import SHARED_ERROR
from opbayes.models.twin import Statement
from opbayes.sampling.industry import PEERS
from opbayes.sampling.twins import ScalarTwin, Twin
from opbayes.sources.hierarchy import Hierarchy

_REACH = 3.0  # in normal scores


@dataclass(frozen=True, kw_only=True)
class Reduced(ScalarTwin):
    """A twin's density, over the posterior's unknowns alone.

    By Bayes' rule, p(unknowns, data) = p(unknowns, latent, data) / p(latent | unknowns, data) at any latent values.
    The twin gives the numerator, and the formulas the denominator. Each point takes other latent values, so the
    identity holds only if the two agree on the joint law of all the variables.
    """

    whole: Twin
    statement: Statement

    @classmethod
    def from_twin(cls, twin: Twin, statement: Statement) -> Twin:
        if statement.restated or twin.names.keys() == statement.priors.keys():
            return twin
        names = {name: twin.names[name] for name in statement.priors}
        return cls(twin.program, twin.numbers, names, whole=twin, statement=statement)

    def log_density(self, points: Mapping[str, Array]) -> Array:
        statement = self.statement
        x, rng, latent = points[statement.main], np.random.default_rng(0), dict[str, Array]()
        low, high = statement.priors[statement.main].support()
        if not ((x >= low) & (x <= high)).all():  # the twin must have no density there, at any latent values
            x = np.where((x >= low) & (x <= high), x, statement.priors[statement.main].median())
        conditional = np.zeros(x.size)
        if statement.industry:
            latent, conditional = _industry(statement.industry.hierarchy, x, PEERS in self.whole.names, rng)
        if SHARED_ERROR in self.whole.names:
            latent[SHARED_ERROR], density = _errors(statement, x, points, rng)
            conditional = conditional + density
        return self.whole.log_density({**points, **latent}) - conditional


def _industry(
    hierarchy: Hierarchy, x: Array, with_peers: bool, rng: np.random.Generator
) -> tuple[dict[str, Array], Array]:
    """Values of the industry's variables for each value of the bank's parameter, and their log density given it."""
    peers, level = hierarchy.peers, level_of(x, hierarchy.peers.positive)
    mean_level, spread = hierarchy.near(level, rng.uniform(-_REACH, _REACH, (2, x.size)))
    mean = np.exp(mean_level) if peers.positive else mean_level
    # Normalised by an integral of its own, so that the prior's table is put to the test too.
    density = hierarchy.log_joint(mean_level, spread) + peers.log_population(level, mean_level, spread)
    density -= hierarchy.log_predictive(level) + (mean_level if peers.positive else 0)
    values = dict(zip(hierarchy.priors, (mean, spread), strict=True))
    if with_peers:
        centres, spreads = peers.own_laws(mean[:, None], spread[:, None])
        steps = rng.uniform(-_REACH, _REACH, centres.shape)
        if peers.positive:
            values[PEERS] = centres * np.exp(steps * np.minimum(spreads, 1))
            ratios = np.log(values[PEERS]), np.log(centres)
            density += (peers.log_population(*ratios, spreads) - ratios[0]).sum(axis=1)
        else:
            values[PEERS] = centres + steps * spreads
            density += peers.log_population(values[PEERS], centres, spreads).sum(axis=1)
    return values, density


def _errors(
    statement: Statement, x: Array, points: Mapping[str, Array], rng: np.random.Generator
) -> tuple[Array, Array]:
    """A common error for each point, and its log density there."""
    assert statement.shared
    law, opinions = statement.opinion_law, statement.observed["opinions"]
    name, errors, density = f"expert_{law.key}", np.empty(x.size), np.empty(x.size)
    for row, step in enumerate(rng.uniform(-_REACH, _REACH, x.size)):
        spreads = (
            np.full(opinions.size, abs(points[name][row])) if name in points else np.asarray(statement.known[name])
        )
        given = law.error_given(opinions, x[row], spreads, statement.shared)
        errors[row] = given.from_score(step)
        density[row] = given.logpdf(errors[row])
    return errors, density
