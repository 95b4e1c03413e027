"""The log-density identity: log p(parameters, data) − log p(parameters | data) is one constant."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np

from opbayes.checks.claims import Claim, ClaimedLaw, Stated, read_laws
from opbayes.domains import Array
from opbayes.errors import InputError, Unreadable
from opbayes.messages import listed
from opbayes.records import Record
from opbayes.sampling.elements import Variables
from opbayes.sampling.reader import TwinReader
from opbayes.sampling.twins import Twin
from opbayes.verdicts import IDENTITY_TOLERANCE, NAMED, Verdict

_LogDensity = Callable[[Mapping[str, Array]], Array]

_NUDGES = 1e-6 * np.array([1, 2.3, 3.7, 5.1, 7.9])
_MOST_ROUNDING = 1e-2  # beyond this the identity could hide a real error
_NEGLIGIBLE = -25.0  # a log probability that a table may give as zero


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


@dataclass(frozen=True)
class Tie:
    """A twin, named for messages; the joint law of its free variables; and the constant between them, if known."""

    label: str
    twin: Twin
    law: Stated
    constant: float | None = None


def check_ties(ties: Sequence[Tie], independent: bool = False) -> Identity:
    """The first tie that does not hold, or else the one that holds least closely."""
    results = []
    for tie in ties:
        variables = tie.twin.variables
        claim = Claim.of(read_laws(tie.law), variables)
        check = partial(check_identity, tie.label, tie.twin, variables, claim, independent, tie.constant)
        results.append(_quick_pass(tie.twin, check) or check())
        if results[-1].verdict != "pass":
            return results[-1]
    return max(results, key=lambda result: result.spread or 0.0)


def _quick_pass(twin: Twin, check: Callable[[_LogDensity], Identity]) -> Identity | None:
    """A pass on the graph as it stands, which saves stabilising it. All else is for PyTensor's interpreter to judge."""

    def log_density(points: Mapping[str, Array]) -> Array:
        if not ((found := TwinReader(twin).joint(points)) < np.inf).all():
            raise Unreadable("the twin's log density is not a number at every point")
        return found

    with suppress(InputError):
        if type(twin) is Twin and (found := check(log_density)).verdict == "pass":
            return found if (found.spread or 0) <= IDENTITY_TOLERANCE / 10 else None
    return None


def check_identity(
    label: str,
    twin: Twin,
    variables: Variables,
    claim: Claim,
    independent: bool,
    constant: float | None = None,
    log_density: _LogDensity | None = None,
) -> Identity:
    """A product of separate entries can pass. It can fail only if it is claimed to be the joint law."""
    unknowns = [element for name in twin.unknowns for element in variables.elements(name)]
    if not (entries := claim.covering(unknowns)):
        named = set(claim.elements)
        missing = listed((element.label for element in unknowns if element not in named), NAMED)
        cause = f"no law is given for {missing}" if missing else "the laws overlap"
        return Identity("skipped", f"it needs the joint law of all the model's unknowns, and {cause}")
    entry = claim.joined(entries).entries[0]
    result = _Difference(label, log_density or twin.log_density, twin.unknowns, variables, entry).judge(constant)
    if len(entries) > 1 and not independent and result.verdict != "pass":
        return Identity(
            "skipped",
            "the product of the laws is not the model's posterior, as happens when variables are dependent; "
            "give their joint law, or claim the product with independent=True",
        )
    return result


