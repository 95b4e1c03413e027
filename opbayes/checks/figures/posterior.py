"""Everything that is printed of a posterior, and capital's view of it, against the twin's density."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from opbayes.audit import TOLERANCE, Held
from opbayes.capital.nodes import Nodes
from opbayes.capital.parameters import Parameters
from opbayes.checks.figures import importance, one_unknown, several_unknowns
from opbayes.checks.figures.closed_form import hold_closed_form
from opbayes.checks.figures.density import Density
from opbayes.checks.figures.modes import hold_mode
from opbayes.checks.figures.printed import Printed
from opbayes.checks.figures.weighted_points import hold_weighted_points
from opbayes.covered import Covered
from opbayes.domains import Array
from opbayes.inference import Posterior
from opbayes.inference.posterior import factors
from opbayes.models import Model
from opbayes.records import Json

_PLANNED_POINTS = {1: 1500, 2: 20_000, 3: 40_000}


def capital_nodes(model: Model) -> list[Nodes]:
    """Capital's own objects for the model's parameters."""
    fitted = model.for_capital()
    groups = [[one for one in model.parameters if one.name in part] for part in factors(model.solution.posterior)]
    return [Parameters.of(fitted, group, {}, None) for group in groups]


def hold_posterior(model: Model, record: Json | None, false_alarm: float, rng: np.random.Generator) -> Iterator[Held]:
    """Independent parts, as of a splice, are taken one at a time, with the others held at their centres."""
    whole = model.solution.posterior
    parts = factors(whole)
    density = Density(model, _PLANNED_POINTS.get(max(map(len, parts)), 40_000), rng)
    evidence = float(record["log_marginal_likelihood"]) if record else model.log_marginal_likelihood
    centres = [part.from_scores(np.zeros((1, len(part))), any_order=True) for part in parts] if parts[1:] else [{}]
    for part in parts:
        others = [(other, centre) for other, centre in zip(parts, centres, strict=True) if other is not part]
        printed = [Printed.of(name, whole[name], record and record["parameters"][name]) for name in part]
        subject = _Part(
            model,
            part,
            printed,
            next((nodes for nodes in capital_nodes(model) if set(nodes.free) & set(part)), None),
            density,
            {name: x for _, centre in others for name, x in centre.items()},
            evidence,
            sum(float(other.logpdf(centre)[0]) for other, centre in others),
        )
        if part.points is not None:
            yield from hold_weighted_points(part, printed, subject.log_density, evidence, false_alarm / len(parts), rng)
        elif len(part) == 1:
            yield from subject.by_integral(record)
        else:
            yield from subject.by_sampling(false_alarm / len(parts), rng)


@dataclass(frozen=True)
class _Part:
    model: Model
    posterior: Posterior
    printed: list[Printed]
    nodes: Nodes | None
    density: Density
    held: dict[str, Array]
    evidence: float
    log_density_of_held: float

    def log_density(self, points: Mapping[str, Array]) -> Array:
        return self.density({**self.held, **points}) - self.log_density_of_held

    def by_integral(self, record: Json | None) -> Iterator[Held]:
        (printed,), model, check, note = self.printed, self.model, one_unknown.CHECK, self.density.note

        def along(x: Array) -> Array:
            return self.log_density({printed.name: x})

        score_map = None if self.nodes is None else partial(_single, self.nodes.at, printed.name)
        found = one_unknown.OneUnknown(printed, along, model.priors[printed.name].support(), score_map, note)
        yield from found.comparisons()
        for mode in self._modes(printed):
            yield hold_mode(printed, mode, along, found.scale, check, note)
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
                yield hold_mode(printed, mode, printed.law.logpdf, found.scales[printed.name], "its checked marginal")
        area = found.estimate(found.sample.log_area, TOLERANCE)
        held = self._hold_evidence(float(area.gap), float(area.limit), float(area.smallest), several_unknowns.CHECK)
        yield held
        priors = {name: self.model.priors[name] for name in self.posterior}
        stray = importance.stray_mass(self.posterior, priors, self.log_density, found.sample, rng)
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
        names = "log_marginal_likelihood", "Log marginal likelihood"
        return Held(Covered(*names, check, smallest, "absolute", self.density.note), problem)


def _single(at: Callable[[Array], dict[str, Array]], name: str, scores: Array) -> Array:
    return at(scores[:, None])[name]
