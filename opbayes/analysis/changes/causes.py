"""One cell's change in VaR by cause: each cause's effect, averaged over the orders of change (its Shapley value)."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache

from opbayes.analysis.bank import BankCell
from opbayes.analysis.changes.inputs import is_same_model
from opbayes.capital import CapitalSettings
from opbayes.capital.annual import ValueAtRisk
from opbayes.capital.cover.terms import cap_warning
from opbayes.errors import InputError, NumericalError
from opbayes.evidence.workshops import Workshop
from opbayes.models import AveragedSeverity, Frequency, Severity
from opbayes.models.averaging.average import stated_model
from opbayes.models.cell import quiet_cell
from opbayes.records import Record

CAUSES = ("frequency", "severity", "workshops", "other")
Changed = frozenset[str]


@dataclass(frozen=True)
class Version:
    """All that a cell's VaR depends on. `other` is the cap, the level and the floor."""

    frequency: Frequency
    severity: Severity | AveragedSeverity
    workshops: tuple[Workshop, ...]
    other: tuple[float | None, float, float | None]

    @classmethod
    def of(cls, cell: BankCell | None, settings: CapitalSettings) -> Version | None:
        """None for a cell without capital."""
        if cell is None or cell.frequency is None or cell.severity is None:
            return None
        return cls(cell.frequency, cell.severity, tuple(cell.workshops), (cell.cap, settings.level, settings.floor))

    def value_at_risk(self) -> ValueAtRisk:
        cap, level, floor = self.other
        cell = quiet_cell(self.frequency, self.severity, cap, None, self.workshops)
        return cell.annual_loss(floor=floor).value_at_risk(level)

    @property
    def warnings(self) -> tuple[str, ...]:
        on_cap = cap_warning(self.other[0], self.severity)
        return (*self.frequency.warnings, *stated_model(self.severity).warnings, *filter(None, [on_cap]))

    def taking(self, causes: Changed, new: Version) -> Version:
        return Version(*(getattr(new if cause in causes else self, cause) for cause in CAUSES))


@dataclass(frozen=True)
class CellChange(Record):
    """`frequency`, `severity`, `workshops` and `other` add up to `change`; `error` bounds the numerical error of each.

    `reason` says why the whole change counts as `other`. `change` and `other` are None between infinite VaRs.
    """

    before: float
    after: float
    change: float | None
    frequency: float
    severity: float
    other: float | None
    error: float | None
    reason: str | None
    workshops: float = 0.0


def split(old: Version, new: Version) -> tuple[CellChange, tuple[str, ...]]:
    """The change, and notes on its VaRs. It takes one VaR for each set of the causes that differ: up to sixteen."""
    same = is_same_model(old.frequency, new.frequency), is_same_model(old.severity, new.severity)
    equal = old.workshops == new.workshops, old.other == new.other
    causes = [cause for cause, is_same in zip(CAUSES, (*same, *equal), strict=True) if not is_same]
    var = cache(lambda changed: old.taking(changed, new).value_at_risk())
    used = [before := var(frozenset()), after := var(frozenset(causes))]
    change = add([after.value, -before.value]) if causes else 0.0
    reason = _why_not_split(old, new, before.value, after.value) if causes else None
    if reason is None:
        subsets = (each for size in range(1, len(causes)) for each in itertools.combinations(causes, size))
        try:
            between = [var(frozenset(subset)) for subset in subsets]
        except (InputError, NumericalError) as error:
            reason = f"the VaR of a mix of the old and the new inputs cannot be computed: {error}"
        else:
            if any(math.isinf(found.value) for found in between):
                reason = "the VaR of a mix of the old and the new inputs is infinite"
            else:
                used += between
    parts = dict.fromkeys(CAUSES, 0.0) | ({} if reason else shapley(causes, lambda changed: var(changed).value))
    is_finite = all(math.isfinite(found.value) for found in used)
    notes = [*(found.note for found in used), *old.warnings, *old.taking(frozenset(causes), new).warnings]
    return CellChange(
        before=before.value,
        after=after.value,
        change=change,
        frequency=parts["frequency"],
        severity=parts["severity"],
        other=change if reason else parts["other"],
        error=2 * max(found.error for found in used) * bool(causes) if is_finite else None,
        reason=reason,
        workshops=parts["workshops"],
    ), tuple(dict.fromkeys(filter(None, notes)))


def shapley(causes: list[str], value: Callable[[Changed], float]) -> dict[str, float]:
    steps: dict[str, list[float]] = {cause: [] for cause in causes}
    for order in itertools.permutations(causes):
        for done, cause in enumerate(order):
            steps[cause].append(value(frozenset(order[: done + 1])) - value(frozenset(order[:done])))
    return {cause: math.fsum(found) / len(found) for cause, found in steps.items()}


def add(amounts: Iterable[float | None]) -> float | None:
    """None where infinite amounts leave the sum undefined."""
    total = sum((math.nan if amount is None else amount for amount in amounts), 0.0)
    return None if math.isnan(total) else total


def _why_not_split(old: Version, new: Version, before: float, after: float) -> str | None:
    if (was := old.severity.threshold) != (now := new.severity.threshold):
        return (
            f"the thresholds differ ({was:.15g} and {now:.15g}), so the frequency of one version does not count the "
            "losses that the severity of the other describes"
        )
    if math.isinf(before) and math.isinf(after):
        return "both VaRs are infinite"
    if math.isinf(before) or math.isinf(after):
        return f"the {'old' if math.isinf(before) else 'new'} VaR is infinite"
    return None
