"""The log-density identity: log p(parameters, data) − log p(parameters | data) is one constant."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np

from opbayes.checks.claims import Claim, ClaimedLaw, Stated, read_laws
from opbayes.distributions.frames import link_of
from opbayes.domains import Array
from opbayes.errors import InputError, Unreadable
from opbayes.industry.hierarchy import Hierarchy
from opbayes.messages import listed
from opbayes.models.twin import TwinInputs
from opbayes.records import Record
from opbayes.sampling.elements import Variables
from opbayes.sampling.industry import PEERS
from opbayes.sampling.reader import TwinReader
from opbayes.sampling.twins import ScalarTwin, Twin
from opbayes.verdicts import IDENTITY_TOLERANCE, NAMED, Verdict

_LogDensity = Callable[[Mapping[str, Array]], Array]

_NUDGES = 1e-6 * np.array([1, 2.3, 3.7, 5.1, 7.9])
_MOST_ROUNDING = 1e-2  # beyond this the identity could hide a real error
_NEGLIGIBLE = -25.0  # a log probability that a table may give as zero

_FARTHEST = 3.0  # in normal scores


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


def check_twins(
    twins: Mapping[str, Twin], posterior: Stated, constant: float | None = None, independent: bool = False
) -> Identity:
    """The first identity that does not hold, or else the one that holds least closely.

    The twins go by their names in messages. `constant` is the one between them and the posterior, if it is known.
    """
    results = []
    for label, twin in twins.items():
        variables = twin.variables
        claim = Claim.of(read_laws(posterior), variables)
        check = partial(check_identity, label, twin, variables, claim, independent, constant)
        results.append(_quick_pass(twin, check) or check())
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


@dataclass(frozen=True, kw_only=True)
class Reduced(ScalarTwin):
    """A twin's density over the posterior's unknowns alone, without an industry's variables or a common error.

    By Bayes' rule, p(unknowns, data) = p(unknowns, latent, data) / p(latent | unknowns, data) at any latent values.
    The twin gives the numerator, and the formulas the denominator. Each point takes other latent values, so the
    identity holds only if the two agree on the joint law of all the variables.
    """

    whole: Twin
    statement: TwinInputs

    @classmethod
    def from_twin(cls, twin: Twin, statement: TwinInputs) -> Twin:
        if statement.restated or twin.names.keys() == statement.priors.keys():
            return twin
        names = {name: twin.names[name] for name in statement.priors}
        return cls(twin.program, twin.numbers, names, whole=twin, statement=statement)

    def log_density(self, points: Mapping[str, Array]) -> Array:
        statement = self.statement
        rng, latent, inside = np.random.default_rng(0), dict[str, Array](), {}
        for name, prior in statement.priors.items():  # past a bound the twin must have no density, at any latent values
            low, high = prior.support()
            inside[name] = np.where((points[name] >= low) & (points[name] <= high), points[name], prior.median())
        conditional = np.zeros(inside[statement.main].size)
        if statement.industry:
            with_peers = PEERS in self.whole.names
            latent, conditional = _industry(statement.industry.hierarchy, inside[statement.main], with_peers, rng)
        for term in statement.terms:
            if self.whole.names.keys() & term.twin("stated").latent:
                values, density = term.latent(inside, rng)
                latent, conditional = latent | values, conditional + density
        return self.whole.log_density({**points, **latent}) - conditional


def _industry(
    hierarchy: Hierarchy, x: Array, with_peers: bool, rng: np.random.Generator
) -> tuple[dict[str, Array], Array]:
    """Values of the industry's variables for each value of the bank's parameter, and their log density given it."""
    peers, link = hierarchy.peers, link_of(x, hierarchy.peers.positive)
    mean_link, spread = hierarchy.near(link, rng.uniform(-_FARTHEST, _FARTHEST, (2, x.size)))
    mean = np.exp(mean_link) if peers.positive else mean_link
    # Normalised by an integral of its own, so that the prior's table is put to the test too.
    density = hierarchy.log_joint(mean_link, spread) + peers.log_population(link, mean_link, spread)
    density -= hierarchy.log_predictive(link) + (mean_link if peers.positive else 0)
    values = dict(zip(hierarchy.priors, (mean, spread), strict=True))
    if with_peers:
        centres, spreads = peers.own_laws(mean[:, None], spread[:, None])
        steps = rng.uniform(-_FARTHEST, _FARTHEST, centres.shape)
        if peers.positive:
            values[PEERS] = centres * np.exp(steps * np.minimum(spreads, 1))
            ratios = np.log(values[PEERS]), np.log(centres)
            density += (peers.log_population(*ratios, spreads) - ratios[0]).sum(axis=1)
        else:
            values[PEERS] = centres + steps * spreads
            density += peers.log_population(values[PEERS], centres, spreads).sum(axis=1)
    return values, density
