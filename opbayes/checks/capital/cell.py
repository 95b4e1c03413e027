"""Holds every figure of a cell's capital against weighted simulation from its posteriors."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from opbayes import domains
from opbayes.audit import Audit, Held
from opbayes.capital import CellCapital
from opbayes.capital.inversion.refinement import ACCURACY
from opbayes.capital.simulation.weighted import Variant, weighted_years
from opbayes.capital.summary import MainFigures
from opbayes.checks.capital.annual_loss import LossComparison, PrintedQuantile, as_one_figure, in_words, table_error
from opbayes.checks.capital.cover import hold_cover
from opbayes.domains import Seed
from opbayes.records import Layout, Record
from opbayes.verdicts import FALSE_ALARM

LOWER_LEVELS = (0.99, 0.9)
"""Also compared, as the table of quantiles gives them. The totals rest on that table."""
WANTED_ERROR = 0.02
"""The simulation grows, up to a limit, until it would show this error in the VaR."""
_SIZES = (1024, 4096, 16_384)  # of a replicate
_SIZE_AT_MEANS = 256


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
class CapitalCheck(Audit):
    """The verdict on a cell's capital. The first comparison is at the level asked for, if its VaR is finite.

    detectable_too_low, detectable_too_high: about the relative error of that VaR that the first comparison would have
    shown. Infinite where no error in that direction would; None where the VaR is 0 or infinite.
    detectable_probability_error: the smallest relative error in a probability that some comparison would have shown.
    draws, effective_draws: the draws of the parameters, one for each year, and how many unweighted ones they are worth.
    """

    level: float
    comparisons: tuple[LevelComparison, ...]
    detectable_too_low: float | None
    detectable_too_high: float | None
    detectable_probability_error: float
    false_alarm: float
    years: int
    draws: int
    effective_draws: float

    _layout = Layout(("level",), ("comparisons",), LevelComparison)


def check_cell_capital(capital: CellCapital, *, seed: Seed = None, false_alarm: float = FALSE_ALARM) -> CapitalCheck:
    """Check the figures as `capital` holds them. Right ones fail with probability at most `false_alarm`."""
    false_alarm, rng = domains.probability("false_alarm", false_alarm), np.random.default_rng(seed)
    share = false_alarm / (len(_SIZES) + 2 + (capital.cap is not None or capital.net is not None))
    lower = _lower_quantiles(capital)
    printed = _comparison(capital, "printed", capital, rng, [*lower.values(), *_curve_quantiles(capital)])
    unseen = _run_until_sharp(printed, share)
    var = printed.hold_quantile(0, "capital.var", "VaR")
    held = [
        var if var.covered.check else Held(var.covered, doubt=var.covered.note),  # without the VaR there is no pass
        *printed.hold_means(),
        *printed.hold_curve(),
        *_unfloored(capital, rng, share),
        *_at_posterior_means(capital, rng, share),
        *hold_cover(capital, rng, share),
    ]
    rows = zip((capital.level, *lower), printed.quantiles, printed.outcomes, strict=False)
    comparisons = tuple(
        LevelComparison(level, one.value, one.tail, o.estimate, o.standard_error, o.lowest, o.highest, o.passed)
        for level, one, o in rows
        if one.value < math.inf
    )
    check = CapitalCheck.of(
        held,
        "figures agree with the simulation",
        level=capital.level,
        comparisons=comparisons,
        detectable_too_low=unseen[0] if unseen else None,
        detectable_too_high=unseen[1] if unseen else None,
        detectable_probability_error=printed.least_probability_error(),
        false_alarm=false_alarm,
        years=printed.tail.years,
        draws=printed.tail.years,
        effective_draws=printed.tail.effective_years,
    )
    if check.verdict != "pass":
        return check
    return dataclasses.replace(check, reason=in_words(printed.quantiles[0], printed.outcomes[0], "VaR"))


def _run_until_sharp(printed: LossComparison, false_alarm: float) -> tuple[float, float] | None:
    """The errors in the VaR that the last run would have shown. Each size spends `false_alarm`."""
    var = printed.quantiles[0].value
    for size in _SIZES:
        printed.run(size, false_alarm)
        if not 0 < var < math.inf:
            return None
        unseen = printed.unseen_errors(0)
        if max(unseen) <= WANTED_ERROR + printed.errors[0] / var or not all(one.passed for one in printed.outcomes):
            break
    return unseen


def _comparison(
    capital: CellCapital,
    variant: Variant,
    figures: CellCapital | MainFigures,
    rng: np.random.Generator,
    others: list[PrintedQuantile],
) -> LossComparison:
    means = {"mean": (figures.mean, figures.mean_error)}
    means["expected_shortfall"] = figures.expected_shortfall, figures.expected_shortfall_error
    if variant == "printed":
        means["probability_of_loss"] = capital.probability_of_loss, capital.probability_of_loss_error
    var = PrintedQuantile(1 - capital.level, figures.var, figures.var_error)
    return LossComparison(weighted_years(capital.annual_loss.law.compound, variant, rng), [var, *others], means)


def _lower_quantiles(capital: CellCapital) -> dict[float, PrintedQuantile]:
    table, error = capital.annual_loss.law.table, table_error(capital.annual_loss)
    values = {level: float(table.isf(np.array(1 - level))) for level in LOWER_LEVELS if level < capital.level}
    return {level: PrintedQuantile(1 - level, x, error * x) for level, x in values.items() if 0 < x * error < math.inf}


def _curve_quantiles(capital: CellCapital) -> list[PrintedQuantile]:
    """The first, the middle and the last point of the exceedance curve."""
    curve, error = capital.exceedance, table_error(capital.annual_loss)
    points = [(curve.probability[i], curve.loss[i]) for i in (0, len(curve.loss) // 2, -1)]
    return [PrintedQuantile(tail, x, error * x) for tail, x in points if 0 < x * error < math.inf]


def _unfloored(capital: CellCapital, rng: np.random.Generator, false_alarm: float) -> list[Held]:
    if capital.unfloored is None:
        return []
    comparison = _comparison(capital, "unfloored", capital.unfloored, rng, [])
    comparison.run(_SIZES[0], false_alarm)
    each = [comparison.hold_quantile(0, "capital.var", "VaR"), *comparison.hold_means()]
    return as_one_figure(each, "capital.unfloored", "figures without the floor", "without the floor, ")


def _at_posterior_means(capital: CellCapital, rng: np.random.Generator, false_alarm: float) -> list[Held]:
    if (var := capital.var_at_posterior_means) is None:
        return []
    printed = PrintedQuantile(1 - capital.level, var, max(capital.var_at_posterior_means_error or 0, ACCURACY * var))
    comparison = LossComparison(weighted_years(capital.annual_loss.law.compound, "at means", rng), [printed])
    comparison.run(_SIZE_AT_MEANS, false_alarm)
    return [comparison.hold_quantile(0, "capital.var_at_posterior_means", "VaR at the posterior means")]
