"""Everything that is printed of a posterior, and capital's view of it, against the twin's density."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping

import numpy as np

from opbayes.audit import TOLERANCE, Covered, Held
from opbayes.capital.nodes import Nodes
from opbayes.capital.parameters import Parameters
from opbayes.checks.figures import importance, one_unknown, several_unknowns
from opbayes.checks.figures.importance import Gap
from opbayes.checks.figures.one_unknown import hold_closed_form
from opbayes.checks.figures.printed import EVIDENCE, Printed
from opbayes.checks.figures.weighted_points import hold_weighted_points
from opbayes.domains import Array
from opbayes.inference import Posterior
from opbayes.inference.posterior import factors
from opbayes.models import Model
from opbayes.records import Json
from opbayes.sampling.reader import Points, TwinReader

_PLANNED_POINTS = {1: 1500, 2: 20_000, 3: 40_000}

_MOST_TERMS = 3e6  # points × observations that the twin is asked for
_FEWEST_TIES, _MOST_TIES = 32, 512
_NEGLIGIBLE = 1e-6


def capital_nodes(model: Model) -> list[Nodes]:
    """Capital's own objects for the model's parameters."""
    fitted = model.for_capital()
    groups = [[one for one in model.parameters if one.name in part] for part in factors(model.solution.posterior)]
    return [Parameters.of(fitted, group, {}, None) for group in groups]


def hold_posterior(model: Model, record: Json | None, false_alarm: float, rng: np.random.Generator) -> Iterator[Held]:
    """Independent parts, as of a splice, are taken one at a time, with the others held at their centres."""
    parts = factors(model.solution.posterior)
    density = Density(model, _PLANNED_POINTS.get(max(map(len, parts)), 40_000), rng)
    for posterior in parts:
        part, each = _Part(model, posterior, density, record), false_alarm / len(parts)
        if posterior.points is not None:
            yield from hold_weighted_points(posterior, part.printed, part.log_density, part.evidence, each, rng)
        elif len(posterior) == 1:
            yield from part.by_integral(record)
        else:
            yield from part.by_sampling(each, rng)


class _Part:
    """Unknowns that are independent of the others, and all that they are held against."""

    def __init__(self, model: Model, posterior: Posterior, density: Density, record: Json | None) -> None:
        self.model, self.posterior, self.density, whole = model, posterior, density, model.solution.posterior
        self.printed = [Printed.of(name, whole[name], record and record["parameters"][name]) for name in posterior]
        self.evidence = float(record["log_marginal_likelihood"]) if record else model.log_marginal_likelihood
        self.nodes = next((nodes for nodes in capital_nodes(model) if set(nodes.free) & set(posterior)), None)
        self._centres: dict[str, Array] = {}
        self._log_density_of_centres = 0.0
        for other in factors(whole):
            if other is not posterior:
                centre = other.from_scores(np.zeros((1, len(other))), any_order=True)
                self._centres |= centre
                self._log_density_of_centres += float(other.logpdf(centre)[0])

    def log_density(self, points: Mapping[str, Array]) -> Array:
        return self.density({**self._centres, **points}) - self._log_density_of_centres

    def by_integral(self, record: Json | None) -> Iterator[Held]:
        (printed,), model, check, note = self.printed, self.model, one_unknown.CHECK, self.density.note

        def along(x: Array) -> Array:
            return self.log_density({printed.name: x})

        found = one_unknown.OneUnknown(printed, along, model.priors[printed.name].support(), self.nodes, note)
        yield from found.comparisons()
        for mode in self._modes(printed):
            yield printed.hold_mode(mode, along, found.scale, check, note)
        if model.solution.conjugate and printed.name == model.parameter:
            yield from hold_closed_form(model, printed, record, along, found.scale)
        limit = TOLERANCE + float(found.line.errors[0].sum())
        yield self._hold_evidence(found.line.log_area, limit, limit, check)

    def by_sampling(self, false_alarm: float, rng: np.random.Generator) -> Iterator[Held]:
        assert self.nodes is not None  # a parameter of the law is among any two
        sampler = importance.Sampler(self.posterior, self.log_density, rng)
        found = several_unknowns.SeveralUnknowns(self.printed, sampler, self.nodes, false_alarm, self.density.note)
        yield from found.comparisons
        for printed in self.printed:
            for mode in self._modes(printed):
                yield printed.hold_mode(mode, printed.law.logpdf, found.scales[printed.name], "its checked marginal")
        area = Gap.of(found.sample.log_area, TOLERANCE, found.t)
        held = self._hold_evidence(float(area.gap), float(area.limit), float(area.smallest), several_unknowns.CHECK)
        yield held
        stray = importance.stray_mass(self.posterior, self.model.priors, self.log_density, found.sample, rng)
        if stray > importance.MOST_STRAY:
            yield Held(held.covered, f"the quadrature misses about {stray / (1 + stray):.2g} of the twin's probability")

    def _modes(self, printed: Printed) -> set[float]:
        return {printed.mode, self.model.mode()} if printed.name == self.model.parameter else {printed.mode}

    def _hold_evidence(self, found: float, limit: float, smallest: float, check: str) -> Held:
        problem, rounding = self.density.problem, 1e-14 * abs(self.evidence)
        if not abs(found - self.evidence) <= limit + rounding:
            problem = (
                f"the log marginal likelihood is printed as {self.evidence:.10g}, but the twin's density integrates "
                f"to {found:.10g}"
            )
        smallest = math.inf if math.isnan(smallest) else smallest + rounding
        return Held(Covered(*EVIDENCE, check, smallest, "absolute", self.density.note), problem)


class Density:
    """The twin's log density over a model's own unknowns, at many points.

    The posterior's own prior × likelihood stands in where the twin has lost its digits, or would take too long.

    `note` says if it stands in throughout. It is then held against the twin at scattered points, and `problem` says
    where the two differ.
    """

    def __init__(self, model: Model, planned_points: int, rng: np.random.Generator) -> None:
        self._posterior = model.solution.posterior
        forms = map(TwinReader, reversed(model.statement.all_forms().values()))
        self._twin = next((twin for twin in forms if twin.unknowns == set(model.priors)), None)
        self.note, self.problem = "", None
        if self._twin is None:
            self.note = "the twin has further unknowns, so only the identity ties the integrand to it"
        elif self._twin.size * planned_points > _MOST_TERMS:
            count = int(np.clip(_MOST_TERMS / 10 / self._twin.size, _FEWEST_TIES, _MOST_TIES))
            self.note = f"the data is too large for the twin at every point, so it vouches for the integrand at {count}"
            self.problem = self._tie(self._twin, count, rng)

    def __call__(self, points: Points) -> Array:
        columns = dict(zip(points, np.broadcast_arrays(*points.values()), strict=True))
        own = self._own(columns)
        if self._twin is None or self.note:
            return own
        twin = self._twin.joint(columns)
        with np.errstate(invalid="ignore"):
            apart = np.flatnonzero(np.abs(twin - own) > _NEGLIGIBLE + 1e-13 * np.abs(own))
        if apart.size:
            rounding = self._twin.joint({name: x[apart] for name, x in columns.items()}, rounding=True)
            lost = apart[(np.abs(twin[apart] - own[apart]) <= rounding) | (rounding > 1)]
            twin[lost] = own[lost]
        return np.where(twin < np.inf, twin, own)

    def _own(self, points: Mapping[str, Array]) -> Array:
        with np.errstate(all="ignore"):
            found = self._posterior.logpdf(points) + self._posterior.log_marginal_likelihood
        return np.where(found < np.inf, found, -np.inf)

    def _tie(self, twin: TwinReader, count: int, rng: np.random.Generator) -> str | None:
        scores = np.clip(2 * rng.standard_normal((count, len(self._posterior))), -4.5, 4.5)
        points = self._posterior.from_scores(scores, any_order=True)
        own = self._own(points)
        with np.errstate(invalid="ignore"):
            gaps = np.where(np.isfinite(own), np.abs(twin.joint(points) - own), 0)
        for index in np.flatnonzero(gaps > 100 * _NEGLIGIBLE):
            point = {name: x[index] for name, x in points.items()}
            if gaps[index] > twin.joint(point, rounding=True)[0]:
                place = ", ".join(f"{name} = {x:.6g}" for name, x in point.items())
                return f"the log densities of the twin and of the posterior differ by {gaps[index]:.3g} at {place}"
        return None
