"""Refits and calibration against PyMC's sampler and simuk, and the cross-check on a million losses."""

import contextlib
import io
import logging
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

import opbayes as ob
from opbayes.sampling.diagnostics import convergence
from opbayes.testing import assert_calibrated, assert_draws_match, assert_model_matches
from validation.bench.plain_script import SAMPLE, state
from validation.bench.rows import Row, best_time, require, timed

PAPER = Path(__file__).parents[2] / "models" / "paper.toml"
FITS = 200


def rows() -> list[Row]:
    logging.disable(logging.WARNING)
    model = ob.load_model(PAPER).cells["example"].frequency
    return [refit(model), many_losses(), calibration(model)]


def refit(model: Any) -> Row:
    import pymc as pm

    def seconds_per_effective_draw(sample: Any) -> float:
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


def calibration(model: Any) -> Row:
    import simuk

    ours = timed(lambda: assert_calibrated(model, FITS))
    sbc = simuk.SBC(state(model), num_simulations=FITS, sample_kwargs={"progressbar": False}, seed=0)
    with contextlib.redirect_stderr(io.StringIO()):
        theirs = timed(sbc.run_simulations)
    ranks = np.ravel(sbc.simulations["prior_sbc"]["rate"])
    require(stats.kstest(ranks / ranks.max(), "uniform").pvalue > 1e-4, "simuk's ranks")
    return Row(
        f"Calibration, per fit, over {FITS} fits", "simuk", ours / FITS, theirs / FITS, 50, "each at its defaults"
    )


def many_losses() -> Row:
    def check(losses: Any) -> None:
        assert_model_matches(ob.ParetoSeverity(ob.Gamma(shape=4, scale=0.5), losses, threshold=1))

    losses = 1 + np.random.default_rng(0).pareto(1.5, 10**6)
    thousand, million = (best_time(partial(check, losses[:size]), 4) for size in (1000, 10**6))
    return Row("Cross-check of a million losses", "the same on 1,000", million, thousand, 1 / 3)
