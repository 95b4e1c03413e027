"""A risk cell, and the law of its loss next year."""

from __future__ import annotations

import copy
import math
import reprlib
import warnings
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass

import numpy as np
from numpy.typing import ArrayLike

from opbayes.capital import moments
from opbayes.capital.cover.layers import Cover, CoveredLaw
from opbayes.capital.cover.limited import LimitedLaw
from opbayes.capital.cover.terms import Insurance, cap_warning, checked_cover
from opbayes.capital.inversion.compound import Compound
from opbayes.capital.inversion.refinement import ACCURACY
from opbayes.capital.law import LossLaw
from opbayes.capital.settings import DEFAULT_LEVEL, valid_floor, valid_level
from opbayes.capital.simulation import simulator
from opbayes.capital.simulation.simulator import SimulatedVaR
from opbayes.capital.sizes import Sizes
from opbayes.capital.value_at_risk import ValueAtRisk
from opbayes.distributions.base import Size, generator
from opbayes.domains import Array, Seed
from opbayes.errors import InputError, ModelWarning
from opbayes.models import AveragedSeverity, Frequency, Severity


@dataclass(frozen=True)
class Cell:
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
        _warn(cap_warning(self.cap, self.severity) or None, 4)

    def annual_loss(
        self, *, floor: float | None = None, fixed: Mapping[str, float] | None = None, net: bool = False
    ) -> AnnualLoss:
        """The law of next year's total loss, with the parameters drawn once from their posterior.

        floor: the least cv of the rate and the tail index, and the least sd of mu, that the posterior is given.
        fixed: values by parameter name that replace the posterior. The other parameters keep their marginal one.
        net: after insurance, if the cell has any.
        """
        gross = AnnualLoss(self, floor=floor, fixed=fixed)
        return gross.after_insurance() if net else gross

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
        law = None if (cover := Cover.kept(self.cap)) is None else CoveredLaw(self.severity, cover)
        simulated = simulator.Simulator(self.frequency, self.severity, frequency_draws, severity_draws, seed, law)
        return simulator.simulate_var(simulated, level, years, confidence)


def quiet_cell(
    frequency: Frequency, severity: Severity | AveragedSeverity, cap: float | None, insurance: Insurance | None = None
) -> Cell:
    """A cell without the warning on its cap, for callers that report that themselves."""
    with warnings.catch_warnings(action="ignore", category=ModelWarning):
        return Cell(frequency, severity, cap=cap, insurance=insurance)


