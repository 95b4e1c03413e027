"""A cell's two models and its workshops, under one posterior: both models' priors and terms, times the workshops'."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Collection, Mapping, Sequence
from functools import cached_property, lru_cache

import numpy as np
from scipy import special

from opbayes.capital.inversion.compound import NEGLIGIBLE_WEIGHT
from opbayes.domains import Array, Numbers, Values
from opbayes.errors import InputError, NumericalError
from opbayes.evidence.statements import Statements
from opbayes.evidence.workshops import Workshop
from opbayes.inference.importance import ImportancePosterior
from opbayes.inference.points import FEWEST_POINTS
from opbayes.laws.base import Pair
from opbayes.models.averaging.average import AveragedSeverity, Scored, require_all
from opbayes.models.base import Model
from opbayes.models.frequency import Frequency, next_volume
from opbayes.models.severities import heavy_tail_cause
from opbayes.models.severity import Severity, SplicedSeverity

ROUGH = FEWEST_POINTS // 8
"""Points of a replicate, for comparing many models."""


class Joint:
    """`names` has, for each part, the name here of each of its unknowns. One that both have gets its part's prefix."""

    def __init__(
        self, frequency: Frequency | None, severity: Severity | None, workshops: Sequence[Workshop], size: int
    ) -> None:
        self.frequency, self.severity, self.workshops, self.size = frequency, severity, tuple(workshops), size
        self.models: dict[str, Model] = {k: m for k, m in (("frequency", frequency), ("severity", severity)) if m}
        both = frequency.declared.keys() & severity.declared.keys() if frequency and severity else set()
        if clash := [name for model in self.models.values() for name in model.law_parameters if name in both]:
            raise InputError(f"workshops need distinct names, but both models have a parameter {clash[0]}; rename one")
        both = frequency.priors.keys() & severity.priors.keys() if frequency and severity else set()
        self.names = {
            part: {name: f"{part}_{name}" if name in both else name for name in model.priors}
            for part, model in self.models.items()
        }
        self.priors = {self.names[k][name]: law for k, m in self.models.items() for name, law in m.priors.items()}
        self.known = {name: x for model in self.models.values() for name, x in model.known.items()}
        self.volume = next_volume(frequency) if frequency else 1.0
        self.terms = [Statements(workshop, severity, self.volume) for workshop in workshops]

    def of_part(self, part: str, values: Mapping[str, Numbers]) -> dict[str, Numbers]:
        return {own: values[name] for own, name in self.names[part].items()}

    def of_laws(self, values: Values) -> dict[str, Numbers]:
        """The parameters of next year's two laws."""
        declared = (one for model in self.models.values() for one in model.parameters)
        return self.known | {one.name: one.clip(values[one.name]) for one in declared if one.name in self.priors}

    def log_likelihood(self, values: Values) -> Array:
        own = sum(model.log_likelihood(self.of_part(part, values)) for part, model in self.models.items())
        return np.asarray(own + sum(term.log_likelihood(self.of_laws(values)) for term in self.terms))

    @cached_property
    def posterior(self) -> ImportancePosterior:
        return ImportancePosterior(self.priors, self.log_likelihood, self.size)

    def pair(self, weight: float, quickly: bool) -> Pair:
        """For capital."""
        assert self.frequency and self.severity
        counts = dataclasses.replace(self.frequency.for_capital(), posterior_of=self._posterior_of, is_joint=True)
        sizes = dataclasses.replace(
            self.severity.for_capital(self.posterior if quickly else None),
            posterior_of=self._posterior_of,
            infinite_mean_cause=self._infinite_mean_cause,
            is_joint=True,
        )
        return Pair(weight, counts, self.volume, sizes)

    def _posterior_of(self, name: str) -> ImportancePosterior:
        return self.posterior

    def _infinite_mean_cause(self, fixed: Collection[str]) -> str | None:
        """No statement tames a tail, but it does change the chance of a heavy one."""
        assert self.severity
        cause, tail = self.severity.infinite_mean_cause(fixed), self.severity.tail
        is_heavy = cause and "tail_index" in tail.priors and cause == heavy_tail_cause(tail.solution.posterior)
        return heavy_tail_cause(self.posterior) if is_heavy else cause

    def simulate(self, values: Values, rng: np.random.Generator) -> Joint:
        """With all its observations, opinions and stated frequencies drawn afresh."""
        frequency = self.frequency and self.frequency.simulate(self.of_part("frequency", values), rng)
        severity = self.severity and self.severity.simulate(self.of_part("severity", values), rng)
        terms = Joint(frequency, severity, self.workshops, self.size).terms
        return Joint(frequency, severity, [term.simulate(self.of_laws(values), rng) for term in terms], self.size)

    def __reduce__(self) -> tuple[type[Joint], tuple[object, ...]]:
        return Joint, (self.frequency, self.severity, self.workshops, self.size)


joint_of = lru_cache(maxsize=24)(Joint)
"""Capital, the results and the checks all ask for the same one."""


def joints(
    frequency: Frequency | None,
    severity: Severity | AveragedSeverity | None,
    workshops: tuple[Workshop, ...],
    size: int = FEWEST_POINTS,
) -> list[tuple[float, Joint]]:
    """With their weights. An average has one for each candidate that keeps a weight."""
    if not isinstance(severity, AveragedSeverity):
        return [(1.0, joint_of(frequency, severity, workshops, size))]
    found = require_all(reweighed(frequency, require_all(severity.scored), workshops))
    kept = [entry for entry in found if entry.weight > NEGLIGIBLE_WEIGHT]
    return [(entry.weight, joint_of(frequency, entry.model, workshops, ROUGH)) for entry in kept]


def reweighed(frequency: Frequency | None, scored: Sequence[Scored], workshops: tuple[Workshop, ...]) -> list[Scored]:
    """Each weight times p(workshops | counts, losses, candidate). It is 0 where a perfect fit would leave none."""
    if not workshops:
        return list(scored)
    found, logs = list(scored), np.full(len(scored), -np.inf)
    scores = {i: entry.score for i, entry in enumerate(scored) if entry.score is not None and entry.score > -math.inf}
    for i in sorted(scores, key=scores.__getitem__, reverse=True):
        entry, joint = scored[i], joint_of(frequency, scored[i].model, workshops, ROUGH)
        assert entry.grid is not None
        if scores[i] + sum(term.highest for term in joint.terms) < logs.max() + math.log(NEGLIGIBLE_WEIGHT):
            continue
        without = entry.grid.log_marginal_likelihood + (frequency.log_marginal_likelihood if frequency else 0.0)
        if isinstance(entry.model, SplicedSeverity):
            without += entry.model.share_posterior.log_marginal_likelihood
        try:
            logs[i] = scores[i] + joint.posterior.log_marginal_likelihood - without
        except NumericalError as error:
            found[i] = dataclasses.replace(entry, error=str(error))
    weights = special.softmax(logs) if logs.max() > -np.inf else np.zeros(logs.size)
    return [dataclasses.replace(entry, weight=weight) for entry, weight in zip(found, weights.tolist(), strict=True)]
