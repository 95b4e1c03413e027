"""Each model of the gallery passes when right, and fails when subtly wrong. False alarms: 1e-3 a model."""

import numpy as np
import pytest

from validation.gallery import CASES, discrete, pumps

STEPPED = (discrete.unknown_size, discrete.mixture_labels, discrete.change_point)  # their steps compile for seconds
MARGINAL = ("Its coefficients alone, a multivariate t", "A Kalman filter's last state")


@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=[pytest.mark.slow] * (case in (*STEPPED, pumps.case))) for name, case in CASES.items()],
)
def test_right_passes_and_wrong_fails(name):
    right, wrong = CASES[name]().check(seed=0, draws=None if name in MARGINAL else 2500)
    assert (right.verdict, right.identity.verdict) == ("pass", "skipped" if name in MARGINAL else "pass"), str(right)
    assert wrong.verdict == "fail", str(wrong)
    assert wrong.to_dict()["verdict"] == "fail"


def test_the_pumps_posterior_has_the_published_means():
    """Those of the BUGS examples, recomputed to six digits by an independent quadrature."""
    alpha, beta, chances = pumps.grid()
    first, last = ((alpha + pumps.FAILURES[i]) / (beta + pumps.TIMES[i]) for i in (0, 9))
    means = np.array([alpha, beta, first, last]) @ chances
    assert means == pytest.approx([0.697169, 0.926807, 0.05982, 1.98983], rel=1e-4)
