"""Sensitivity: the posterior and the capital when one input is changed."""

from __future__ import annotations

import dataclasses
import math
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from opbayes.capital import CapitalSettings, Cell
from opbayes.criticism import laws, surprise
from opbayes.distributions import GIG, Distribution, HalfNormal, LogNormal, Normal, Uniform
from opbayes.errors import InputError, ModelWarning, NumericalError
from opbayes.models import Frequency, Model, Severity
from opbayes.models.conjugate import untruncated
from opbayes.records import Record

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
    frequency: Frequency | None = None, severity: Severity | None = None, *, settings: CapitalSettings | None = None
) -> Sensitivity:
    """Refit each part without its experts, with a prior twice as wide, and without the largest loss."""
    models = parts(frequency, severity)
    alone = {part: model.replace(experts=None) for part, model in models.items()}
    return sensitivity(models, alone, settings or CapitalSettings())


def parts(frequency: Any, severity: Any) -> dict[str, Model]:
    if not (
        isinstance(frequency, Frequency | None) and isinstance(severity, Severity | None) and (frequency or severity)
    ):
        given = f"{type(frequency).__name__} and {type(severity).__name__}"
        raise InputError(f"give a frequency model and then a severity model, one of which may be None, not {given}")
    return {part: model for part, model in (("frequency", frequency), ("severity", severity)) if model is not None}


def sensitivity(
    models: Mapping[str, Model], without_experts: Mapping[str, Model], settings: CapitalSettings
) -> Sensitivity:
    base, variants, remarks, notes = _var(models, settings), [], [], []
    for part, model in models.items():
        variants.append(_variant(part, "as stated", model, base, base))
        for change, make in _changes(model, without_experts[part]):
            try:
                changed = make()
                variant = _variant(part, change, changed, _var({**models, part: changed}, settings), base)
            except (InputError, NumericalError) as error:  # a changed model can lie beyond floating point
                notes.append(f"The {part} {change} could not be computed: {error}.")
                continue
            variants.append(variant)
            if variant.var is not None and abs(variant.var_change or 0) >= NOTABLE_CHANGE:
                remarks.append(_remark(variant, variant.var))
    return Sensitivity(settings.level, tuple(variants), tuple(remarks), tuple(notes))


def widen(prior: Distribution, positive: bool) -> Distribution:
    """The same family and centre, with twice the spread (of the logarithm, if skewed). Truncation stays."""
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


def _changes(model: Model, without_experts: Model) -> Iterator[tuple[str, Callable[[], Model]]]:
    if model.experts:
        yield "without the experts", lambda: without_experts
    yield (
        "with a wider prior",
        lambda: model.replace(prior=widen(model.prior, model.declared[model.parameter].positive)),
    )
    if isinstance(model, Severity) and model.losses.size:
        rest = np.delete(model.losses, model.losses.argmax())
        yield "without the largest loss", lambda: model.replace(losses=rest)


def _var(models: Mapping[str, Any], settings: CapitalSettings) -> float | None:
    if len(models) < 2 or models["frequency"].next_volume is None:
        return None
    with warnings.catch_warnings(action="ignore", category=ModelWarning):
        return Cell(**models).annual_loss(floor=settings.floor).value_at_risk(settings.level).value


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
