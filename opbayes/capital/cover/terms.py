"""The terms of a cap and of insurance, and the rules for them."""

from __future__ import annotations

import math
import reprlib
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from opbayes import domains
from opbayes.domains import Array
from opbayes.errors import InputError


class RecordedLosses(Protocol):
    @property
    def threshold(self) -> float: ...

    @property
    def losses(self) -> Array: ...


@dataclass(frozen=True, kw_only=True)
class Insurance:
    """Pays min((loss − deductible)⁺, limit) on each loss, after any cap.

    limit: the width of the layer, and not its top. None for no limit.
    probability: that a claim is paid, independently from loss to loss.
    annual_limit: the most that is paid in a year. None for no limit.
    """

    deductible: float = 0.0
    limit: float | None = None
    probability: float = 1.0
    annual_limit: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "deductible", domains.non_negative("deductible", self.deductible))
        for name in ("limit", "annual_limit"):
            given = getattr(self, name)
            object.__setattr__(self, name, None if _unlimited(given) else domains.non_negative(name, given))
        if not 0 <= (chance := domains.finite("probability", self.probability)) <= 1:
            raise InputError(f"probability must lie between 0 and 1, not {chance:g}; write 90% as 0.9")
        object.__setattr__(self, "probability", chance)


def checked_cover(cap: object, insurance: object, severity: RecordedLosses | None) -> float | None:
    """The cap as a number, or None for none. Raises where the cap or the insurance does not fit the severity."""
    if not isinstance(insurance, Insurance | None):
        raise InputError(f"insurance must be an Insurance(deductible=..., limit=...), not {reprlib.repr(insurance)}")
    if _unlimited(cap):
        return None
    number = domains.positive("cap", cap)
    if severity is not None and number < severity.threshold:
        raise InputError(
            f"cap must be at least the threshold {severity.threshold:.15g}, where the losses start, not {number:.15g}; "
            "raise it, and give both in the same unit"
        )
    return number


def cap_warning(cap: float | None, severity: RecordedLosses | None) -> str:
    """Empty unless a loss above the cap has been seen."""
    if cap is None or severity is None or not (above := np.count_nonzero(severity.losses > cap)):
        return ""
    seen = "an observed loss, of" if above == 1 else f"{above} observed losses, the largest of"
    return (
        f"The cap of {cap:.6g} is below {seen} {severity.losses.max():.6g}. Unless such a loss can no longer happen, "
        "the capital is too low: raise the cap."
    )


def _unlimited(value: object) -> bool:
    return value is None or (isinstance(value, float) and value == math.inf)
