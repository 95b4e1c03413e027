"""The opinions of one panel of experts on one parameter."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from opbayes.distributions import Distribution
from opbayes.distributions.frames import View, link_of
from opbayes.domains import Array, Numbers, Values
from opbayes.errors import InputError
from opbayes.evidence import surprise
from opbayes.evidence.experts import Experts, panels
from opbayes.evidence.opinion_laws import OpinionLaw, opinion_law
from opbayes.evidence.surprise import Surprise, figure
from opbayes.evidence.term import Arguments, Edit, Others, Term, sampler
from opbayes.inference.weighted_marginal import normal_scores
from opbayes.laws.parameters import Parameter
from opbayes.messages import listed
from opbayes.records import Json
from opbayes.sampling.parts import MAIN, Form, TwinPart

_SMALLEST_P = 1e-12  # what the quadrature over scores can resolve
_FARTHEST_SCORE = 7.5
_NAMED_OPINIONS = 3


class Panel(Term):
    """Its variables' names end in `suffix`, which is empty for the first panel on the main parameter."""

    name = "experts"
    source = "experts"

    def __init__(self, experts: Experts, on: Parameter, law: OpinionLaw, suffix: str, is_alone: bool = True) -> None:
        self.experts, self.on, self.law, self.suffix, self._is_alone = experts, on, law, suffix, is_alone
        self.opinions, self.size, self.spread = experts.opinions, len(experts), experts.spread(law.key)
        self.precision, self.parameters = f"expert_{law.key}{suffix}", (on,)
        if isinstance(self.spread, Distribution):
            self.priors, self.parameters = {self.precision: self.spread}, (on, Parameter(self.precision))
        else:
            self.kernel = law.kernel(self.opinions, self.spread, experts.shared)
        if self.size and experts.estimated:
            self.caveat = (
                f"The experts' precision was estimated from {self.size} opinions, which may agree by chance; "
                f"state their {law.key}, or give it a prior."
            )

    def log_likelihood(self, values: Values) -> Array:
        value, shared = values[self.on.name], self.experts.shared
        if isinstance(self.spread, Distribution):
            return self.law.alike_log_likelihood(self.opinions, value, values[self.precision], shared)
        return self.law.log_likelihood(self.opinions, value, self.spread, shared) if self.size else np.zeros(())

    def twin(self, form: Form) -> TwinPart:
        shared, name = self.experts.shared, MAIN if self.on.experts else self.on.name
        integrated = form == "scored" or (form == "compact" and bool(shared))
        graph = _PanelGraph(type(self.law), name, self.suffix, integrated)
        data: dict[str, Numbers] = {f"{graph.name}_data": self.opinions, **({graph.shared: shared} if shared else {})}
        if not isinstance(self.spread, Distribution):
            data[self.precision] = self.spread
        if integrated:
            mean = np.average(self.opinions, weights=self._spreads({self.precision: 1.0}) ** -2) if self.size else 1.0
            data[f"{graph.name}_centre"] = link_of(mean, self.on.positive)
        latent, views = (graph.error,) * bool(shared and not integrated), ((name, _PanelView(graph)),)
        return TwinPart(graph, data, {graph.name: self.opinions}, latent, views=views, funnel=bool(self.priors))

    def latent(self, points: Mapping[str, Array], rng: np.random.Generator) -> tuple[dict[str, Array], Numbers]:
        if not (shared := self.experts.shared):
            return {}, 0.0
        errors, density = np.empty((2, points[self.on.name].size))
        for row, score in enumerate(rng.uniform(-3, 3, errors.size)):
            point = {name: x[row] for name, x in points.items()}
            given = self.law.error_given(self.opinions, point[self.on.name], self._spreads(point), shared)
            errors[row] = given.from_score(score)
            density[row] = given.logpdf(errors[row])
        return {f"shared_error{self.suffix}": errors}, density

    def simulate(self, arguments: Arguments, p: Values, rng: np.random.Generator) -> Arguments:
        """An estimated precision is kept as it is."""
        if not self.size:
            return {}
        drawn = self.law.draw_together(p[self.on.name], self._spreads(p), self.experts.shared, rng)
        return self._exchanged(
            Experts.of(drawn, self.law.key, self.spread, self.experts.shared, self.experts.on), arguments
        )

    def describe(self) -> dict[str, Json]:
        spreads = None if isinstance(self.spread, Distribution) else self.spread.tolist()
        return {
            "opinions": self.opinions.tolist(),
            "measure": self.law.key,
            "precision": "unknown" if spreads is None else "estimated" if self.experts.estimated else "stated",
            "spread": spreads,
            "shared": self.experts.shared,
            "on": self.on.name,
            "precision_parameter": self.precision,
        }

    def variants(self) -> Iterator[tuple[str, str | None, Edit]]:
        """Independent experts are also given a common error, of half their mean cv or sd."""
        who, old = f"the experts{self._on_what}", self.experts
        yield f"without {who}", self.on.name, partial(self._exchanged, None)
        if not old.shared:
            typical = float(self.spread.mean())
            if isinstance(self.spread, Distribution) and math.isinf(typical):
                typical = self.spread.median()
            new = Experts(self.opinions, cv=old.cv, sd=old.sd, shared=typical / 2, on=old.on)
            yield f"with an error that {who} share", self.on.name, partial(self._exchanged, new)

    def conflict(
        self, others: Others, false_alarm: float, rng: np.random.Generator
    ) -> tuple[list[Surprise], list[str]]:
        tests = list(self._surprises(others.marginal(self.on.name), surprise.share(false_alarm, self.size), rng))
        flagged = sorted((pair for pair in enumerate(tests, 1) if pair[1].flagged), key=lambda pair: pair[1].p_value)
        subject = self._on_what or (" on mu" if self.on.name == "mu" else f" on the {self.on.name.replace('_', ' ')}")
        findings = [
            f"Opinion {number}{subject} conflicts with {others.expect} an opinion of {test.usual()}, but it is "
            f"{figure(test.observed)} ({test.evidence()}). Ask the expert what is behind it, or give it a larger "
            f"{self.law.key}."
            for number, test in flagged[:_NAMED_OPINIONS]
        ]
        if len(flagged) > _NAMED_OPINIONS:
            findings.append(f"In all, {len(flagged)} of {self.size} opinions{subject} are in conflict.")
        return tests, findings

    def _surprises(self, law: Distribution, threshold: float, rng: np.random.Generator) -> Iterator[Surprise]:
        """Each opinion's two-sided p-value, by quadrature over the parameter, the common error and the spread."""
        values, weights = _nodes(law, 301 if self.priors else 751)
        draws = sampler(law, rng)(surprise.FIRST_BATCH)
        if self.on.positive:
            values, draws = np.maximum(values, 1e-200), np.maximum(draws, 1e-200)
        if shared := self.experts.shared:  # each opinion is then about the parameter and the common error together
            error = self.law.error_law(shared)
            aims = self.law.biased(values[:, None], _nodes(error, values.size)[0]).ravel()
            order, scores = np.argsort(aims), np.linspace(-_FARTHEST_SCORE, _FARTHEST_SCORE, values.size)
            values = np.interp(scores, normal_scores(np.outer(weights, weights).ravel()[order]), aims[order])
            draws = self.law.biased(draws, sampler(error, rng)(draws.size))
        for index, opinion in enumerate(self.opinions.tolist()):
            if isinstance(self.spread, Distribution):
                spreads, chances = _nodes(self.spread, 31)
                spreads, drawn = (np.clip(x, 1e-50, 1e50) for x in (spreads, self.spread.rvs(draws.size, rng)))
            else:
                spreads, chances, drawn = self.spread[[index]], np.ones(1), np.full(draws.size, self.spread[index])
            tails = self.law.tails(opinion, values[:, None], spreads)
            p_value = min(1.0, 2 * min(float(weights @ tail @ chances) for tail in tails))
            low, expected, high = np.quantile(
                self.law.draw(draws, drawn, rng), surprise.BAND, method="nearest"
            ).tolist()
            shown = (opinion, expected, low, high, max(p_value, _SMALLEST_P), p_value < _SMALLEST_P)
            yield Surprise(f"opinion {index + 1}{self._on_what}", *shown, threshold, p_value <= threshold)

    @property
    def _on_what(self) -> str:
        """Tells this panel from the others in words."""
        number = self.suffix.removeprefix(f"_{self.on.name}").lstrip("_")
        words = f" on {self.on.name}{f' (panel {number})' if number else ''}"
        return "" if self._is_alone and not self.suffix else words

    def _spreads(self, p: Values) -> Array:
        return np.full(self.size, abs(p[self.precision])) if isinstance(self.spread, Distribution) else self.spread

    def _exchanged(self, new: Experts | None, arguments: Arguments) -> Arguments:
        """A model without this panel, such as another candidate of an average, stays as it is."""
        old = list(panels(arguments["experts"]))
        place = next((i for i, one in enumerate(old) if one is self.experts), None)
        if place is None and self.experts in old:
            place = old.index(self.experts)
        return {} if place is None else {"experts": [*old[:place], *filter(None, [new]), *old[place + 1 :]]}


