"""Holds the bank's totals against second routes. These take each cell's own figures as right, which its check tests."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from opbayes import domains
from opbayes.audit import Audit, Covered, Held, not_covered
from opbayes.capital import CapitalSettings, CellCapital, TotalCapital
from opbayes.capital.inversion.solver import LARGEST
from opbayes.capital.simulation.sums import CopulaYears, independent_sf, weighted_quantiles
from opbayes.capital.totals.background import in_background
from opbayes.checks.capital.contributions import CHECK, hold_contributions
from opbayes.checks.capital.estimates import Bounds, compare
from opbayes.domains import Array, Seed
from opbayes.verdicts import FALSE_ALARM, POWER, SAFETY_FACTOR

ROUNDING = 1e-9
TABLE_ERROR, LARGEST_TABLE_ERROR = 0.005, 0.1
"""What the cells' tables of quantiles are allowed: without measuring their error, and at most."""
_NAMES = {"independent": "independent total", "copula": "copula total", "best": "best case", "worst": "worst case"}
_COPULA_YEARS = 2048  # in a replicate


@dataclass(frozen=True)
class TotalCheck(Audit):
    false_alarm: float


def check_total(
    total: TotalCapital,
    cells: Mapping[str, CellCapital],
    settings: CapitalSettings,
    *,
    seed: Seed = None,
    false_alarm: float = FALSE_ALARM,
) -> TotalCheck:
    """Check the figures as `total` holds them. The copula total and the contributions share `false_alarm`."""
    false_alarm, each = domains.probability("false_alarm", false_alarm), list(cells.values())
    rng = np.random.default_rng(seed)
    (other_rng,) = rng.spawn(1)
    contributions = in_background(lambda: hold_contributions(total, cells, settings, other_rng, false_alarm / 2))
    added = math.fsum(cell.var for cell in each)
    totals = {"independent": total.independent, "best": total.best, "worst": total.worst}
    totals |= {"copula": total.copula.var} if total.copula else {}
    if len(each) == 1:
        held = [_equal(key, f"{_NAMES[key]} of the one cell", [value], [added]) for key, value in totals.items()]
    else:
        held = [_independent(total, each, 1 - settings.level)]
        if total.copula is not None:
            held.append(_copula(total.copula.var, each, settings, rng, false_alarm / 2))
        note = "no second route; it is only held in order with the other totals"
        held += [not_covered(f"total.{key}", _NAMES[key], note) for key in ("best", "worst")]
    held.append(_equal("sum_of_vars", "sum of VaRs", [total.sum_of_vars], [added]))
    if 0 < added < math.inf:
        shares = [total.shares.get(name) for name in cells]
        held.append(_equal("shares", "shares", shares, [cell.var / added for cell in each]))
        kept = [None if (saved := total.diversification.get(key)) is None else 1 - saved for key in totals]
        held.append(_equal("diversification", "diversification", kept, [x / added for x in totals.values()]))
    held += _net(total, each) + contributions.result()
    return TotalCheck.of(held, "figures of the totals agree with their second routes", false_alarm=false_alarm)


def _equal(key: str, name: str, printed: Sequence[float | None], expected: Sequence[float]) -> Held:
    covered = Covered(f"total.{key}", name, CHECK, ROUNDING)
    for value, right in zip(printed, expected, strict=True):
        if value is None or not math.isclose(value, right, rel_tol=ROUNDING, abs_tol=1e-15):
            shown = "nothing" if value is None else f"{value:.10g}"
            return Held(covered, f"for the {name}, the total has {shown}, but the cells give {right:.10g}")
    return Held(covered)


def _net(total: TotalCapital, cells: Sequence[CellCapital]) -> list[Held]:
    if not (payments := [cell.net.expected_payment for cell in cells if cell.net]):
        return []
    gross, kept = math.fsum(cell.var for cell in cells), math.fsum((cell.net or cell).var for cell in cells)
    recognised = gross - min(gross - kept, gross / 5) if gross < math.inf else gross
    printed = [total.net.sum_of_vars, total.net.recognised, total.net.expected_payment] if total.net else [None] * 3
    return [_equal("net", "figures after insurance", printed, [kept, recognised, math.fsum(payments)])]


