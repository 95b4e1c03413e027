"""A risk cell: a frequency and a severity, with any cap and insurance."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property

from opbayes.capital.annual import AnnualLoss, Risk
from opbayes.capital.cover.layers import Cover
from opbayes.capital.cover.terms import Insurance, cap_warning, checked_cover
from opbayes.capital.settings import DEFAULT_LEVEL
from opbayes.capital.simulation import simulator
from opbayes.capital.simulation.simulator import SimulatedVaR
from opbayes.domains import Seed
from opbayes.errors import InputError, ModelWarning
from opbayes.evidence.workshops import Workshop, above_cap, checked_workshops
from opbayes.inference import Posterior
from opbayes.inference.points import FEWEST_POINTS
from opbayes.inference.posterior import IndependentPosterior
from opbayes.laws.base import Pair
from opbayes.models.averaging.average import NO_TWIN, AveragedSeverity, weighted_candidates
from opbayes.models.frequency import Frequency, next_volume
from opbayes.models.joint import Joint, joint_of, joints
from opbayes.models.severity import Severity

_LIGHT = 0.02  # a candidate of less weight needs fewer points


@dataclass(frozen=True)
class Cell(Risk):
    """A frequency and a severity that describe the same losses: those at or above the severity's threshold.

    cap: the most that one loss can cost. It acts on capital alone; the models describe the losses without it.
    insurance: on each loss after the cap. It acts on the net annual loss alone.
    workshops: evidence on both models together. The cell's `posterior` and capital hold it, and the models' own do not.
    """

    frequency: Frequency
    severity: Severity | AveragedSeverity
    _: KW_ONLY
    cap: float | None = None
    insurance: Insurance | None = None
    workshops: Sequence[Workshop] = ()

    def __post_init__(self) -> None:
        if not isinstance(self.frequency, Frequency) or not isinstance(self.severity, Severity | AveragedSeverity):
            given = f"{type(self.frequency).__name__} and {type(self.severity).__name__}"
            raise InputError(f"a Cell takes a frequency model and then a severity model, not {given}")
        object.__setattr__(self, "cap", checked_cover(self.cap, self.insurance, self.severity))
        object.__setattr__(self, "workshops", checked_workshops(self.workshops, self.severity.threshold, True))
        for note in filter(None, [cap_warning(self.cap, self.severity), above_cap(self.workshops, self.cap)]):
            warnings.warn(note, ModelWarning, stacklevel=3)

    @property
    def joint(self) -> Joint:
        if isinstance(self.severity, AveragedSeverity):
            raise InputError(f"{NO_TWIN}; make a Cell of one")
        return joint_of(self.frequency, self.severity, tuple(self.workshops), FEWEST_POINTS)

    @property
    def posterior(self) -> Posterior:
        """Of the unknowns of both models. With workshops they depend on each other, and come from weighted points."""
        joint = self.joint
        if self.workshops or joint.priors.keys() - {name for model in joint.models.values() for name in model.priors}:
            return joint.posterior
        return IndependentPosterior([model.posterior for model in joint.models.values()])

    def pairs(self) -> list[Pair]:
        if self.workshops:
            return [joint.pair(weight, weight < _LIGHT) for weight, joint in self._joints]
        counts, volume = self.frequency.for_capital(), next_volume(self.frequency)
        return [
            Pair(weight, counts, volume, model.for_capital()) for weight, model in weighted_candidates(self.severity)
        ]

    @cached_property
    def _joints(self) -> list[tuple[float, Joint]]:
        return joints(self.frequency, self.severity, tuple(self.workshops))

    def annual_loss(
        self, *, floor: float | None = None, fixed: Mapping[str, float] | None = None, net: bool = False
    ) -> AnnualLoss:
        loss = super().annual_loss(floor=floor, fixed=fixed, net=net)
        if isinstance(self.severity, Severity) and not self.workshops and loss.law.compound.sizes[0].parameters.free:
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
        if self.workshops:
            raise InputError("the draws of each model alone leave out the workshops; use annual_loss().rvs()")
        simulated = simulator.DrawnYears(self.pairs()[0], Cover.kept(self.cap), frequency_draws, severity_draws, seed)
        return simulator.simulate_var(simulated, level, years, confidence)


def quiet_cell(
    frequency: Frequency,
    severity: Severity | AveragedSeverity,
    cap: float | None,
    insurance: Insurance | None = None,
    workshops: Sequence[Workshop] = (),
) -> Cell:
    """A cell without the warning on its cap, for callers that report that themselves."""
    with warnings.catch_warnings(action="ignore", category=ModelWarning):
        return Cell(frequency, severity, cap=cap, insurance=insurance, workshops=workshops)
