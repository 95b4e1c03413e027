"""Holds a cell's computed VaR against years simulated from posterior draws.

At the computed VaR, the simulated probability of exceedance must be the one that the level states. Its estimate is a
mean of values that are mostly tiny and now and then large, so the two directions need different limits. An estimate
that is too large comes with a large spread, and its own standard error is safe. One that is too small may just have
missed the rare draws or years, and then its spread says nothing; that limit comes from bounds that need no spread.
"""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from scipy import special

from opbayes import domains
from opbayes.capital import AnnualLoss, Cell, ValueAtRisk
from opbayes.capital.inversion import solver
from opbayes.capital.inversion.refinement import PRECISE, ROUGH, starting_resolution
from opbayes.capital.settings import DEFAULT_LEVEL, valid_level
from opbayes.capital.simulation.simulator import Exceedance, Simulator, approximation_allowance
from opbayes.capital.simulation.years import EXACT_LOSSES
from opbayes.domains import Array, Seed
from opbayes.models import Severity
from opbayes.records import Record
from opbayes.sampling.diagnostics import effective_size

if TYPE_CHECKING:
    import pandas as pd

LOWER_LEVELS = (0.99, 0.9)
"""Also compared: few draws reach far into the tail, and these levels show a much smaller error."""
FEWEST_EFFECTIVE_DRAWS = 200
LARGEST_UNSEEN_FACTOR = 2.0
"""A pass needs a level at which a probability wrong by this factor, either way, would have shown."""
_VARIANCE_MARGIN = 1.3  # for the error of the effective sample size itself
_WORK = 4_000_000  # simulated losses, with a year's own cost counted as `_YEAR_COST` of them
_YEAR_COST = 16
_LOWER_LEVEL_EFFORT = dataclasses.replace(ROUGH, tolerance=3e-4, max_work=5e6, node_weight=1.0)
_STAKES = np.array([0.02, 0.06, 0.15, 0.35, 0.6, 0.85])


@dataclass(frozen=True)
class LevelComparison(Record):
    """P(L > var) as computed and as simulated, and the range of simulated values that agree."""

    level: float
    var: float
    probability: float
    simulated: float
    standard_error: float
    lowest: float
    highest: float
    passed: bool


@dataclass(frozen=True)
class CapitalCheck(Record):
    """The verdict on a cell's VaR. The first comparison is at the level asked for, if its VaR is finite.

    detectable_too_low, detectable_too_high: about the relative error of that VaR that the first comparison would have
    shown. Infinite where no error in that direction would; None where the VaR is 0 or infinite.
    detectable_probability_error: the smallest relative error in a probability that some comparison would have shown.
    """

    verdict: Literal["pass", "fail", "inconclusive"]
    reason: str
    level: float
    comparisons: tuple[LevelComparison, ...]
    detectable_too_low: float | None
    detectable_too_high: float | None
    detectable_probability_error: float
    false_alarm: float
    years: int
    draws: int
    effective_draws: float

    def to_pandas(self) -> pd.DataFrame:
        import pandas as pd

        columns = [field.name for field in dataclasses.fields(LevelComparison)]
        return pd.DataFrame(map(dataclasses.astuple, self.comparisons), columns=columns).set_index("level")

    def _headline(self) -> str:
        return f"{self.verdict}: {self.reason}"


def check_capital(
    cell: Cell,
    frequency_draws: Any,
    severity_draws: Any,
    *,
    level: float = DEFAULT_LEVEL,
    false_alarm: float = 1e-3,
    seed: Seed = None,
    annual_loss: AnnualLoss | None = None,
) -> CapitalCheck:
    """Check the cell's VaR, or that of `annual_loss`, against simulation from the draws. Any floor is left out.

    A right VaR fails with probability at most `false_alarm`.
    """
    level, false_alarm = valid_level(level), domains.probability("false_alarm", false_alarm)
    assert isinstance(cell.severity, Severity)
    simulator = Simulator(cell.frequency, cell.severity, frequency_draws, severity_draws, seed)
    claimed = cell.annual_loss() if annual_loss is None else annual_loss
    if claimed.floor is not None:
        claimed = claimed.cell.annual_loss(fixed=claimed.fixed)
    own = claimed if claimed.cell == cell and not claimed.fixed else cell.annual_loss()
    claims = _claims(claimed, level)
    # The claim is that the probability passes through the tail somewhere within the error of the VaR.
    points = [x for var in claims for x in (max(var.value - var.error, 0.0), var.value + var.error)]
    typical_count = float(np.median(simulator.draws[cell.frequency.parameter])) * simulator.volume
    found = simulator.exceedance(points, round(_WORK / (min(typical_count, EXACT_LOSSES) + _YEAR_COST)))
    effective = min(_effective_draws(values.reshape(simulator.shape)) for values in simulator.draws.values())
    chance = false_alarm / (3 * max(len(claims), 1))  # too high; too low by the draws; too low by the years

    comparisons, powers = [], []
    for i, var in enumerate(claims):
        tail = 1 - var.level if var.value else min(float(claimed.sf(0.0)), 1 - var.level)
        allowance = approximation_allowance(tail, found.approximated if var.value else 0) + 1e-4
        weights, conditional, power = _spread_over_posterior(own, points[2 * i], tail)
        by_draws = tail * (1 - allowance) * _lowest_share(weights, conditional, effective, chance)
        lowest = _lowest_by_years(by_draws, found, 2 * i, chance)
        simulated, error, size = found.estimate(2 * i + 1)
        reach = -special.stdtrit(max(min(size, effective) / 10, 2), chance) * math.sqrt(_VARIANCE_MARGIN)
        highest = float(tail * (1 + allowance) + reach * error)
        before = float(found.by_draw[2 * i].mean())
        passed = before >= lowest and simulated <= highest
        simulated = min(max(tail, simulated), before)  # of the values within the VaR's error, the nearest
        comparisons.append(LevelComparison(var.level, var.value, tail, simulated, error, lowest, highest, passed))
        powers.append(power)

    too_low = too_high = None
    if comparisons and (first := comparisons[0]).level == level and first.var > 0:
        too_low = 1 - (first.probability / first.highest) ** (1 / powers[0])
        growth = math.log(first.probability / first.lowest) / powers[0] if first.lowest > 0 else math.inf
        too_high = math.expm1(growth) if growth < 700 else math.inf
    factor = min((_unseen_factor(comparison) for comparison in comparisons), default=math.inf)
    verdict, reason = _judge(comparisons, effective, factor)
    sizes = found.years, simulator.size, effective
    return CapitalCheck(verdict, reason, level, tuple(comparisons), too_low, too_high, factor - 1, false_alarm, *sizes)


