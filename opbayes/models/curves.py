"""Each source's view of the main parameter, and the posterior, on one grid."""

import numpy as np

from opbayes.distributions import Distribution
from opbayes.domains import Array
from opbayes.models.base import Model


def source_curves(model: Model) -> dict[str, Array | None]:
    """`prior` and `posterior` are densities. `data` and `experts` are likelihoods scaled to a peak of 1, or None.

    The likelihoods hold any other unknown at its posterior median. The grid is densest where the posterior is.
    """
    posterior, main = model.solution.posterior, model.parameter
    near = posterior[main].from_score(np.linspace(-3.5, 3.5, 57))
    centres = [*model.prior.ppf([0.1, 0.9]), *model.opinions, near[3], near[-4]]
    low, high = min(centres), max(centres)
    floor = low / 10 if model.declared[main].positive else -np.inf
    x = np.union1d(
        np.linspace(max(low - 0.15 * (high - low), floor), high + 0.15 * (high - low), 60), model.opinions[:20]
    )
    x = np.union1d(x, near[(near > x[0]) & (near < x[-1])])
    p = {**model.known, **{name: posterior[name].median() for name in posterior if name != main}, main: x}
    curves = {"x": x, "prior": _density(model.prior, x), "posterior": _density(posterior[main], x)}
    with np.errstate(all="ignore"):
        return curves | {
            "data": _relative(model.replace(experts=None).log_likelihood(p)) if model.observations.size else None,
            "experts": _relative(model.first(0).log_likelihood(p)) if model.experts else None,
        }


def _density(law: Distribution, x: Array) -> Array:
    return np.exp(np.minimum(law.logpdf(x), 700))


def _relative(log_likelihood: Array) -> Array:
    return np.exp(log_likelihood - log_likelihood.max())
