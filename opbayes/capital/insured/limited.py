"""The annual loss that is kept under an annual limit. It needs the joint law of two sums, so it is simulated."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import optimize, special

from opbayes.capital.cover.layers import Cover
from opbayes.capital.cover.terms import Insurance
from opbayes.capital.insured.kept_years import KeptYears, simulate
from opbayes.capital.inversion import solver
from opbayes.capital.inversion.compound import Compound
from opbayes.capital.inversion.refinement import ACCURACY
from opbayes.capital.inversion.table import QuantileTable
from opbayes.capital.law import LossLaw
from opbayes.capital.moments import Moment
from opbayes.domains import Array
from opbayes.errors import InputError

CONFIDENCE = 0.95
NO_WHOLE_LAW = (
    "under an annual limit the net loss has quantiles, probabilities, a mean and a shortfall, but no draws and no "
    "total with other cells; use the gross loss, or leave out annual_limit"
)
_PAYMENT_ERROR = 1e-5
_DISTANCES = np.append(0, np.geomspace(1e-4, 1e4, 161))  # beyond the VaR, in multiples of it


@dataclass(frozen=True)
class SimulatedQuantile(solver.Quantile):
    interval: tuple[float, float] = (0.0, math.inf)


def expected_payment(gross: Compound, cap: float | None, insurance: Insurance) -> Moment:
    """E min(the sum of a year's payments, the annual limit), which needs no simulation."""
    paid, most = LossLaw(gross.under(Cover.paid(cap, insurance))), insurance.annual_limit
    if most is None or not 0 < paid.mean.value < math.inf:
        return paid.mean
    beyond = paid.excess(most, _PAYMENT_ERROR * min(paid.mean.value, most))
    value = min(max(paid.mean.value - beyond.value, 0.0), most * paid.compound.any_loss)
    return Moment(value, beyond.error)


class LimitedLaw(LossLaw):
    """max(the loss kept under unlimited payments, the gross loss − the annual limit). `compound` is the gross loss."""

    def __init__(self, gross: LossLaw, cap: float | None, insurance: Insurance) -> None:
        super().__init__(gross.compound)
        assert insurance.annual_limit is not None
        self._gross, self._cap, self._insurance, self._limit = gross, cap, insurance, insurance.annual_limit
        self._unlimited = LossLaw(gross.compound.under(Cover.kept(cap, insurance)))

    def quantile(self, level: float) -> solver.Quantile:
        if level not in self._quantiles:
            self._quantiles[level] = self._simulated(level)
        return self._quantiles[level]

    def shortfall(self, level: float) -> Moment:
        """E(net − VaR)⁺ is the gross loss's excess over VaR + limit, and a bounded rest that is simulated."""
        var, tail = self.quantile(level).value, 1 - level
        if math.isinf(var) or math.isinf(self.mean.value):
            return self._gross.shortfall(level)
        if not var:
            return replace(self.mean, value=self.mean.value / tail, error=self.mean.error / tail)
        years, points = self._years([var, 2 * var], tail), var * (1 + _DISTANCES)
        rest = np.array([(years.sf(x, self._limit) - years.sf(x + self._limit, 0)).mean() for x in points])
        excess = self._gross.excess(var + self._limit, ACCURACY * tail * var)
        simulated = float((rest[1:] + rest[:-1]) @ np.diff(points)) / 2
        return Moment(var + (excess.value + simulated) / tail, excess.error / tail)

    @cached_property
    def mean(self) -> Moment:
        whole = self._gross.mean
        if math.isinf(whole.value):
            return whole
        paid = expected_payment(self.compound, self._cap, self._insurance)
        return Moment(max(whole.value - paid.value, 0.0), whole.error + paid.error, implausible=whole.implausible)

    @cached_property
    def table(self) -> QuantileTable:
        raise InputError(NO_WHOLE_LAW)

    def sf(self, x: Array) -> tuple[Array, list[float]]:
        most, rough = self._gross.sf(x)
        least = np.maximum(self._unlimited.sf(x)[0], self._gross.sf(x + self._limit)[0])
        found = np.array(most)
        if (open_ := most > least).any():
            points = x[open_]
            years = self._years(np.quantile(points, [0, 0.5, 1]).tolist(), float(most[open_].min()))
            found[open_] = [years.sf(point, self._limit).mean() for point in points]
        return np.asarray(np.clip(found, least, most)), rough

    def _simulated(self, level: float) -> SimulatedQuantile:
        tail, gross, unlimited = 1 - level, self._gross.quantile(level), self._unlimited.quantile(level)
        if math.isinf(gross.value):
            return SimulatedQuantile(math.inf, math.inf, interval=(math.inf, math.inf))
        # The greater of the two lower bounds is the exact VaR under another limit, less a constant.
        base, limit = (unlimited, math.inf) if unlimited.value >= gross.value - self._limit else (gross, 0.0)
        least, most = min(max(unlimited.value, gross.value - self._limit), gross.value), gross.value
        low, value, high = least, least, most
        if most - least > gross.error + base.error:
            pilot = self._years([least, most], tail, pilot=True)
            near = _root(lambda x: pilot.sf(x, self._limit).mean() - tail, least, most)
            years = self._years([near], tail)
            # There the simulation's error is known. Taking it off helps where the two exceed in the same years.
            known, plain = years.sf(base.value, limit) - tail, years.sf(near, self._limit)
            control = known if base.error and (plain - known).std() < plain.std() else 0.0
            margin = special.stdtrit(plain.size - 1, (1 + CONFIDENCE) / 2) / math.sqrt(plain.size)

            def crossing(side: int) -> float:
                def excess(x: float) -> float:
                    found = years.sf(x, self._limit) - control
                    return float(found.mean() + side * margin * found.std(ddof=1)) - tail

                return _root(excess, least, most)

            low, value, high = sorted(map(crossing, (-1, 0, 1)))
            low, high = max(low - years.approximation, least), min(high + years.approximation, most)
        low, high = max(low - base.error, 0.0), high + max(base.error, gross.error * (high == most))
        return SimulatedQuantile(value, max(value - low, high - value), interval=(low, high))

    def _years(self, aims: list[float], tail: float, pilot: bool = False) -> KeptYears:
        return simulate(self.compound, self._insurance, aims, tail, pilot)


def _root(excess: Callable[[float], float], least: float, most: float) -> float:
    """Where a falling function reaches 0, held within the bounds."""
    if excess(least) <= 0:
        return least
    if excess(most) > 0:
        return most
    return float(optimize.brentq(excess, least, most, xtol=1e-12 * most, rtol=1e-7))
