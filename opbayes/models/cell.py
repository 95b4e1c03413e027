"""A risk cell: a frequency and a severity, with any cap and insurance."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass

from opbayes.capital.annual import AnnualLoss, Risk
from opbayes.capital.cover.layers import Cover
from opbayes.capital.cover.terms import Insurance, cap_warning, checked_cover
from opbayes.capital.settings import DEFAULT_LEVEL
from opbayes.capital.simulation import simulator
from opbayes.capital.simulation.simulator import SimulatedVaR
from opbayes.domains import Seed
from opbayes.errors import InputError, ModelWarning
from opbayes.laws.base import Pair
from opbayes.models.averaging.average import AveragedSeverity, weighted_candidates
from opbayes.models.frequency import Frequency
from opbayes.models.severity import Severity


@dataclass(frozen=True)
class Cell(Risk):
    """A frequency and a severity that describe the same losses: those at or above the severity's threshold.

    cap: the most that one loss can cost. It acts on capital alone; the models describe the losses without it.
    insurance: on each loss after the cap. It acts on the net annual loss alone.
    """

    frequency: Frequency
    severity: Severity | AveragedSeverity
    _: KW_ONLY
    cap: float | None = None
    insurance: Insurance | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.frequency, Frequency) or not isinstance(self.severity, Severity | AveragedSeverity):
            given = f"{type(self.frequency).__name__} and {type(self.severity).__name__}"
            raise InputError(f"a Cell takes a frequency model and then a severity model, not {given}")
        object.__setattr__(self, "cap", checked_cover(self.cap, self.insurance, self.severity))
        if note := cap_warning(self.cap, self.severity):
            warnings.warn(note, ModelWarning, stacklevel=3)

    def pairs(self) -> list[Pair]:
        counts, volume = self.frequency.for_capital(), next_volume(self.frequency)
        return [
            Pair(weight, counts, volume, model.for_capital()) for weight, model in weighted_candidates(self.severity)
        ]

    def annual_loss(
        self, *, floor: float | None = None, fixed: Mapping[str, float] | None = None, net: bool = False
    ) -> AnnualLoss:
        loss = super().annual_loss(floor=floor, fixed=fixed, net=net)
        if isinstance(self.severity, Severity) and loss.law.compound.sizes[0].parameters.free:
            _ = self.severity.posterior  # for its warnings
        return loss

    annual_loss.__doc__ = Risk.annual_loss.__doc__

    def simulate_var(
        self,
        frequency_draws: object,
        severity_draws: object,
        *,
        level: float = DEFAULT_LEVEL,
        years: int = 500_000,
        confidence: float = 0.95,
        seed: Seed = None,
    ) -> SimulatedVaR:
        """Gross VaR by simulation from posterior draws. The interval includes the error of the draws themselves.

        Draws are what `sample()` returns, or arrays by parameter name, of shape (chain, draw) or (draw,).
        """
        if isinstance(self.severity, AveragedSeverity):
            raise InputError("an averaged severity has no draws of its own; simulate a Cell of each of its candidates")
        simulated = simulator.DrawnYears(self.pairs()[0], Cover.kept(self.cap), frequency_draws, severity_draws, seed)
        return simulator.simulate_var(simulated, level, years, confidence)


def quiet_cell(
    frequency: Frequency, severity: Severity | AveragedSeverity, cap: float | None, insurance: Insurance | None = None
) -> Cell:
    """A cell without the warning on its cap, for callers that report that themselves."""
    with warnings.catch_warnings(action="ignore", category=ModelWarning):
        return Cell(frequency, severity, cap=cap, insurance=insurance)


def next_volume(frequency: Frequency) -> float:
    if frequency.next_volume is None:
        raise InputError("the counts have volumes, so capital needs next year's too; give the frequency a next_volume")
    return frequency.next_volume
