"""The tail study against sampling each candidate and scoring it with ArviZ."""

import logging
import time
import warnings

import numpy as np

import opbayes as ob
from validation.bench.rows import Row, require


def _cell() -> ob.Cell:
    """On 2,000 synthetic losses."""
    losses = 1 + 1.5 * np.random.default_rng(0).pareto(1.6, 2000)
    frequency = ob.PoissonFrequency(ob.Gamma(shape=4, scale=50), [200] * 10)
    return ob.Cell(frequency, ob.ParetoSeverity(ob.Gamma(shape=4, scale=0.5), losses, threshold=1))


def _sample_and_score(model: ob.Severity) -> float:
    """The posterior mean of the main parameter. The peer computes no VaR."""
    import arviz as az
    import pymc as pm

    with model.to_pymc():
        draws = pm.sample(cores=1, chains=2, progressbar=False, random_seed=0)
        pm.compute_log_likelihood(draws, var_names=["losses"], progressbar=False)
    az.loo(draws, var_name="losses")
    return float(draws.posterior[model.parameter].mean())


def rows() -> list[Row]:
    logging.getLogger("pymc").setLevel(logging.CRITICAL)
    seconds = []
    with warnings.catch_warnings(action="ignore"):
        for _ in range(3):
            start = time.process_time()
            study = ob.study_tail(_cell())
            seconds.append(time.process_time() - start)
        require(len(study.candidates) == 18 and all(one.var for one in study.candidates), "the study's candidates")
        start = time.process_time()
        means = [_sample_and_score(one.model.tail) for one in study.candidates]
        theirs = time.process_time() - start
        for one, mean in zip(study.candidates, means, strict=True):
            law = one.model.posterior[one.model.parameter]
            require(abs(mean - law.mean()) < 0.5 * law.std(), f"the sampled mean of the {one.family}")
    work = "The tail study of 2,000 losses: 18 candidates with their VaRs"
    return [Row(work, "`pm.sample` and `az.loo` on each", min(seconds), theirs, 50, "processor time")]
