"""Assertions for test suites that hold MCMC against an analytic posterior.

A posterior is an opbayes `Posterior`, or maps parameter names to opbayes or frozen SciPy distributions. Each
assertion fails a right model with a probability of at most `false_alarm`, for any seed, and an inconclusive check
fails too. The seed is fixed by default, so that a suite is repeatable.
"""

from collections.abc import Mapping
from typing import Any

from opbayes.checks.calibration import Calibration, calibrate
from opbayes.checks.cross_check import DRAWS, CrossCheck, cross_check
from opbayes.checks.verdicts import FALSE_ALARM
from opbayes.models import Model

__all__ = ["assert_calibrated", "assert_draws_match", "assert_model_matches"]


def assert_model_matches(
    model: Any,
    posterior: Mapping[str, Any] | None = None,
    *,
    draws: int = DRAWS,
    seed: int = 0,
    false_alarm: float = FALSE_ALARM,
) -> CrossCheck:
    """Assert that a `pm.Model` has this posterior, or that an opbayes model has its own, by identity and by NUTS."""
    __tracebackhide__ = True
    return _require_pass(cross_check(model, posterior=posterior, draws=draws, seed=seed, false_alarm=false_alarm))


def assert_draws_match(draws: Any, posterior: Mapping[str, Any], *, false_alarm: float = FALSE_ALARM) -> CrossCheck:
    """Assert that draws follow this posterior. They are an ArviZ container, or (chain, draw) arrays by name."""
    __tracebackhide__ = True
    return _require_pass(cross_check(None, posterior=posterior, draws=draws, false_alarm=false_alarm))


def assert_calibrated(model: Model, fits: int = 200, *, seed: int = 0, false_alarm: float = FALSE_ALARM) -> Calibration:
    """Assert that an opbayes model passes simulation-based calibration."""
    __tracebackhide__ = True
    result = calibrate(model, fits, seed=seed, false_alarm=false_alarm)
    if result.verdict != "pass":
        raise AssertionError(f"Calibration: {result.verdict}. {result.reason}\n{result.to_pandas().to_string()}")
    return result


def _require_pass(check: CrossCheck) -> CrossCheck:
    __tracebackhide__ = True
    if check.verdict != "pass":
        raise AssertionError(str(check))
    return check