class _Difference:
    """The twin's log density less the claimed one."""

    def __init__(
        self, label: str, joint: _LogDensity, unknowns: list[str], variables: Variables, entry: ClaimedLaw
    ) -> None:
        self._label, self._log_density, self._law, self._elements = label, joint, entry.law, entry.elements
        column = {element: number for number, element in enumerate(entry.elements)}
        self._columns = {
            name: np.array([column[e] for e in variables.elements(name)], dtype=int).reshape(variables.shapes[name])
            for name in unknowns
        }

    def judge(self, evidence: float | None) -> Identity:
        points, label = self._law.test_points(np.random.default_rng(0)), self._label
        if not len(points):
            return Identity("inconclusive", "the posterior is too narrow or too spread out for floating point")
        if np.isnan(claimed := self._law.logpdf(points)).any():
            raise InputError("the posterior's logpdf returns NaN; state it as an opbayes distribution, which does not")
        gaps = self._gaps(points)
        if not (finite := np.isfinite(gaps)).all():
            columns = self._culprits(points[np.argmax(finite)], points[np.argmin(finite)])
            where = self._place(points[np.argmin(finite)], columns)
            return Identity("fail", f"only one of {label} and the posterior has a density at {where}", np.inf)
        constant, spread = float(np.median(gaps)), float(np.ptp(gaps))
        if where := self._mass_outside(points, points[np.argsort(claimed)[len(points) * 3 // 4]]):
            return Identity("fail", f"{label} has a density at {where}, which the posterior rules out", np.inf)
        offset = 0.0 if evidence is None else abs(constant - evidence)
        rounding = 16 * np.spacing(np.abs(gaps))
        if max(spread, offset) > IDENTITY_TOLERANCE:
            # Moving a point by a millionth of the range changes a real error by nothing, and rounding completely.
            inward = self._law.inward(points)
            nudged = np.array([self._gaps(points + nudge * inward) for nudge in _NUDGES])
            rounding += 10 * np.ptp([gaps, *np.where(np.isfinite(nudged), nudged, gaps)], axis=0)
        high, low = int(np.argmax(gaps - rounding)), int(np.argmin(gaps + rounding))
        typical = float(np.median(rounding))
        verdict: Verdict = "fail"
        if (gaps - rounding)[high] - (gaps + rounding)[low] > IDENTITY_TOLERANCE:
            columns = self._culprits(points[low], points[high])
            reason = (
                f"the log densities of {label} and of the posterior differ by {gaps[high] - gaps[low]:.3g} more at "
                f"{self._place(points[high], columns)} than at {self._place(points[low], columns)}"
            )
        elif offset > IDENTITY_TOLERANCE + typical:
            reason = (
                f"{label} gives the log marginal likelihood {constant:.10g}, but the posterior claims {evidence:.10g}"
            )
        elif not typical <= _MOST_ROUNDING:
            verdict, reason = "inconclusive", f"rounding errors of {typical:.2g} in the log density could hide a fault"
        else:
            verdict, reason = "pass", f"the log densities differ by one constant, to within {spread:.1e}"
        return Identity(verdict, reason, spread, IDENTITY_TOLERANCE + 2 * float(rounding.max()), constant, gaps.size)

    def _joint(self, points: Array) -> Array:
        return self._log_density({name: points[:, columns] for name, columns in self._columns.items()})

    def _gaps(self, points: Array) -> Array:
        with np.errstate(invalid="ignore"):
            return self._joint(points) - self._law.logpdf(points)

    def _mass_outside(self, points: Array, centre: Array) -> str:
        """A place just past one of the posterior's bounds where the twin has a density, or ""."""
        for column, value in self._law.beyond(points):
            point, marginal = centre.copy(), self._law.marginals[column]
            point[column], floor = value, -np.inf
            if marginal and marginal.discrete:
                floor = self._joint(centre[None])[0] - marginal.log_density(centre[column]) + _NEGLIGIBLE
            with suppress(InputError):  # the model indexes an array by this value, and cannot
                if self._joint(point[None])[0] > floor:
                    return f"{self._elements[column].label} = {value:.6g}"
        return ""

    def _culprits(self, point: Array, other: Array) -> list[int]:
        """Among many elements, the few that move the difference most on their own."""
        if point.size <= NAMED:
            return list(range(point.size))
        with np.errstate(invalid="ignore"):
            moves = np.abs(self._gaps(self._law.swapped(point, other)) - self._gaps(point[None]))
        moves = np.nan_to_num(moves, nan=0)
        return [int(column) for column in np.argsort(-moves)[:NAMED] if moves[column] >= moves.max() / 20]

    def _place(self, point: Array, columns: list[int]) -> str:
        place = ", ".join(f"{self._elements[column].label} = {point[column]:.6g}" for column in columns)
        return place if len(columns) == point.size else f"{place}, …"
