"""Sensitivity: the posterior and the capital when one input is changed."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

from opbayes.capital import CapitalSettings
from opbayes.criticism.subject import CriticisedCell
from opbayes.distributions import GIG, Distribution, HalfNormal, LogNormal, Normal, Uniform
from opbayes.distributions.curve import Stretched
from opbayes.distributions.truncated import untruncated
from opbayes.errors import InputError, NumericalError
from opbayes.evidence import surprise
from opbayes.evidence.term import Arguments, Edit
from opbayes.industry.hierarchical import HierarchicalPrior
from opbayes.models import AveragedSeverity, Frequency, Model, Severity
from opbayes.models.cell import quiet_cell
from opbayes.models.estimators import marginal_of
from opbayes.records import Layout, Record

WIDENING = 2.0
NOTABLE_CHANGE = 0.25
"""A variant that moves the VaR by this share of it gets a remark."""


@dataclass(frozen=True)
class Variant(Record):
    """One parameter's posterior and the cell's VaR after one change to one part. `var_change` is relative."""

    part: str
    change: str
    parameter: str
    mean: float
    sd: float
    low: float
    high: float
    var: float | None
    var_change: float | None


@dataclass(frozen=True, repr=False)
class Sensitivity(surprise.Tabular):
    """`remarks` name large changes. They are not findings: a right model with few data leans on its other sources."""

    level: float
    variants: tuple[Variant, ...]
    remarks: tuple[str, ...]
    notes: tuple[str, ...]

    _layout = Layout(("part", "change"), ("variants",), Variant)

    def _headline(self) -> str:
        return " ".join(["Sensitivity.", *self.remarks, *self.notes])


def check_sensitivity(
    frequency: Frequency | None = None,
    severity: Severity | AveragedSeverity | None = None,
    *,
    settings: CapitalSettings | None = None,
) -> Sensitivity:
    """Refit each part without each panel of experts, with a prior twice as wide, and without the largest loss.

    Independent experts are also given a common error, of half their mean cv or sd.
    An average changes each of its candidates, and weighs them again.
    """
    return sensitivity(CriticisedCell(frequency, severity, settings))


def sensitivity(subject: CriticisedCell) -> Sensitivity:
    base, variants, remarks, notes = subject.var, [], [], []
    for part, model in subject.stated.items():
        changes = list(_changes(model))
        for name in dict.fromkeys([model.parameter, *(name for _, name, _ in changes)]):
            words = "as stated" if name == model.parameter else f"as stated ({name})"
            variants.append(_variant(part, words, model, name, base, base))
        for change, name, edit in changes:
            try:
                changed, var = subject.changed(part, edit)
                variant = _variant(part, change, changed, name, var, base)
            except (InputError, NumericalError) as error:  # a changed model can lie beyond floating point
                notes.append(f"The {part} {change} could not be computed: {error}.")
                continue
            variants.append(variant)
            if variant.var is not None and abs(variant.var_change or 0) >= NOTABLE_CHANGE:
                remarks.append(_remark(variant, variant.var))
    if subject.cell and subject.cell.workshops:
        model, var = (
            subject.stated["severity"],
            subject.exact_var(quiet_cell(subject.cell.frequency, subject.cell.severity, subject.cell.cap)),
        )
        variants.append(_variant("severity", "without the workshops", model, model.parameter, var, base))
        remarks += [_remark(variants[-1], var)] * (abs(variants[-1].var_change or 0) >= NOTABLE_CHANGE)
        notes.append("The parameters here are those before the workshops. The other VaRs hold the workshops.")
    return Sensitivity(subject.settings.level, tuple(variants), tuple(remarks), tuple(notes))


def widen(prior: Distribution, positive: bool) -> Distribution:
    """The same family and centre, with twice the spread (of the logarithm, if skewed). Truncation stays."""
    if isinstance(prior, HierarchicalPrior):
        return Stretched(prior.whole, WIDENING, prior.support())
    base, power = untruncated(prior), WIDENING**-2
    wider: Distribution
    if isinstance(base, GIG):  # a Gamma keeps its mean, and its cv doubles
        wider = GIG(nu=(base.nu + 1) * power - 1, omega=base.omega * power, phi=base.phi * power)
    elif isinstance(base, Normal):
        wider = Normal(mean=base.mean(), sd=base.sd * WIDENING)
    elif isinstance(base, LogNormal):
        wider = LogNormal(mu=base.mu, sigma=base.sigma * WIDENING)
    elif isinstance(base, HalfNormal):
        wider = HalfNormal(sigma=base.sigma * WIDENING)
    else:
        low, high = base.support()
        margin = (high - low) * (WIDENING - 1) / 2
        return Uniform(low=max(low - margin, low / WIDENING) if positive else low - margin, high=high + margin)
    return wider.truncate(*prior.support())


def _changes(model: Model) -> Iterator[tuple[str, str, Edit]]:
    """Each in words, with the parameter to watch."""

    def of(source: str) -> Iterator[tuple[str, str, Edit]]:
        terms = (term for term in model.source_terms if term.size and term.source == source)
        return ((words, name or model.parameter, edit) for term in terms for words, name, edit in term.variants())

    def wider(arguments: Arguments) -> Arguments:
        """A candidate of an average may have another main parameter, whose prior then shows its domain."""
        own = arguments["prior"] == model.prior
        positive = model.declared[model.parameter].positive if own else arguments["prior"].support()[0] >= 0
        return {"prior": widen(arguments["prior"], positive)}

    yield from (*of("experts"), ("with a wider prior", model.parameter, wider), *of("data"))


def _variant(part: str, change: str, model: Model, name: str, var: float | None, base: float | None) -> Variant:
    law, relative = marginal_of(model, name), None
    if var is not None and base is not None:
        relative = 0.0 if var == base else var / base - 1 if base else math.inf
    return Variant(part, change, name, law.mean(), law.std(), *law.interval(0.95), var, relative)


def _remark(variant: Variant, var: float) -> str:
    change = variant.var_change or 0.0
    size = f"{abs(change):.0%} {'higher' if change > 0 else 'lower'}" if change < 9 else "over ten times as high"
    size = "under a hundredth as high" if change < -0.99 else size
    condition = variant.change.replace("the experts", f"the {variant.part}'s experts")
    condition = condition.replace("wider prior", f"wider {variant.part} prior")
    return (
        f"{condition.capitalize()}, the VaR is {size} ({surprise.figure(var) if math.isfinite(var) else 'infinite'})."
    )