def panels_of(terms: Sequence[Term]) -> list[Panel]:
    return [term for term in terms if isinstance(term, Panel)]


def panel_terms(
    experts: Sequence[Experts], unknowns: Mapping[str, Parameter], known: Mapping[str, float], main_law: OpinionLaw
) -> list[Panel]:
    """A term for each panel, which must speak of one of the `unknowns`."""
    main, seen, found = next((one for one in unknowns.values() if one.experts), None), Counter[Parameter](), []
    for one in experts:
        if one.on in known:
            raise InputError(
                f"the experts speak of {one.on}, which is given as a number; give {one.on} a prior instead"
            )
        if (on := main if one.on is None else unknowns.get(one.on)) is None:
            raise InputError(f"the experts speak of {one.on!r}, but this model's unknowns are {listed(unknowns)}")
        seen[on] += 1
        suffix = f"_{on.name}_{seen[on]}" if seen[on] > 1 else "" if on.experts else f"_{on.name}"
        found.append(Panel(one, on, main_law if on.experts else opinion_law(on), suffix, len(experts) == 1))
    return found


@dataclass(frozen=True)
class _PanelGraph:
    """Adds a panel to the PyMC model in context. `integrated` leaves out the common error as a variable."""

    law: type[OpinionLaw]
    on: str
    suffix: str
    integrated: bool

    @property
    def name(self) -> str:
        return f"opinions{self.suffix}"

    @property
    def shared(self) -> str:
        return f"shared{self.suffix}"

    @property
    def error(self) -> str:
        return f"shared_error{self.suffix}"

    def spread(self, p: Values) -> Json:
        return p[f"expert_{self.law.key}{self.suffix}"]

    def __call__(self, p: Values, data: Values) -> None:
        import pymc as pm

        law, opinions, shared = self.law(), data[f"{self.name}_data"], data.get(self.shared)
        if self.integrated:
            link = p.get(f"{self.on}_link", link_of(p[self.on], law.key == "cv", pm.math))
            pm.Potential(self.name, law.integrated(opinions, data[f"{self.name}_centre"], link, self.spread(p), shared))
        else:
            aim = p[self.on] if shared is None else law.biased(p[self.on], law.declare_error(self.error, shared))
            law.observe(self.name, opinions, aim, self.spread(p))


@dataclass(frozen=True)
class _PanelView:
    graph: _PanelGraph

    def __call__(self, p: Values) -> View:
        name, shared = self.graph.name, self.graph.shared
        view = View(p[f"{name}_centre"], ((0 * p[f"{name}_data"] + 1) / self.graph.spread(p) ** 2).sum())
        return view.blurred(p[shared]) if shared in p else view


def _nodes(law: Distribution, count: int) -> tuple[Array, Array]:
    scores = np.linspace(-_FARTHEST_SCORE, _FARTHEST_SCORE, count)
    weights = np.exp(-(scores**2) / 2)
    return law.from_score(scores), weights / weights.sum()
