"""Failures of ten pumps at a power plant (data of Gaver and O'Muircheartaigh 1987; the model of the BUGS examples).

Each rate is Gamma(alpha, rate beta), with alpha ~ Exponential(1) and beta ~ Gamma(0.1, rate 1).
"""

from collections.abc import Mapping
from functools import cache, partial

import numpy as np
import pymc as pm
from scipy import special, stats

import opbayes as ob
from opbayes.domains import Array
from validation.gallery.case import Case

FAILURES = np.array([5, 1, 5, 14, 3, 19, 1, 1, 4, 22])
TIMES = np.array([94.3, 15.7, 62.9, 126, 5.24, 31.4, 1.05, 1.05, 2.1, 10.5])  # in thousands of hours
_STEP = 0.02  # of the grid, in log alpha and log beta
_WARM_UP, _DRAWS, _CHAINS = 500, 10_000, 4


def _log_marginal(alpha: Array, beta: Array) -> Array:
    """The posterior of alpha and beta, up to a constant, with the rates integrated out."""
    a, b = alpha[..., None], beta[..., None]
    counts = special.gammaln(a + FAILURES) - special.gammaln(a) + a * np.log(b) - (a + FAILURES) * np.log(b + TIMES)
    return counts.sum(axis=-1) - alpha - 0.9 * np.log(beta) - beta


@cache
def grid() -> tuple[Array, Array, Array]:
    """Values of alpha and beta, and the posterior probability of the cell around each."""
    alpha, beta = np.meshgrid(np.exp(np.arange(-4, 2, _STEP)), np.exp(np.arange(-10, 3, _STEP)))
    return alpha.ravel(), beta.ravel(), special.softmax(_log_marginal(alpha, beta) + np.log(alpha * beta)).ravel()


def logpdf(values: Mapping[str, Array]) -> Array:
    alpha, beta = values["alpha"], values["beta"]
    rates = stats.gamma.logpdf(values["rate"], alpha[:, None] + FAILURES, scale=1 / (beta[:, None] + TIMES))
    return _log_marginal(alpha, beta) + rates.sum(axis=1)


def rvs(size: int, rng: np.random.Generator) -> dict[str, Array]:
    *nodes, chances = grid()
    cells = rng.choice(chances.size, size, p=chances)
    alpha, beta = (x[cells] * np.exp(_STEP * rng.uniform(-0.5, 0.5, size)) for x in nodes)
    return {"alpha": alpha, "beta": beta, "rate": rng.gamma(alpha[:, None] + FAILURES, 1 / (beta[:, None] + TIMES))}


def gibbs(rng: np.random.Generator, *, jacobian: bool) -> dict[str, Array]:
    """Alpha takes a Metropolis step in its logarithm. The planted bug leaves out the Jacobian of that."""

    def log_conditional(alpha: Array) -> Array:
        density = alpha * (10 * np.log(beta) + np.log(rate).sum(axis=1) - 1) - 10 * special.gammaln(alpha)
        return density + jacobian * np.log(alpha)

    (alpha, beta), kept = rng.uniform(0.3, 2, (2, _CHAINS)), []
    for _ in range(_WARM_UP + _DRAWS):
        rate = rng.gamma(alpha[:, None] + FAILURES, 1 / (beta[:, None] + TIMES))
        beta = rng.gamma(0.1 + 10 * alpha, 1 / (1 + rate.sum(axis=1)))
        proposed = alpha * np.exp(0.6 * rng.standard_normal(_CHAINS))
        accepted = np.log(rng.random(_CHAINS)) < log_conditional(proposed) - log_conditional(alpha)
        alpha = np.where(accepted, proposed, alpha)
        kept.append({"alpha": alpha, "beta": beta, "rate": rate})
    return {name: np.stack([draw[name] for draw in kept[_WARM_UP:]], axis=1) for name in kept[0]}


def case() -> Case:
    with pm.Model() as model:
        rate = pm.Gamma("rate", pm.Exponential("alpha", 1), pm.Gamma("beta", 0.1, 1), shape=10)
        pm.Poisson("failures", rate * TIMES, observed=FAILURES)
    samplers = partial(gibbs, jacobian=True), partial(gibbs, jacobian=False)
    return Case(model, ob.JointPosterior(logpdf=logpdf, rvs=rvs), "The sampler drops a Jacobian", samplers=samplers)