class AnnualLoss:
    """Next year's total loss. Deterministic: each figure is computed on request, on a grid refined to fit it."""

    def __init__(self, cell: Cell, *, floor: float | None = None, fixed: Mapping[str, float] | None = None) -> None:
        self.cell, self.floor, self.fixed = cell, valid_floor(floor), _valid_fixed(cell, fixed)
        self.law = LossLaw(Compound.of(cell.frequency, cell.severity, self.fixed, self.floor, Cover.kept(cell.cap)))
        self.net = False
        if isinstance(cell.severity, Severity) and self.law.compound.components[0].sizes.parameters.free:
            _ = cell.severity.posterior  # for its warnings

    def after_insurance(self) -> AnnualLoss:
        """The loss that the bank keeps. Under an annual limit its quantiles are simulated, with a fixed seed."""
        cap, insurance = self.cell.cap, self.cell.insurance
        if insurance is None or self.net:
            return self
        net = copy.copy(self)
        if insurance.annual_limit is None:
            net.law = LossLaw(self.law.compound.under(Cover.kept(cap, insurance)))
        else:
            net.law = LimitedLaw(self.law, cap, insurance)
        net.net = True
        return net

    def value_at_risk(self, level: float = DEFAULT_LEVEL) -> ValueAtRisk:
        """The quantile at `level`, with its error."""
        level = valid_level(level)
        return ValueAtRisk.of(level, self.law.quantile(level))

    def quantile(self, level: ArrayLike = DEFAULT_LEVEL) -> Array:
        """The least x with P(L ≤ x) ≥ level, to 1e-4 relative. Warns where it cannot reach that."""
        levels = _numbers("level", level)
        found = [self.value_at_risk(one) for one in levels.flat]
        for var in found:
            _warn(var.note)
        return np.array([var.value for var in found]).reshape(levels.shape)[()]

    def sf(self, x: ArrayLike) -> Array:
        """P(L > x)."""
        return self._sf(_numbers("x", x))

    def cdf(self, x: ArrayLike) -> Array:
        """P(L ≤ x)."""
        return 1 - self._sf(_numbers("x", x))

    def mean(self) -> float:
        """The expected loss. Where it is infinite, a warning gives the cause and the remedy."""
        _warn(moment_note("the mean", self.law.mean))
        return self.law.mean.value

    def expected_shortfall(self, level: float = DEFAULT_LEVEL) -> float:
        """The mean of the quantiles above `level`. Where it is infinite, a warning gives the cause and the remedy."""
        shortfall = self.law.shortfall(valid_level(level))
        _warn(moment_note("the expected shortfall", shortfall))
        return shortfall.value

    def rvs(self, size: Size = None, random_state: Seed = None) -> Array:
        """Independent years, from a table of the quantiles that is right to about 0.1%."""
        _warn(None if self.law.table.accurate else ROUGH_TABLE)
        return self.law.table.isf(1 - np.asarray(generator(random_state).random(size)))[()]

    def at_posterior_means(self) -> AnnualLoss:
        """The annual loss without parameter uncertainty: every unknown is fixed at its posterior mean.

        Each candidate of an average is fixed at its own means, and keeps its weight.
        """
        compound = self.law.compound
        common = {**self.fixed, **_finite(compound.counts.parameters.means())}
        each = [(weight, one.model, {**common, **_finite(one.means())}) for weight, one in compound.sizes]
        if isinstance(self.cell.severity, AveragedSeverity):
            plain, cover = AnnualLoss(self.cell, fixed=common), Cover.kept(self.cell.cap)
            sizes = [(weight, Sizes(model, fixed, None, cover=cover)) for weight, model, fixed in each]
            plain.law = LossLaw(Compound(plain.law.compound.counts, sizes))
        else:
            plain = AnnualLoss(self.cell, fixed=each[0][2])
        return plain.after_insurance() if self.net else plain

    def _sf(self, x: Array) -> Array:
        result, rough = self.law.sf(x)
        if rough:
            _warn(f"the annual loss has steps too sharp for the finest grid near {rough[0]:.6g}; P is rough there", 4)
        return result[()]

    def __repr__(self) -> str:
        given = {"cap": self.cell.cap, "floor": self.floor, "fixed": self.fixed, "net": self.net}
        options = "".join(f", {name}={value!r}" for name, value in given.items() if value)
        return f"AnnualLoss({self.cell.frequency.family} frequency, {self.cell.severity.family} severity{options})"


ROUGH_TABLE = (
    "the annual loss is too sharp for its table of quantiles to be sure of 0.1%, so its draws, exceedance curve, "
    "copula total and bounds may be rougher than that; the VaR has its own error estimate"
)


def moment_note(name: str, moment: moments.Moment) -> str | None:
    if moment.cause is not None:
        return f"{name} is infinite: {moment.cause}"
    if moment.caution is not None:
        return f"{name} is finite but uncertain: {moment.caution}"
    if moment.error > 10 * ACCURACY * moment.value:
        return (
            f"{name} is finite but uncertain, and may be far larger than shown: very unlikely values of the "
            "parameters drive it; truncate the severity's prior where its values stop being plausible"
        )
    return None


def _warn(note: str | None, stacklevel: int = 3) -> None:
    if note is not None:
        warnings.warn(note, ModelWarning, stacklevel=stacklevel)


def _numbers(name: str, values: ArrayLike) -> Array:
    try:
        array = np.asarray(values)
        if array.dtype.kind not in "iuf" or np.isnan(array).any():
            raise TypeError
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a number or an array of numbers, not {reprlib.repr(values)}") from None
    return array.astype(float)


def _finite(means: dict[str, float]) -> dict[str, float]:
    for name, value in means.items():
        if math.isinf(value):
            raise InputError(f"{name} has no finite posterior mean; truncate its prior with high")
    return means


def _valid_fixed(cell: Cell, fixed: Mapping[str, float] | None) -> dict[str, float]:
    if fixed is None:
        return {}
    if not isinstance(fixed, Mapping):
        raise InputError(f'fixed must map parameter names to numbers, such as {{"rate": 10}}, not {fixed!r}')
    severities = cell.severity.candidates if isinstance(cell.severity, AveragedSeverity) else (cell.severity,)
    declared = {p.name: p for model in (cell.frequency, *severities) for p in model.parameters}
    if strangers := [name for name in fixed if name not in declared]:
        raise InputError(f"{strangers[0]!r} cannot be fixed; this cell's parameters are {', '.join(declared)}")
    return {name: declared[name].number(value) for name, value in fixed.items()}
