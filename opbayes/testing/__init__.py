"""Assertions for test suites that hold MCMC against an analytic posterior.

A posterior is an opbayes `Posterior` or `JointPosterior`, or maps names to opbayes or frozen SciPy distributions. Each
assertion fails a right model with a probability of at most `false_alarm`, for any seed, and an inconclusive check
fails too. The seed is fixed by default, so that a suite is repeatable.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, TypeVar

from opbayes.checks.calibration import Calibration, calibrate
from opbayes.checks.claims import Stated
from opbayes.checks.cross_check import CrossCheck, cross_check
from opbayes.checks.simulator import Simulator
from opbayes.models import Model
from opbayes.testing.family import assert_family
from opbayes.verdicts import FALSE_ALARM

if TYPE_CHECKING:
    import pymc as pm

__all__ = ["assert_calibrated", "assert_draws_match", "assert_family", "assert_model_matches"]

_Check = TypeVar("_Check", CrossCheck, Calibration)


def assert_model_matches(
    model: Model | pm.Model,
    posterior: Stated | None = None,
    *,
    draws: int | None = None,
    seed: int = 0,
    false_alarm: float = FALSE_ALARM,
    independent: bool = False,
) -> CrossCheck:
    """Assert that a `pm.Model` has this posterior, or that an opbayes model has its own, by identity and by sampling.

    Separate entries are claims about marginals, unless `independent` claims their product as the joint law.
    """
    __tracebackhide__ = True
    return _require_pass(
        cross_check(
            model, posterior=posterior, draws=draws, seed=seed, false_alarm=false_alarm, independent=independent
        )
    )


def assert_draws_match(
    draws: object, posterior: Stated, *, false_alarm: float = FALSE_ALARM, independent: bool = False
) -> CrossCheck:
    """Assert that draws follow this posterior. They are an ArviZ container, or (chain, draw, ...) arrays by name."""
    __tracebackhide__ = True
    return _require_pass(
        cross_check(None, posterior=posterior, draws=draws, false_alarm=false_alarm, independent=independent)
    )


def assert_calibrated(
    model: Model | pm.Model | Simulator, fits: int = 200, *, seed: int = 0, false_alarm: float = FALSE_ALARM
) -> Calibration:
    """Assert that an opbayes model, a generative `pm.Model` or a `Simulator` passes simulation-based calibration."""
    __tracebackhide__ = True
    return _require_pass(calibrate(model, fits, seed=seed, false_alarm=false_alarm))


def _require_pass(check: _Check) -> _Check:
    __tracebackhide__ = True
    if check.verdict != "pass":
        raise AssertionError(str(check))
    return check
