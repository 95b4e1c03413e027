"""Verdicts, and the thresholds behind them. Results and reports print the thresholds from here."""

from collections.abc import Iterable
from typing import Literal

Verdict = Literal["pass", "fail", "inconclusive"]

FALSE_ALARM = 1e-3
"""The chance that a run of right models fails, however many it holds."""

SAFETY_FACTOR = 10
"""Tests on draws spend only this fraction of their share, because standard errors are themselves estimates."""

IDENTITY_TOLERANCE = 1e-6
MAX_RHAT = 1.01
MIN_ESS = 400
MAX_DIVERGENCES = 0
POWER = 0.9
"""An error is called detectable if it would fail the check with at least this probability."""

NAMED = 5
"""A message names at most this many elements, the worst first."""

THRESHOLDS = {
    "false_alarm": FALSE_ALARM,
    "safety_factor": SAFETY_FACTOR,
    "identity_tolerance": IDENTITY_TOLERANCE,
    "max_rhat": MAX_RHAT,
    "min_ess": MIN_ESS,
    "max_divergences": MAX_DIVERGENCES,
    "power": POWER,
}


def worst(verdicts: Iterable[str]) -> Verdict:
    seen = set(verdicts)
    return "fail" if "fail" in seen else "inconclusive" if "inconclusive" in seen else "pass"
