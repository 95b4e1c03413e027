"""Cells for the tests of capital, each with its statement for the oracle."""

import numpy as np
from scipy import stats

from opbayes.distributions import GIG, Gamma, Normal
from opbayes.models import GPDSeverity, LognormalSeverity, NegativeBinomialFrequency, ParetoSeverity, PoissonFrequency
from opbayes.models.cell import Cell
from tests.capital import oracle

ANY = Gamma(shape=2, scale=1)
POISSON = PoissonFrequency(ANY)
NEGATIVE_BINOMIAL = NegativeBinomialFrequency(ANY, dispersion=1)
LOGNORMAL = LognormalSeverity(Normal(mean=0, sd=1), sigma=2)


def gamma(mean, cv):
    return Gamma(shape=cv**-2, scale=mean * cv**2)


def lognormal(rate, sigma, mu=0.0):
    """An annual loss with known parameters."""
    return Cell(POISSON, LOGNORMAL).annual_loss(fixed={"rate": rate, "mu": mu, "sigma": sigma})


def from_reference(case):
    def gig(law):
        return GIG(nu=law["nu"], omega=law["omega"], phi=law["phi"]).truncate(low=law.get("low"))

    if "tail_index" in case:
        severity = ParetoSeverity(gig(case["tail_index"]), threshold=case["threshold"])
    else:
        severity = LognormalSeverity(Normal(mean=case["mu"]["mean"], sd=case["mu"]["sd"]), sigma=case["sigma"])
    return Cell(PoissonFrequency(gig(case["rate"])), severity)


def draws(cell, rng, shape=(4, 5000)):
    return cell.frequency.posterior.rvs(shape, rng), cell.severity.posterior.rvs(shape, rng)


def random_case(rng, uncertain, node_step=0.15):
    """An annual loss from the range that opbayes promises, a level, and the same cell for the oracle."""
    rate, unit = 10 ** rng.uniform(-3, 5), 10 ** rng.uniform(-6, 9)
    level = 1 - 10 ** rng.uniform(-4, min(-1, np.log10(rate) - 0.05))
    rate_cv, spread = 10 ** rng.uniform(-1.5, 0), 10 ** rng.uniform(-2, -0.5)
    frequency, fixed = PoissonFrequency(gamma(rate, rate_cv)), {}
    pgf = oracle.gamma_poisson(rate_cv**-2, rate * rate_cv**2)
    if not uncertain and rng.random() < 0.3:
        frequency, fixed = NEGATIVE_BINOMIAL, {"rate": rate, "dispersion": rate_cv**-2}
    elif not uncertain:
        fixed, pgf = {"rate": rate}, oracle.poisson(rate)
    family, threshold = rng.choice(["lognormal", "pareto", "gpd"]), unit * rng.choice([0, 0.3])
    centre, sigma = 0.5 * 20 ** rng.random(), rng.uniform(0.2, 3.5)
    prior, law = gamma(centre, spread), stats.gamma(spread**-2, scale=centre * spread**2)
    if family == "lognormal":
        centre = np.log(unit)
        severity, law = LognormalSeverity(Normal(mean=centre, sd=spread), sigma=sigma), stats.norm(centre, spread)
    else:
        severity = GPDSeverity(prior, scale=unit, threshold=threshold)
        severity = ParetoSeverity(prior, threshold=unit) if family == "pareto" else severity
    make = {
        "lognormal": lambda mu: stats.lognorm(sigma, scale=np.exp(mu)),
        "pareto": lambda index: stats.pareto(index, scale=unit),
        "gpd": lambda index: stats.genpareto(1 / index, loc=threshold, scale=unit),
    }[family]
    fixed |= {} if uncertain else {severity.parameter: centre}
    severities = oracle.mixture(law, make, node_step) if uncertain else [(1.0, make(centre))]
    return Cell(frequency, severity).annual_loss(fixed=fixed), level, (pgf, severities)
