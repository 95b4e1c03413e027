"""Conjugate pairs."""

import numpy as np
import pymc as pm
from scipy import stats

from validation.gallery.case import Case


def coin() -> Case:
    with pm.Model() as model:
        p = pm.Beta("p", 2, 2, initval=0.3)
        pm.Deterministic("odds", p / (1 - p))
        pm.Binomial("heads", n=10, p=p, observed=7)
    right = {"p": stats.beta(9, 5), "odds": stats.betaprime(9, 5)}
    return Case(model, right, "A shape off by 0.1%", right | {"p": stats.beta(9.009, 5)})


def groups() -> Case:
    rng = np.random.default_rng(0)
    exposures = rng.uniform(1, 5, 40)
    counts = rng.poisson(2 * exposures)
    with pm.Model(coords={"branch": [f"branch {number}" for number in range(101, 141)]}) as model:
        pm.Poisson("counts", pm.Gamma("rate", 3, 1.5, dims="branch") * exposures, observed=counts)
    scales = 1 / (1.5 + exposures)
    slipped = scales * np.where(np.arange(40) == 26, 1.001, 1)
    right, wrong = ({"rate": stats.gamma(3 + counts, scale=scale)} for scale in (scales, slipped))
    return Case(model, right, "One group's scale off by 0.1%", wrong)


def normal() -> Case:
    y = np.random.default_rng(0).normal(3, 2, 25)
    centre, weight, shape, scale, n = 1.0, 0.5, 3.0, 4.0, y.size
    with pm.Model() as model:
        var = pm.InverseGamma("var", shape, scale)
        pm.Normal("y", pm.Normal("mu", centre, (var / weight) ** 0.5), var**0.5, observed=y)
    mean = (weight * centre + y.sum()) / (weight + n)
    squares = n * y.var() + weight * n / (weight + n) * (y.mean() - centre) ** 2
    right, wrong = (
        {("mu", "var"): stats.normal_inverse_gamma(mean, weight + n, shape + count / 2, scale + squares / 2)}
        for count in (n, n - 1)
    )
    return Case(model, right, "n − 1 for n", wrong)


def shares() -> Case:
    prior, counts = np.array([1, 0.5, 2, 1]), np.array([30, 2, 11, 57])
    with pm.Model() as model:
        pm.Multinomial("counts", counts.sum(), pm.Dirichlet("share", prior), observed=counts)
    right, wrong = ({"share": stats.dirichlet((prior + counts) * [1, slip, 1, 1])} for slip in (1, 1.001))
    return Case(model, right, "One concentration off by 0.1%", wrong)


def uniform() -> Case:
    y = np.random.default_rng(0).uniform(0, 7, 12)
    with pm.Model() as model:
        pm.Uniform("y", 0, pm.Pareto("bound", alpha=3, m=1), observed=y)
    right, wrong = ({"bound": stats.pareto(3 + y.size, scale=y.max() * slip)} for slip in (1, 1.001))
    return Case(model, right, "The lower end off by 0.1%", wrong)
