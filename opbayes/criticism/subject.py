"""The cell under criticism, and its VaR to 1% with one of its models exchanged."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

from opbayes.capital.counts import AnnualCount
from opbayes.capital.cover.layers import Cover
from opbayes.capital.inversion import solver
from opbayes.capital.inversion.compound import Compound
from opbayes.capital.inversion.refinement import QUICK
from opbayes.capital.settings import CapitalSettings
from opbayes.capital.sizes import Sizes
from opbayes.domains import Array
from opbayes.errors import InputError, ModelWarning, NumericalError
from opbayes.evidence.term import Edit
from opbayes.evidence.workshops import Workshop
from opbayes.inference.solve import Quick
from opbayes.models import AveragedSeverity, Frequency, Model, Severity
from opbayes.models.averaging.average import NEGLIGIBLE_WEIGHT, require_all, stated_model
from opbayes.models.base import quick_posterior
from opbayes.models.cell import Cell, next_volume, quiet_cell
from opbayes.models.joint import ROUGH, joint_of, reweighed

ACCURACY = 0.01
_LEAST_JOINT = 1e-6  # a lighter candidate cannot move the chance of exceeding a 99.9% VaR by 0.1%
_POINTS_FACTOR = 3  # the error of weighted points is a bound of three standard errors

Laws = tuple[AnnualCount, Sizes]
Mixture = Sequence[tuple[float, Laws]]
ModelT = TypeVar("ModelT", bound=Model)


@dataclass(frozen=True)
class QuickVaR:
    value: float
    shares: Array | None  # of the chance of exceeding it, by severity; None where it is 0 or infinite


class Pricing:
    """One cell's VaR, after its cap, with either of its models exchanged. A `grid` saves solving that model again."""

    def __init__(self, cell: Cell, settings: CapitalSettings) -> None:
        self.cell, self.settings, self._workshops = cell, settings, tuple(cell.workshops)

    def laws(self, severity: Severity, grid: Quick | None = None, frequency: Frequency | None = None) -> Laws:
        """With this severity and, for a cell with workshops, any other frequency."""
        floor, cover = self.settings.floor, Cover.kept(self.cell.cap)
        if self._workshops:
            pair = joint_of(frequency or self.cell.frequency, severity, self._workshops, ROUGH).pair(1, quickly=True)
            return AnnualCount(pair.counts, pair.volume, {}, floor), Sizes(pair.sizes, {}, floor, cover)
        return self._own_counts, Sizes(severity.for_capital(grid or quick_posterior(severity.tail)), {}, floor, cover)

    def with_model(self, model: Model | AveragedSeverity, grid: Quick | None = None) -> float:
        """In place of the cell's frequency or severity."""
        if not isinstance(model, Frequency):
            assert isinstance(model, Severity | AveragedSeverity)
            return self.with_laws(self._mixture(model, grid)).value
        if self._workshops:
            return self.with_laws(self._mixture(self.cell.severity, None, model)).value
        counts = self._counts(model, grid or quick_posterior(model))
        return self.with_laws([(weight, (counts, sizes)) for weight, (_, sizes) in self._own_laws]).value

    @cached_property
    def _own_counts(self) -> AnnualCount:
        return self._counts(self.cell.frequency, None)

    @cached_property
    def _own_laws(self) -> Mixture:
        return self._mixture(self.cell.severity, None)

    def _counts(self, frequency: Frequency, grid: Quick | None) -> AnnualCount:
        return AnnualCount(frequency.for_capital(grid), next_volume(frequency), {}, self.settings.floor)

    def _mixture(
        self, severity: Severity | AveragedSeverity, grid: Quick | None, frequency: Frequency | None = None
    ) -> Mixture:
        if not isinstance(severity, AveragedSeverity):
            return [(1.0, self.laws(severity, grid, frequency))]
        scored = reweighed(frequency or self.cell.frequency, require_all(severity.scored), self._workshops)
        kept = (
            one for one in require_all(scored) if one.weight > (_LEAST_JOINT if self._workshops else NEGLIGIBLE_WEIGHT)
        )
        return [(one.weight, self.laws(one.model, one.grid, frequency)) for one in kept]

    def with_laws(self, mixture: Mixture) -> QuickVaR:
        compound, tail = Compound([(weight, *laws) for weight, laws in mixture]), 1 - self.settings.level
        found = solver.quantile([compound], tail, QUICK)
        if found.window is None:
            return QuickVaR(found.value, None)
        if found.error > ACCURACY * found.value * (_POINTS_FACTOR if compound.is_sampled else 1):
            raise NumericalError(f"its VaR of about {found.value:.2g} is not sure to {ACCURACY:.0%}")
        chances = compound.weights * np.maximum(found.window.by_component(found.value), 0)
        return QuickVaR(found.value, chances / max(chances.sum(), 1e-300))


