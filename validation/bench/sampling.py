"""Refits and calibration against PyMC's sampler and simuk, and the cross-check on a million losses."""

import contextlib
import io
import logging
from collections.abc import Callable
from functools import partial
from pathlib import Path

import arviz as az
import numpy as np
import pymc as pm
from scipy import stats

import opbayes as ob
from opbayes.domains import Array
from opbayes.models import Model
from opbayes.sampling.diagnostics import convergence
from opbayes.testing import assert_calibrated, assert_draws_match, assert_model_matches
from validation.bench.plain_script import SAMPLE, state
from validation.bench.rows import Row, best_time, require, timed
from validation.gallery.linear import regression

PAPER = Path(__file__).parents[2] / "models" / "paper.toml"
FITS = 200


def rows() -> list[Row]:
    logging.disable(logging.WARNING)
    model = ob.load_model(PAPER).cells["example"].frequency
    assert isinstance(model, ob.PoissonFrequency)
    return [
        refit(model),
        many_losses(),
        calibration("Calibration", model, state(model), 50),
        calibration("Calibration of a regression", regression(known=False), regression(known=False), 30, 20),
    ]


def refit(model: ob.PoissonFrequency) -> Row:
    def seconds_per_effective_draw(sample: Callable[[Model, int], az.InferenceData]) -> float:
        costs = []
        for count in range(4):  # the first run compiles; the best of the others counts
            updated, found = model.update(counts=[count]), []
            seconds = timed(lambda: found.append(sample(updated, count)))  # noqa: B023
            assert_draws_match(found[0], updated.posterior)
            costs.append(seconds / convergence(found[0].posterior["rate"].to_numpy())[1])
        return min(costs[1:])

    ours = seconds_per_effective_draw(lambda m, seed: m.sample(draws=1000, chains=4, seed=seed))
    theirs = seconds_per_effective_draw(lambda m, seed: pm.sample(model=state(m), random_seed=seed, **SAMPLE))
    return Row("Refit on new data, 4 × 1,000 draws, per effective draw", "`pm.sample`", ours, theirs, 20)


def calibration(work: str, model: Model | pm.Model, stated: pm.Model, target: float, peer_fits: int = FITS) -> Row:
    import simuk

    ours = timed(lambda: assert_calibrated(model, FITS))
    sbc = simuk.SBC(stated, num_simulations=peer_fits, sample_kwargs={"progressbar": False}, seed=0)
    with contextlib.redirect_stderr(io.StringIO()):
        theirs = timed(sbc.run_simulations)
    for name, ranks in sbc.simulations["prior_sbc"].data_vars.items():
        first = ranks.to_numpy().reshape(peer_fits, -1)[:, 0]
        require(stats.kstest(first / first.max(), "uniform").pvalue > 1e-4, f"simuk's ranks of {name}")
    return Row(f"{work}, per fit", "simuk", ours / FITS, theirs / peer_fits, target, f"{FITS} fits, and {peer_fits}")


def many_losses() -> Row:
    def check(losses: Array) -> None:
        assert_model_matches(ob.ParetoSeverity(ob.Gamma(shape=4, scale=0.5), losses, threshold=1))

    losses = 1 + np.random.default_rng(0).pareto(1.5, 10**6)
    thousand, million = (best_time(partial(check, losses[:size]), 4) for size in (1000, 10**6))
    return Row("Cross-check of a million losses", "the same on 1,000", million, thousand, 1 / 3)