def _claims(loss: AnnualLoss, level: float) -> list[ValueAtRisk]:
    """The finite VaRs at the level and at the lower ones, down to the first that is 0."""
    claims = [loss.value_at_risk(level)]
    for lower in LOWER_LEVELS:
        if lower < level and claims[-1].value > 0:
            claims.append(ValueAtRisk.of(lower, solver.quantile([loss.law.compound], 1 - lower, _LOWER_LEVEL_EFFORT)))
    return [var for var in claims if var.value < math.inf]


def _judge(
    comparisons: list[LevelComparison], effective: float, factor: float
) -> tuple[Literal["pass", "fail", "inconclusive"], str]:
    if not comparisons:
        return "inconclusive", "the VaR is infinite at every level, so there is nothing to compare; truncate the prior"
    if effective < FEWEST_EFFECTIVE_DRAWS:
        return "inconclusive", (
            f"the draws are worth only {effective:.0f} independent ones, and {FEWEST_EFFECTIVE_DRAWS} are needed; "
            "sample for longer"
        )
    shown = next((comparison for comparison in comparisons if not comparison.passed), comparisons[0])
    figures = (
        f"simulated years exceed the {100 * shown.level:g}% VaR of {shown.var:.6g} with probability "
        f"{shown.simulated:.3g}, where {shown.probability:.3g} is expected and {shown.lowest:.3g} to "
        f"{shown.highest:.3g} would agree"
    )
    if not shown.passed:
        direction = "low" if shown.simulated > shown.highest else "high"
        return "fail", f"{figures}; the VaR is too {direction}, or the draws are not from this posterior"
    if factor > LARGEST_UNSEEN_FACTOR:
        return "inconclusive", (
            f"these draws could not have shown a probability wrong by a factor of {LARGEST_UNSEEN_FACTOR:g}; "
            "sample for longer"
        )
    return "pass", figures


def _unseen_factor(comparison: LevelComparison) -> float:
    if comparison.lowest <= 0:
        return math.inf
    return max(comparison.highest / comparison.probability, comparison.probability / comparison.lowest)


def _effective_draws(values: Array) -> float:
    """The least effective size among a parameter's ranks and its visits to either tail."""
    if values.min() == values.max():
        return 1.0
    low, middle, high = np.quantile(values, [0.05, 0.5, 0.95])
    series = [side for side in (values <= low, values <= middle, values >= high) if not side.all()]
    return min(float(values.size), *(float(effective_size(side.astype(float))) for side in series))


def _spread_over_posterior(loss: AnnualLoss, x: float, tail: float) -> tuple[Array, Array, float]:
    """Weights and values of P(L > x | parameters) under the posterior, and −d log P / d log x."""
    cell = loss.law.compound
    if x <= cell.threshold:
        rule = cell.counts.nodes.rule((PRECISE.fineness,) * len(cell.counts.nodes.free))
        any_loss = -np.expm1(np.real(cell.counts.log_pgf(-1.0, rule.values)))
        return rule.weights, np.ravel(any_loss), 1.0
    found = solver.probability(cell, x, tail, starting_resolution([cell], ROUGH.fineness), ROUGH)
    (part,) = found.window.parts
    assert part.conditional is not None  # a model has at least one unknown
    return part.conditional[0], np.clip(part.conditional[1], 0, 1), max(found.reading.slope / tail, 1e-3)


def _lowest_share(weights: Array, values: Array, draws: float, chance: float) -> float:
    """Chernoff's bound: the mean of that many draws of the values falls under this share of theirs by `chance`."""
    if (mean := float(weights @ values)) <= 0:
        return 0.0
    rates = np.geomspace(1e-4, 1e4, 33)
    moments = np.array([weights @ np.exp(-np.minimum(rate / mean * values, 600)) for rate in rates])
    return max(float(((math.log(chance) * _VARIANCE_MARGIN / draws - np.log(moments)) / rates).max()), 0.0)


def _lowest_by_years(mean: float, found: Exceedance, point: int, chance: float) -> float:
    """The least average, but for `chance`, of independent years between 0 and a ceiling, whose mean is `mean`.

    For a stake s < 1 the product of 1 + s(mean − year) / ceiling has an expectation of at most 1, and
    log(1 + su) ≥ su + (log(1 − s) + s)u² for u ≥ −1.
    """
    square = max(found.mean_square[point] - 2 * mean * found.by_draw[point].mean() + mean**2, 0)
    evidence = math.log(_STAKES.size / chance) / found.years * found.ceiling
    penalty = -(np.log1p(-_STAKES) + _STAKES) * square / max(found.ceiling, 1e-300)
    return max(mean - float(((evidence + penalty) / _STAKES).min()), 0.0)