class CriticisedCell:
    """A cell that may lack one of its models. `var` is its VaR after `cap`, if that is known already."""

    def __init__(
        self,
        frequency: Frequency | None,
        severity: Severity | AveragedSeverity | None,
        settings: CapitalSettings | None,
        var: float | None = None,
        cap: float | None = None,
        workshops: Sequence[Workshop] = (),
    ) -> None:
        in_order = isinstance(frequency, Frequency | None) and isinstance(severity, Severity | AveragedSeverity | None)
        if not (in_order and (frequency or severity)):
            given = f"{type(frequency).__name__} and {type(severity).__name__}"
            raise InputError(f"give a frequency model and then a severity model, one of which may be None, not {given}")
        self.settings, self._var = settings or CapitalSettings(), var
        self.models: dict[str, Model | AveragedSeverity] = {}
        self.stated: dict[str, Model] = {}  # an average's stated model stands for it
        if frequency:
            self.models["frequency"] = self.stated["frequency"] = frequency
        if severity:
            self.models["severity"], self.stated["severity"] = severity, stated_model(severity)
        self.cell = None
        if frequency and severity and frequency.next_volume:
            self.cell = quiet_cell(frequency, severity, cap, None, workshops)
        self.pricing = None if self.cell is None else Pricing(self.cell, self.settings)

    @cached_property
    def var(self) -> float | None:
        return self._var if self._var is not None or self.cell is None else self.exact_var(self.cell)

    def changed(self, part: str, edit: Edit) -> tuple[Model, float | None]:
        """The stated model after a change, and the cell's VaR. With a splice or an average, that is right to 1%."""

        def change(model: ModelT) -> ModelT:
            return model.replace(**edit(model.__getstate__()))

        if self.cell is None or self.pricing is None:
            return change(self.stated[part]), None
        frequency, severity = self.cell.frequency, self.cell.severity
        is_plain = stated_model(severity).tail is severity and not self.cell.workshops
        if part == "frequency":
            frequency = change(frequency)
        elif isinstance(severity, AveragedSeverity):
            changed = {model: change(model) for model in {severity.stated, *severity.candidates}}
            severity = AveragedSeverity([changed[one] for one in severity.candidates], stated=changed[severity.stated])
        else:
            severity = change(severity)
        var = self.exact_var(quiet_cell(frequency, severity, self.cell.cap)) if is_plain else None
        if part == "frequency":
            return frequency, self.pricing.with_model(frequency) if var is None else var
        return stated_model(severity), self.pricing.with_model(severity) if var is None else var

    def exact_var(self, cell: Cell) -> float:
        with warnings.catch_warnings(action="ignore", category=ModelWarning):
            return cell.annual_loss(floor=self.settings.floor).value_at_risk(self.settings.level).value


def require_model(model: object) -> Model:
    """The model itself; of an average, its stated model."""
    if isinstance(model, AveragedSeverity):
        return model.stated
    if not isinstance(model, Model):
        raise InputError(f"this check takes a frequency or a severity model, not {type(model).__name__}")
    return model
