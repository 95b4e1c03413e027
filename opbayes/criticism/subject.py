"""The cell under criticism, and the work that its checks share."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from functools import cached_property

from opbayes.capital import CapitalSettings, Cell
from opbayes.capital.annual import quiet_cell
from opbayes.capital.quick import Pricing
from opbayes.errors import InputError, ModelWarning
from opbayes.models import AveragedSeverity, Frequency, Model, Severity
from opbayes.models.averaging.average import stated_model

Change = Callable[[Model], Model]


class Subject:
    """A cell that may lack one of its models. `var` is its VaR after `cap`, if that is known already."""

    def __init__(
        self,
        frequency: Frequency | None,
        severity: Severity | AveragedSeverity | None,
        settings: CapitalSettings | None,
        var: float | None = None,
        cap: float | None = None,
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
        self.cell = quiet_cell(frequency, severity, cap) if frequency and severity and frequency.next_volume else None
        self.pricing = None if self.cell is None else Pricing(self.cell, self.settings)
        self._alone: dict[Model, Model] = {}

    @cached_property
    def var(self) -> float | None:
        return self._var if self._var is not None or self.cell is None else self._exact_var(self.cell)

    def without_experts(self, model: Model) -> Model:
        """Conflict and sensitivity share this refit."""
        return self._alone.setdefault(model, model.replace(experts=None)) if model.experts else model

    def changed(self, part: str, change: Change) -> tuple[Model, float | None]:
        """The stated model after a change, and the cell's VaR. With a splice or an average, that is right to 1%."""
        model, stated = self.models[part], change(self.stated[part])
        whole: Model | AveragedSeverity = stated
        if isinstance(model, AveragedSeverity) and isinstance(stated, Severity):
            candidates = [stated if one is model.stated else change(one) for one in model.candidates]
            whole = AveragedSeverity([one for one in candidates if isinstance(one, Severity)], stated=stated)
        if self.cell is None or self.pricing is None:
            return stated, None
        plain = isinstance(self.cell.severity, Severity) and self.cell.severity.tail is self.cell.severity
        if isinstance(whole, Frequency):
            cell = quiet_cell(whole, self.cell.severity, self.cell.cap)
            return stated, self._exact_var(cell) if plain else self.pricing.with_frequency(whole)
        assert isinstance(whole, Severity | AveragedSeverity)
        cell = quiet_cell(self.cell.frequency, whole, self.cell.cap)
        return stated, self._exact_var(cell) if plain else self.pricing.with_severity(whole)

    def _exact_var(self, cell: Cell) -> float:
        with warnings.catch_warnings(action="ignore", category=ModelWarning):
            return cell.annual_loss(floor=self.settings.floor).value_at_risk(self.settings.level).value
