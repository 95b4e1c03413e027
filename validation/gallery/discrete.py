"""Models with discrete unknowns."""

from collections.abc import Mapping

import numpy as np
import pymc as pm
from scipy import special, stats

import opbayes as ob
from opbayes.domains import Array
from validation.gallery.case import Case


def unknown_size() -> Case:
    """The unseen part of a thinned Poisson count is Poisson."""
    with pm.Model() as model:
        pm.Binomial("seen", pm.Poisson("size", 20), 0.6, observed=31)
    right, wrong = ({"size": stats.poisson(mean, loc=31)} for mean in (8, 8.008))
    return Case(model, right, "The mean off by 0.1%", wrong)


def mixture_labels() -> Case:
    y = np.array([-1.2, 0.4, 1.1, 2.0, 6.5])
    with pm.Model() as model:
        pm.Normal("y", 2 * pm.Bernoulli("label", 0.3, shape=y.size), 1, observed=y)
    right, wrong = ({"label": stats.bernoulli(special.expit(special.logit(p) + 2 * y - 2))} for p in (0.3, 0.3003))
    return Case(model, right, "The weight off by 0.1%", wrong)


def change_point() -> Case:
    """`change` is the first year at the late rate."""
    years = np.arange(30)
    counts = np.random.default_rng(0).poisson(np.where(years < 12, 4, 1.5))
    with pm.Model() as model:
        change, rates = pm.DiscreteUniform("change", 1, 29), pm.Gamma("rates", 2, 1, shape=2)
        pm.Poisson("counts", pm.math.switch(years < change, rates[0], rates[1]), observed=counts)

    def posterior(offset: int) -> ob.JointPosterior:
        early = years < years[:, None] + offset
        periods = np.stack([early, ~early], axis=1)  # by change point, period and year
        shapes, exposures = 2 + periods @ counts, 1 + periods.sum(axis=2)
        log_weights = (special.gammaln(shapes) - shapes * np.log(exposures)).sum(axis=1)
        log_chances = special.log_softmax(np.where(years > 0, log_weights, -np.inf))

        def logpdf(values: Mapping[str, Array]) -> Array:
            k = values["change"].astype(int)
            return log_chances[k] + stats.gamma.logpdf(values["rates"], shapes[k], scale=1 / exposures[k]).sum(axis=1)

        def rvs(size: int, rng: np.random.Generator) -> dict[str, Array]:
            k = rng.choice(years, size, p=np.exp(log_chances))
            return {"change": k, "rates": rng.gamma(shapes[k], 1 / exposures[k])}

        return ob.JointPosterior(logpdf=logpdf, rvs=rvs)

    return Case(model, posterior(0), "≤ for <", posterior(1))
