"""All that the cross-check and calibration know of opbayes's own models."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np

from opbayes.checks.claims import Stated, read_laws
from opbayes.checks.claims.joint import JointLaw
from opbayes.checks.identity import Tie
from opbayes.checks.latent import Reduced
from opbayes.domains import Array
from opbayes.industry.hierarchical import HierarchicalPrior
from opbayes.models import Model
from opbayes.sampling.twins import Twin

LogLikelihood = Callable[[Mapping[str, Array]], Array]


def sampled_twin(model: Model) -> Twin:
    """The twin that NUTS runs on. It reports each of the model's unknowns, as a free variable or a Deterministic."""
    return model.statement.sampler()


def ties(model: Model, posterior: Stated) -> list[Tie]:
    """Each twin with the law that the identity holds it against. `posterior` is the model's own, or a user's."""
    statement = model.statement
    ours = posterior is vars(model).get("posterior") and not statement.restated
    evidence = model.log_marginal_likelihood if ours else None
    if evidence is not None and (industry := statement.industry):  # the twin holds the peers' data too
        evidence += industry.hierarchy.log_evidence + industry.log_mass - industry.whole.log_mass
    return [
        Tie(label, Reduced.from_twin(twin, statement), posterior, evidence)
        for label, twin in statement.all_forms().items()
    ]


def further_laws(model: Model, posterior: Stated) -> dict[tuple[str, ...], JointLaw]:
    """The marginals that the model reports beside its own posterior: those of an industry's mean and spread."""
    is_own = posterior is vars(model).get("posterior") and not model.statement.restated
    return read_laws(model.industry_posterior) if is_own and model.industry_posterior else {}


def draw_truth(model: Model, rng: np.random.Generator) -> dict[str, float]:
    """Values of the unknowns from their priors. Calibration ranks each of them."""
    truth = {}
    for name, prior in model.priors.items():
        if isinstance(prior, HierarchicalPrior):
            industry, truth[name] = prior.draw_before_peers(rng)
            truth |= industry
        else:
            truth[name] = float(prior.rvs(random_state=rng))
    return truth


def simulate(model: Model, truth: Mapping[str, float], rng: np.random.Generator) -> tuple[Twin, LogLikelihood]:
    """Draw data given the truth: the twin to refit to it, and its log likelihood at values of the unknowns."""
    simulated = model.simulate(truth, rng)
    return sampled_twin(simulated), simulated.log_likelihood
