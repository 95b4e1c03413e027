"""The quick part of the study in validation/: every planted fault fails, and right models do not."""

import numpy as np
import pytest

from opbayes.testing import assert_draws_match, assert_model_matches
from tests.examples import FREQUENCY
from validation import false_alarms
from validation.faults import cases, formulas, samplers, study


@pytest.mark.parametrize("fault", study.all_faults(), ids=lambda fault: f"{fault.place}: {fault.name}")
def test_every_planted_fault_is_caught(fault):
    assert study.cross_check(fault, seed=0).verdict == "fail"


@pytest.mark.parametrize("name", ["POISSON", "PARETO", "LOGNORMAL", "TRUNCATED", "GPD", "NEGATIVE_BINOMIAL"])
def test_the_same_models_pass_without_a_fault(name):
    assert_model_matches(getattr(cases, name), formulas.rate_posterior() if name == "POISSON" else None)


def test_the_papers_sampler_is_right_once_the_misprint_is_corrected():
    law, rng = FREQUENCY.posterior["rate"], np.random.default_rng(0)
    assert_draws_match({"rate": samplers.ratio_of_uniforms(law, 40_000, rng, as_printed=False)}, {"rate": law})
    misprinted = samplers.ratio_of_uniforms(law, 200_000, rng, as_printed=True)
    assert (misprinted.mean(), misprinted.std()) == pytest.approx((0.614, 0.113), abs=0.002)


@pytest.mark.slow
def test_right_models_do_not_fail():
    trials = false_alarms.run_trials(20, seed=0, workers=1)
    verdicts = [trial.verdict for trial in trials]
    assert "fail" not in verdicts, false_alarms.report_trials(trials)
    # At a rate of 1%, this is exceeded 1 time in 1,000.
    assert verdicts.count("inconclusive") <= 2, false_alarms.report_trials(trials)
