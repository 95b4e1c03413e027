"""The law of a cell's loss next year, as users ask for it."""

from __future__ import annotations

import copy
import math
import reprlib
import warnings
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from opbayes.capital import moments
from opbayes.capital.counts import AnnualCount
from opbayes.capital.cover.layers import Cover
from opbayes.capital.cover.terms import Insurance
from opbayes.capital.insured.limited import LimitedLaw, SimulatedQuantile
from opbayes.capital.inversion import solver
from opbayes.capital.inversion.compound import Compound
from opbayes.capital.inversion.refinement import ACCURACY
from opbayes.capital.law import LossLaw
from opbayes.capital.settings import DEFAULT_LEVEL, valid_floor, valid_level
from opbayes.capital.sizes import Sizes
from opbayes.distributions.base import Size, generator
from opbayes.domains import Array, Seed
from opbayes.errors import InputError, ModelWarning
from opbayes.laws.base import Pair
from opbayes.records import Record

_WIDE_INTERVAL = 0.03  # of a simulated VaR, on one side
_NOTABLE_POINTS_ERROR = 0.01


@dataclass(frozen=True)
class ValueAtRisk(Record):
    """A quantile of the annual loss. `error` is absolute, and `accurate` says that it is at most 1e-4 of the value.

    `simulated_interval` holds it with 95% confidence, where it is simulated: net of insurance with an annual limit.
    """

    level: float
    value: float
    error: float
    accurate: bool
    note: str | None
    simulated_interval: tuple[float, float] | None = field(default=None, repr=False)

    @property
    def interval(self) -> tuple[float, float]:
        """The range that its error allows."""
        error = self.error if math.isfinite(self.value) else 0.0
        return self.simulated_interval or (max(self.value - error, 0.0), self.value + error)

    @classmethod
    def of(cls, level: float, found: solver.Quantile, is_sampled: bool = False) -> ValueAtRisk:
        note = None
        if math.isinf(found.value):
            note = (
                f"the {100 * level:g}% VaR is above {solver.LARGEST:g}, because the posterior allows extremely heavy "
                "tails; set a cap on one loss, truncate the severity's prior, or add losses or opinions"
            )
        elif isinstance(found, SimulatedQuantile):
            if found.error > _WIDE_INTERVAL * found.value:
                low, high = found.interval
                note = f"the {100 * level:g}% VaR is simulated, and lies between {low:.4g} and {high:.4g}; quote both"
            return cls(level, found.value, found.error, found.error <= ACCURACY * found.value, note, found.interval)
        elif is_sampled:
            if found.error > _NOTABLE_POINTS_ERROR * found.value:
                note = (
                    f"the {100 * level:g}% VaR comes from weighted points, and is right only to "
                    f"{found.error / found.value:.2g} of its value; quote it with its error"
                )
            return cls(level, found.value, found.error, found.error <= ACCURACY * found.value, note)
        elif found.error > ACCURACY * found.value:
            note = (
                f"the {100 * level:g}% VaR is right only to {found.error / found.value:.2g} of its value, not to "
                f"{ACCURACY:g}: the distribution is too steep or too flat there for the finest grid; "
                "quote it with its error"
            )
        return cls(level, found.value, found.error, note is None, note)


class Risk(ABC):
    """What capital needs of a cell."""

    cap: float | None
    insurance: Insurance | None

    @abstractmethod
    def pairs(self) -> list[Pair]:
        """The laws of next year's count and of one loss, with their posteriors. An average has several pairs."""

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


class AnnualLoss:
    """Next year's total loss. Deterministic: each figure is computed on request, on a grid refined to fit it."""

    def __init__(self, cell: Risk, *, floor: float | None = None, fixed: Mapping[str, float] | None = None) -> None:
        self.cell, self.floor, self.net, pairs = cell, valid_floor(floor), False, cell.pairs()
        self.fixed = _valid_fixed(pairs, fixed)
        self.law = LossLaw(Compound.of(pairs, self.fixed, self.floor, Cover.kept(cell.cap)))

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
        return ValueAtRisk.of(level, self.law.quantile(level), self.law.compound.is_sampled)

    def quantile(self, level: ArrayLike = DEFAULT_LEVEL) -> Array:
        """The least x with P(L ≤ x) ≥ level, to 1e-4 relative, or to 1% from weighted points. Warns beyond that."""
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
        plain, parts, cover = copy.copy(self), [], Cover.kept(self.cell.cap)
        for weight, counts, sizes in self.law.compound.parts:
            common = {**self.fixed, **_finite(counts.parameters.means())}
            own = {**self.fixed, **_finite(sizes.means())}
            parts.append(
                (weight, AnnualCount(counts.fitted, counts.volume, common, None), Sizes(sizes.fitted, own, None, cover))
            )
        plain.law, plain.floor, plain.net = LossLaw(Compound(parts)), None, False
        plain.fixed = common if len(parts) > 1 else common | own
        return plain.after_insurance() if self.net else plain

    def _sf(self, x: Array) -> Array:
        result, rough = self.law.sf(x)
        if rough:
            _warn(f"the annual loss has steps too sharp for the finest grid near {rough[0]:.6g}; P is rough there", 4)
        return result[()]

    def __repr__(self) -> str:
        given = {"cap": self.cell.cap, "floor": self.floor, "fixed": self.fixed, "net": self.net}
        options = "".join(f", {name}={value!r}" for name, value in given.items() if value)
        first, *others = self.cell.pairs()
        severity = "averaged" if others else first.sizes.law.family
        return f"AnnualLoss({first.counts.law.family} frequency, {severity} severity{options})"


ROUGH_TABLE = (
    "the annual loss is too sharp for its table of quantiles to be sure of 0.1%, so its draws, exceedance curve, "
    "copula total and bounds may be rougher than that; the VaR has its own error estimate"
)


def moment_note(name: str, moment: moments.Moment) -> str | None:
    if moment.cause is not None:
        return f"{name} is infinite: {moment.cause}"
    if moment.caution is not None:
        return f"{name} is finite but uncertain: {moment.caution}"
    if moment.error > moment.notable_error * moment.value:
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


def _valid_fixed(pairs: list[Pair], fixed: Mapping[str, float] | None) -> dict[str, float]:
    if fixed is None:
        return {}
    if not isinstance(fixed, Mapping):
        raise InputError(f'fixed must map parameter names to numbers, such as {{"rate": 10}}, not {fixed!r}')
    declared = {one.name: one for pair in pairs for side in (pair.counts, pair.sizes) for one in side.law.parameters}
    if strangers := [name for name in fixed if name not in declared]:
        raise InputError(f"{strangers[0]!r} cannot be fixed; this cell's parameters are {', '.join(declared)}")
    return {name: declared[name].number(value) for name, value in fixed.items()}
