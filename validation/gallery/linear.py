"""Linear models with normal errors."""

from collections.abc import Mapping

import numpy as np
import pymc as pm
from scipy import stats

import opbayes as ob
from opbayes.domains import Array
from validation.gallery.case import Case

_RNG = np.random.default_rng(0)
X = np.column_stack([np.ones(12), _RNG.uniform(2, 6, 12), _RNG.standard_normal(12)])
Y = X @ [1, -0.5, 2] + _RNG.standard_normal(12)
PRIOR_SD, SHAPE, SCALE = 3.0, 3.0, 2.0

# Given a variance of 1, the coefficients' posterior; and with it unknown, the variance's.
COV = np.linalg.inv(X.T @ X + np.eye(3) / PRIOR_SD**2)
MEAN = COV @ X.T @ Y
NEW_SHAPE, NEW_SCALE = SHAPE + Y.size / 2, SCALE + (Y @ Y - Y @ X @ MEAN) / 2


def regression(*, known: bool) -> pm.Model:
    with pm.Model() as model:
        sd = 1 if known else pm.InverseGamma("var", SHAPE, SCALE) ** 0.5
        pm.Normal("y", X @ pm.Normal("beta", 0, PRIOR_SD * sd, shape=3), sd, observed=Y)
    return model


def known_variance() -> Case:
    slipped = COV * [[1, 1.001, 1], [1.001, 1, 1], [1, 1, 1]]
    right, wrong = ({"beta": stats.multivariate_normal(MEAN, cov)} for cov in (COV, slipped))
    return Case(regression(known=True), right, "One covariance off by 0.1%", wrong)


def unknown_variance() -> Case:
    def posterior(scale: float) -> ob.JointPosterior:
        variance, errors = stats.invgamma(NEW_SHAPE, scale=scale), stats.multivariate_normal(cov=COV)

        def logpdf(values: Mapping[str, Array]) -> Array:
            sd = np.sqrt(values["var"])
            return variance.logpdf(sd**2) + errors.logpdf((values["beta"] - MEAN) / sd[:, None]) - 3 * np.log(sd)

        def rvs(size: int, rng: np.random.Generator) -> dict[str, Array]:
            var = variance.rvs(size, rng)
            return {"var": var, "beta": MEAN + np.sqrt(var)[:, None] * errors.rvs(size, rng)}

        return ob.JointPosterior(logpdf=logpdf, rvs=rvs)

    fault = "The variance's scale off by 0.1%"
    return Case(regression(known=False), posterior(NEW_SCALE), fault, posterior(NEW_SCALE * 1.001))


def coefficients() -> Case:
    law = stats.multivariate_t(MEAN, NEW_SCALE / NEW_SHAPE * COV, df=2 * NEW_SHAPE)
    plugged_in = stats.multivariate_normal(MEAN, NEW_SCALE / (NEW_SHAPE - 1) * COV)
    return Case(regression(known=False), {"beta": law}, "A normal law with the same moments", {"beta": plugged_in})


def last_state() -> Case:
    rng, step_sd, noise_sd, start_sd = np.random.default_rng(0), 0.5, 1.0, 2.0
    y = np.cumsum(rng.normal(0, step_sd, 20)) + rng.normal(0, noise_sd, 20)
    with pm.Model() as model:
        state = pm.GaussianRandomWalk("state", 0, step_sd, init_dist=pm.Normal.dist(0, start_sd), shape=y.size)
        pm.Normal("y", state, noise_sd, observed=y)

    def filtered(step_variance: float) -> dict[str, object]:
        mean, variance = 0.0, start_sd**2 - step_variance
        for observation in y:
            gain = (variance + step_variance) / (variance + step_variance + noise_sd**2)
            mean, variance = mean + gain * (observation - mean), gain * noise_sd**2
        return {"state[19]": stats.norm(mean, variance**0.5)}

    return Case(model, filtered(step_sd**2), "The steps' sd taken for their variance", filtered(step_sd))
