"""The log-density identity: log p(parameters, data) − log p(parameters | data) is one constant."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from opbayes.checks.claim import Claim
from opbayes.checks.verdicts import IDENTITY_TOLERANCE, Verdict
from opbayes.domains import Array
from opbayes.errors import InputError
from opbayes.records import Record
from opbayes.sampling.twins import Twin

_SCORES = np.array([-6, -4, -2.5, -1, 0, 1, 2.5, 4, 6])
_JOINT_POINTS, _JOINT_REACH = 24, 4.5
_NUDGES = 1e-6 * np.array([1, 2.3, 3.7, 5.1, 7.9])
_MOST_ROUNDING = 1e-2  # beyond this the identity could hide a real error


@dataclass(frozen=True)
class Identity(Record):
    """`spread` is the range of the difference over `points`; `constant` is its value, the log marginal likelihood."""

    verdict: Verdict | Literal["skipped"]
    reason: str
    spread: float | None = None
    tolerance: float = IDENTITY_TOLERANCE
    constant: float | None = None
    points: int = 0

    def _headline(self) -> str:
        return f"Identity: {self.verdict}"


def check_identity(twins: Mapping[str, Twin], claim: Claim, evidence: float | None = None) -> Identity:
    """Hold each twin, named for messages, against the claim; and the constant against `evidence`, if given."""
    if any(twin.unknowns != set(claim.marginals) for twin in twins.values()):
        return Identity("skipped", "the identity needs the joint posterior of exactly the model's unknowns")
    if claim.joint is None and len(claim.marginals) > 1:
        return Identity("skipped", "marginal laws do not fix the joint density that the identity needs")
    points = _test_points(claim)
    results = []
    for label, twin in twins.items():
        results.append(_hold(label, twin, claim, points, evidence))
        if results[-1].verdict != "pass":
            return results[-1]
    return max(results, key=lambda result: result.spread or 0.0)


def _test_points(claim: Claim) -> dict[str, Array]:
    if claim.joint is not None and len(claim.joint) > 1:
        steps = np.outer(np.arange(_JOINT_POINTS), np.sqrt([2, 3, 5][: len(claim.joint)]))
        points = claim.joint.from_scores(_JOINT_REACH * (2 * ((steps + 0.5) % 1) - 1), any_order=True)
    else:
        points = {name: claim.quantiles(name, _SCORES) for name in claim.marginals}
    usable = np.ones(len(next(iter(points.values()))), dtype=bool)
    for name, x in points.items():  # a far quantile can round onto a bound, or underflow
        low, high = claim.marginals[name].support()
        usable &= (x > low) & (x < high) & ((np.abs(x) > 1e-150) | (low < 0))
    points = {name: x[usable] for name, x in points.items()}
    if np.isnan(claim.logpdf(points)).any():
        raise InputError("the posterior's logpdf returns NaN; state it as an opbayes distribution, which does not")
    return points


def _hold(label: str, twin: Twin, claim: Claim, points: dict[str, Array], evidence: float | None) -> Identity:
    def difference(at: dict[str, Array]) -> Array:
        return twin.log_density(at) - claim.logpdf(at)

    def place(index: int) -> str:
        return ", ".join(f"{name} = {x[index]:.6g}" for name, x in points.items())

    gaps = difference(points)
    if gaps.size < 3:
        return Identity("inconclusive", "the posterior is too narrow or too spread out for floating point")
    if not np.isfinite(gaps).all():
        where = place(int(np.argmin(np.isfinite(gaps))))
        return Identity("fail", f"only one of {label} and the posterior has a density at {where}", np.inf)
    if (where := _mass_outside(twin, claim, points)) != "":
        return Identity("fail", f"{label} has a density at {where}, which the posterior rules out", np.inf)
    constant, spread = float(np.median(gaps)), float(np.ptp(gaps))
    offset = 0.0 if evidence is None else abs(constant - evidence)
    rounding = 16 * np.spacing(np.abs(gaps))
    if max(spread, offset) > IDENTITY_TOLERANCE:
        # Moving a point by a millionth of the range changes a real error by nothing, and rounding completely.
        inward = {name: np.copysign(np.minimum(np.ptp(x), np.abs(x)), x.mean() - x) for name, x in points.items()}
        nudged = [difference({name: x + nudge * inward[name] for name, x in points.items()}) for nudge in _NUDGES]
        rounding += 10 * np.ptp([gaps, *nudged], axis=0)
    high, low = int(np.argmax(gaps - rounding)), int(np.argmin(gaps + rounding))
    typical = float(np.median(rounding))
    verdict: Verdict = "fail"
    if (gaps - rounding)[high] - (gaps + rounding)[low] > IDENTITY_TOLERANCE:
        reason = (
            f"the log densities of {label} and of the posterior differ by {gaps[high] - gaps[low]:.3g} more at "
            f"{place(high)} than at {place(low)}"
        )
    elif offset > IDENTITY_TOLERANCE + typical:
        reason = f"{label} gives the log marginal likelihood {constant:.10g}, but the posterior claims {evidence:.10g}"
    elif not typical <= _MOST_ROUNDING:
        verdict, reason = "inconclusive", f"rounding errors of {typical:.2g} in the log density could hide a fault"
    else:
        verdict, reason = "pass", f"the log densities differ by one constant, to within {spread:.1e}"
    return Identity(verdict, reason, spread, IDENTITY_TOLERANCE + 2 * float(rounding.max()), constant, gaps.size)


def _mass_outside(twin: Twin, claim: Claim, points: dict[str, Array]) -> str:
    """A point just past one of the posterior's bounds where the twin has a density, or ""."""
    centre = {name: np.median(x, keepdims=True) for name, x in points.items()}
    for name, law in claim.marginals.items():
        for bound in filter(np.isfinite, law.support()):
            outside = bound + 1e-3 * (bound - centre[name])
            if outside != bound and twin.log_density({**centre, name: outside})[0] > -np.inf:
                return f"{name} = {outside[0]:.6g}"
    return ""
