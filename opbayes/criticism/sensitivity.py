"""Sensitivity: the posterior and the capital when one input is changed."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from opbayes.capital import CapitalSettings
from opbayes.criticism import laws, surprise
from opbayes.criticism.subject import Change, Subject
from opbayes.distributions import GIG, Distribution, HalfNormal, LogNormal, Normal, Uniform
from opbayes.distributions.curve import Stretched
from opbayes.errors import InputError, NumericalError
from opbayes.models import AveragedSeverity, Frequency, Model, Severity
from opbayes.models.conjugate import untruncated
from opbayes.records import Record
from opbayes.sources.experts import Experts
from opbayes.sources.hierarchical import HierarchicalPrior

if TYPE_CHECKING:
    import pandas as pd

WIDENING = 2.0
NOTABLE_CHANGE = 0.25
"""A variant that moves the VaR by this share of it gets a remark."""


@dataclass(frozen=True)
class Variant(Record):
    """The main parameter's posterior and the cell's VaR after one change to one part. `var_change` is relative."""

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

    def to_pandas(self) -> pd.DataFrame:
        import pandas as pd

        return pd.DataFrame(map(dataclasses.asdict, self.variants)).set_index(["part", "change"])

    def _headline(self) -> str:
        return " ".join(["Sensitivity.", *self.remarks, *self.notes])


def check_sensitivity(
    frequency: Frequency | None = None,
    severity: Severity | AveragedSeverity | None = None,
    *,
    settings: CapitalSettings | None = None,
) -> Sensitivity:
    """Refit each part without its experts, with a prior twice as wide, and without the largest loss.

    Independent experts are also given a common error, of half their mean cv or sd.
    An average changes each of its candidates, and weighs them again.
    """
    return sensitivity(Subject(frequency, severity, settings))


def sensitivity(subject: Subject) -> Sensitivity:
    base, variants, remarks, notes = subject.var, [], [], []
    for part, model in subject.stated.items():
        variants.append(_variant(part, "as stated", model, base, base))
        for change, make in _changes(subject, part):
            try:
                changed, var = subject.changed(part, make)
                variant = _variant(part, change, changed, var, base)
            except (InputError, NumericalError) as error:  # a changed model can lie beyond floating point
                notes.append(f"The {part} {change} could not be computed: {error}.")
                continue
            variants.append(variant)
            if variant.var is not None and abs(variant.var_change or 0) >= NOTABLE_CHANGE:
                remarks.append(_remark(variant, variant.var))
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
        reach = (high - low) * (WIDENING - 1) / 2
        return Uniform(low=max(low - reach, low / WIDENING) if positive else low - reach, high=high + reach)
    return wider.truncate(*prior.support())


def _changes(subject: Subject, part: str) -> Iterator[tuple[str, Change]]:
    model = subject.stated[part]
    if model.experts:
        yield "without the experts", subject.without_experts
        if not model.experts.shared:
            yield "with an error that the experts share", _with_shared_error
    yield "with a wider prior", lambda one: one.replace(prior=widen(one.prior, one.declared[one.parameter].positive))
    if isinstance(model, Severity) and model.losses.size:
        rest = np.delete(model.losses, model.losses.argmax())
        yield "without the largest loss", lambda one: one.replace(losses=rest)


def _with_shared_error(model: Model) -> Model:
    """Of half the experts' mean cv or sd. Where that is unknown, its mean is the prior's, or else its median."""
    if not model.experts:
        return model
    spread = model.experts.spread(model.precision_key)
    typical = float(spread.mean())
    if isinstance(spread, Distribution) and math.isinf(typical):
        typical = spread.median()
    experts = Experts(model.opinions, cv=model.experts.cv, sd=model.experts.sd, shared=typical / 2)
    return model.replace(experts=experts)


def _variant(part: str, change: str, model: Model, var: float | None, base: float | None) -> Variant:
    law, relative = laws.main_law(model), None
    if var is not None and base is not None:
        relative = 0.0 if var == base else var / base - 1 if base else math.inf
    return Variant(part, change, model.parameter, law.mean(), law.std(), *law.interval(0.95), var, relative)


def _remark(variant: Variant, var: float) -> str:
    change = variant.var_change or 0.0
    size = f"{abs(change):.0%} {'higher' if change > 0 else 'lower'}" if change < 9 else "over ten times as high"
    condition = variant.change.replace("the experts", f"the {variant.part}'s experts")
    condition = condition.replace("wider prior", f"wider {variant.part} prior")
    return (
        f"{condition.capitalize()}, the VaR is {size} ({surprise.figure(var) if math.isfinite(var) else 'infinite'})."
    )
