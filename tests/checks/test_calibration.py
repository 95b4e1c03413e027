from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import opbayes as ob
from opbayes.checks import calibration
from opbayes.checks.calibration import simultaneous_band
from opbayes.testing import assert_calibrated
from tests.examples import FREQUENCY, SEVERITY
from validation.faults import twins


def test_the_band_has_its_stated_coverage():
    lower, upper = simultaneous_band(200, 20, 0.05)
    counts = np.random.default_rng(0).multinomial(200, np.full(20, 0.05), size=100_000).cumsum(axis=1)[:, :-1]
    assert 0.04 < np.mean(((counts < lower) | (counts > upper)).any(axis=1)) < 0.053


def test_only_the_log_likelihood_exposes_a_model_that_ignores_its_data():
    (fault,) = (fault for fault in twins.faults() if fault.name == "The data ignored")
    with pytest.raises(AssertionError, match="The ranks of log likelihood leave their band"):
        assert_calibrated(fault.model, fits=100)


def test_an_estimated_expert_precision_is_held_fixed():
    model = FREQUENCY.replace(experts=ob.Experts([1, 2, 3]))
    assert model.simulate({"rate": 0.5}, seed=0).experts.cv.tolist() == [0.5, 0.5, 0.5]


def test_failed_fits_are_counted_and_shown():
    overflowing = SEVERITY.replace(prior=ob.Gamma(shape=0.1, scale=1), experts=None)
    result = ob.calibrate(overflowing, 30, seed=0)
    assert result.verdict == "inconclusive"
    assert len(result.failed) + len(result.ranks["tail_index"]) == 30
    assert "finite" in result.failed[0].problem


def test_too_few_fits_are_inconclusive():
    assert ob.calibrate(FREQUENCY, 5, seed=0).verdict == "inconclusive"


def test_the_result_does_not_depend_on_how_fits_are_shared_out(monkeypatch):
    alone = ob.calibrate(FREQUENCY, 24, seed=3)
    monkeypatch.setattr(calibration, "BATCH", 5)
    with ThreadPoolExecutor(3) as executor:
        assert ob.calibrate(FREQUENCY, 24, seed=3, executor=executor) == alone