def _table_error(cells: Sequence[CellCapital], x: float) -> float:
    """The relative error of the cells' tables just below x, against their exact laws. Steps and kinks raise it."""
    points, errors = min(x, LARGEST) * np.array([0.5, 0.8, 0.95, 1]), [0.0]
    for cell in cells:
        law = cell.annual_loss.law
        chances, _ = law.sf(points)
        matter = (chances > (1 - cell.level) / 100) & (chances < 0.999 * cell.probability_of_loss)
        errors += np.abs(law.table.isf(chances[matter]) / points[matter] - 1).tolist()
    return min(TABLE_ERROR + 3 * max(errors), LARGEST_TABLE_ERROR)


def _independent(total: TotalCapital, cells: Sequence[CellCapital], tail: float) -> Held:
    key, name, value = "total.independent", _NAMES["independent"], total.independent
    tables = [cell.annual_loss.law.table for cell in cells]
    low = high = 0.0
    if 1 - math.prod(1 - cell.probability_of_loss for cell in cells) > tail:
        # No sum exceeds the first end more often than `tail`. The second is near the quantile, for a finer lattice.
        high = sum(float(table.isf(np.array(tail / (2 * len(tables))))) for table in tables)
        while high:
            end = 1.25 * min(high, LARGEST)
            points, *bounds = independent_sf(tables, end)
            low, high = (float(points[np.argmax(sf <= tail)]) if sf[-1] <= tail else math.inf for sf in bounds)
            if high > end / 3:
                break
    error, slack = TABLE_ERROR, total.independent_error if value < math.inf else 0.0
    if high and not low * (1 - error) - slack <= value <= high * (1 + error) + slack:
        error = _table_error(cells, high)
    low, high = max(low * (1 - error) - slack, 0), high * (1 + error) + slack
    covered = Covered(key, name, CHECK, max(high / value - 1, 1 - low / value) if 0 < value < math.inf else None)
    if low <= value <= high or min(value, high) >= LARGEST:
        return Held(covered)
    reason = f"the {name} is {value:.6g}, but a convolution of the cells' losses gives {low:.6g} to {high:.6g}"
    return Held(covered, reason)


def _copula(
    value: float, cells: Sequence[CellCapital], settings: CapitalSettings, rng: np.random.Generator, false_alarm: float
) -> Held:
    """The printed total is one of independent years in their order, so the chance of exceeding it has a Beta law."""
    key, name, x = "total.copula", _NAMES["copula"], min(value, LARGEST)
    tables, tail = [cell.annual_loss.law.table for cell in cells], 1 - settings.level
    years = CopulaYears(tables, settings.correlation_matrix(len(cells)), settings.degrees_of_freedom, x, tail)
    rank, chance = math.ceil(settings.simulations * settings.level), false_alarm / (4 * SAFETY_FACTOR)
    least, usual_low, usual_high, most = special.betaincinv(
        settings.simulations + 1 - rank, rank, [chance, 1 - POWER, POWER, 1 - chance]
    ).tolist()
    drawn: list[tuple[Array, Array]] = []

    def sample(replicates: int, size: int) -> Array:
        drawn[:] = [years.draw(size, rng) for _ in range(replicates)]
        sides = x * (1 - TABLE_ERROR), x * (1 + TABLE_ERROR)
        return np.array([[[weights @ (totals > side) / size for totals, weights in drawn] for side in sides]])

    bounds = Bounds(least if value else 0.0, most if value < math.inf else 1.0)
    (outcome,) = compare([bounds], sample, _COPULA_YEARS, false_alarm / 2)
    if not outcome.passed:
        reason = (
            f"a second simulation exceeds the {name} of {value:.6g} with probability {outcome.estimate:.3g}, where "
            f"{outcome.lowest:.3g} to {outcome.highest:.3g} would agree"
        )
        return Held(Covered(key, name, CHECK), reason)
    if not 0 < value < math.inf:
        return Held(Covered(key, name, CHECK, note=f"it is {value:g}, which a second simulation confirms"))
    shown = [outcome.shown[0] * tail / usual_high, tail, outcome.shown[1] * tail / usual_low]
    totals, weights = np.hstack(drawn)
    above, middle, below = weighted_quantiles(totals, weights, shown)
    if not 0 < middle <= above < math.inf:
        return not_covered(key, name, "the second simulation is too noisy to bound it")
    smallest = max(above / middle - 1, 1 - below / middle) + TABLE_ERROR
    return Held(Covered(key, name, CHECK, smallest, note="most of that is the printed total's own simulation error"))
