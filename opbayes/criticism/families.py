"""Families compared on the same data, by the marginal likelihood of the data given the opinions."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from opbayes import domains
from opbayes.criticism.rivals import FEWEST_YEARS, WITH_TREND, default_rivals, keys_for, name_of
from opbayes.criticism.subject import Pricing, require_model
from opbayes.errors import InputError, NumericalError
from opbayes.evidence import surprise
from opbayes.evidence.solution import log_marginal_likelihood
from opbayes.evidence.surprise import FALSE_ALARM, Findings
from opbayes.models import AveragedSeverity, Frequency, Model, Severity, SplicedSeverity
from opbayes.models.averaging.average import NO_TWIN
from opbayes.models.averaging.candidates import FEWEST_LOSSES
from opbayes.models.base import quick_posterior
from opbayes.records import Layout, Record

_SPOKEN = {"poisson": "Poisson", "negative-binomial": "negative binomial", "pareto": "Pareto", "gpd": "GPD"}


@dataclass(frozen=True)
class Rival(Record):
    """`log_evidence` is log p(data | opinions). A positive `log_bayes_factor` favours this model over the first."""

    name: str
    family: str
    priors: dict[str, dict[str, object]]
    uses_opinions: bool
    log_evidence: float
    log_bayes_factor: float
    var: float | None = None  # the cell's, to 1%, with this model in place of the first


@dataclass(frozen=True, repr=False)
class FamilyComparison(Findings):
    """The first candidate is the model under review. A rival is a finding from a log Bayes factor of `threshold`."""

    candidates: tuple[Rival, ...]
    best: str
    threshold: float
    notes: tuple[str, ...]
    findings: tuple[str, ...]

    _layout = Layout(("name",), ("candidates",), Rival, without=("priors",), sparse=True)

    def _headline(self) -> str:
        return " ".join(["Families on the same data.", *self.notes])


def compare_families(
    model: Model | AveragedSeverity, rivals: Mapping[str, Model] | None = None, *, false_alarm: float = FALSE_ALARM
) -> FamilyComparison:
    """Compare a model with named `rivals`; by default with the other families, under wide priors.

    Data from a right model give a rival a Bayes factor above 1/α with probability at most α, whatever the rival.
    """
    return compare(model, rivals, false_alarm, None, None)


def compare(
    model: Model | AveragedSeverity,
    rivals: Mapping[str, Model] | None,
    false_alarm: float,
    pricing: Pricing | None,
    var: float | None,
) -> FamilyComparison:
    """With `pricing` for the model's cell, whose VaR is `var`, each default rival shows its own."""
    averaged, model = isinstance(model, AveragedSeverity), require_model(model)
    domains.probability("false_alarm", false_alarm)
    if given := rivals is not None:
        _require_comparable(model, rivals)
    own, notes = _log_evidence(model, model.log_marginal_likelihood), list[str]()
    candidates, models = [_candidate(name_of(model), model, own, own, None if averaged else var)], dict(rivals or {})
    for name, other in models.items():
        candidates.append(_candidate(name, other, _log_evidence(other, other.log_marginal_likelihood), own, None))
    builders = {} if given or averaged else default_rivals(model)
    for name, build in builders.items():
        try:
            if (rival := build()) is not None:
                models[name] = rival
                candidates.append(_weigh_default(name, rival, own, pricing, notes))
        except (InputError, NumericalError) as error:
            notes.append(f"The {_spoken(name)} is left out: {error}.")
    if averaged and not given:
        notes.append("The tail study's weights take the place of a comparison of families.")
    elif not (given or builders):
        years = f"{FEWEST_YEARS} years and " * isinstance(model, Frequency)
        notes.append(f"Comparing families needs {years}{FEWEST_LOSSES} losses.")
    threshold = math.log(max(len(models), 1) / false_alarm)
    best, findings = max(candidates, key=lambda candidate: candidate.log_evidence), []
    if len(candidates) > 1 and isinstance(model, Severity) and _coarsely_rounded(model.tail):
        notes.append("So many losses are tied that their density means little; this comparison raises no finding.")
    elif best.log_bayes_factor >= threshold:
        findings.append(_finding(model, candidates[0], best, models[best.name], given))
    return FamilyComparison(tuple(candidates), best.name, threshold, tuple(notes), tuple(findings))


def _log_evidence(model: Model, of_all_sources: float) -> float:
    """log p(data | opinions) = log p(data, opinions) − log p(opinions)."""
    opinions = [term for term in model.source_terms if term.source != "data"]
    return of_all_sources - log_marginal_likelihood(model.priors, opinions) if model.observations.size else 0.0


def _candidate(name: str, model: Model, evidence: float, own: float, var: float | None) -> Rival:
    priors = {parameter: law.describe() for parameter, law in model.priors.items()}
    return Rival(name, model.family, priors, bool(model.experts), evidence, evidence - own, var)


def _weigh_default(name: str, rival: Model, own: float, pricing: Pricing | None, notes: list[str]) -> Rival:
    """On the quick grid, which gives the evidence to about 1e-5."""
    grid, var = quick_posterior(rival.tail if isinstance(rival, Severity) else rival), None
    evidence = grid.log_marginal_likelihood
    if isinstance(rival, SplicedSeverity):
        evidence += rival.share_posterior.log_marginal_likelihood
    try:
        var = pricing.with_model(rival, grid) if pricing else None
    except (InputError, NumericalError) as error:
        notes.append(f"The {_spoken(name)} has no VaR: {error}.")
    return _candidate(name, rival, _log_evidence(rival, evidence), own, var)


def _finding(model: Model, own: Rival, best: Rival, rival: Model, given: bool) -> str:
    subject = f"The model {best.name!r}" if given else f"A {_spoken(best.name)}"
    text = (
        f"{subject} predicts the {model.observed_name} better than this {_spoken(model.family)} model, by a Bayes "
        f"factor of {_factor(best.log_bayes_factor)}."
    )
    if best.var is not None and own.var is not None:
        text += f" It gives a VaR of {surprise.figure(best.var)} in place of {surprise.figure(own.var)}."
    if given:
        return f"{text} Consider it in this one's place."
    if isinstance(model, Severity):
        return f'{text} No single family need fit the tail: set tail_from = "average".'
    return f"{text} To use it, set {keys_for(rival, model)}."


def _spoken(name: str) -> str:
    family = name.removesuffix(WITH_TREND)
    return _SPOKEN.get(family, family) + name[len(family) :]


def _require_comparable(model: Model, rivals: object) -> None:
    if not isinstance(rivals, Mapping) or not rivals:
        raise InputError('rivals must map names to models, such as {"gpd": other_model}; or leave it out')
    for name, rival in rivals.items():
        if isinstance(rival, AveragedSeverity):
            raise InputError(f"{name!r} cannot be compared: {NO_TWIN}")
        require_model(rival)
        if name == name_of(model):
            raise InputError(f"the model under review is listed as {name!r}; give its rival another name")
        if isinstance(model, Severity):
            starts = [(one.threshold, one.tail_from) for one in (model, rival) if isinstance(one, Severity)]
            same = starts[:1] == starts[1:]
            same = same and np.array_equal(np.sort(model.losses), np.sort(rival.observations))
        else:
            same = isinstance(rival, Frequency) and np.array_equal(model.observations, rival.counts)
        if not same:
            data = "losses and threshold, and any tail_from" if isinstance(model, Severity) else "counts"
            raise InputError(
                f"{name!r} describes other data, so its likelihood does not compare; give it the same {data}"
            )


def _coarsely_rounded(model: Severity) -> bool:
    """Whether one amount holds more of the losses than sampling noise could hide."""
    return bool(np.unique(model.losses, return_counts=True)[1].max(initial=0) > math.sqrt(model.losses.size))


def _factor(log_factor: float) -> str:
    if log_factor > math.log(1e9):
        return "more than a billion"
    return surprise.figure(float(f"{math.exp(log_factor):.2g}"))
