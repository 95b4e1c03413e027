"""Holds the cells' contributions against the weighted years that rank next to a total's VaR."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from opbayes.audit import Covered, Held, not_covered
from opbayes.basel import basel_cell
from opbayes.capital import CapitalSettings, CellCapital, TotalCapital
from opbayes.capital.simulation.sums import CopulaYears, weighted_quantiles
from opbayes.capital.totals.contributions import UNCLASSIFIED, Contributions
from opbayes.capital.totals.copula import TIED
from opbayes.checks.capital.cover import INTERVAL_WIDTHS
from opbayes.checks.capital.estimates import REPLICATES, Bounds, compare
from opbayes.domains import Array

CHECK = "check of the totals"
ALLOWANCE = 0.02
"""Of the total, for the cells' tables and for the distance of those years from the VaR."""
_BAND = 1.25  # the years on each side span this factor in the chance of being exceeded
_DRAWS, _SIZES = 2**20, (2048, 32_768)  # of single cells' losses in the first sample; years in a replicate
_FEWEST_NEAR = 40  # the years on one side are worth at least this many of equal weight


class _TooFewYears(Exception):
    pass


def hold_contributions(
    total: TotalCapital,
    cells: Mapping[str, CellCapital],
    settings: CapitalSettings,
    rng: np.random.Generator,
    false_alarm: float,
) -> list[Held]:
    if (parts := total.contributions) is None:
        return []
    held, each = [], list(cells.values())
    tables, tail = [cell.annual_loss.law.table for cell in each], 1 - settings.level
    totals = {"independent": (total.independent, total.independent_error)}
    totals |= {"copula": (total.copula.var, np.ptp(np.nan_to_num(total.copula.interval)))} if total.copula else {}
    for kind, (var, error) in totals.items():
        if (printed := getattr(parts, kind)) is None:
            continue
        key, name = f"total.contributions.{kind}", f"contributions to the {kind} total"
        values = np.array([printed.get(cell, math.nan) for cell in cells])
        if not math.isclose(values.sum(), var, rel_tol=1e-9):
            found = Held(Covered(key, name, CHECK), f"the {name} add up to {values.sum():.6g}, not {var:.6g}")
        elif len(cells) == 1 or not var:
            found = Held(Covered(key, name, CHECK, note="they follow from the total"))
        elif error <= TIED * var:
            found = not_covered(key, name, "the total lies on an atom; only their sum is checked")
        else:
            matrix, freedom = np.eye(len(cells)), None
            if kind == "copula":
                matrix, freedom = settings.correlation_matrix(len(cells)), settings.degrees_of_freedom
            shares, room = values / var, _errors(parts, kind, list(cells)) / var + ALLOWANCE
            expected = dict(zip(cells, map(Bounds, (shares - room).tolist(), (shares + room).tolist()), strict=True))
            years = CopulaYears(tables, matrix, freedom, var, tail)
            found = _by_years(key, name, expected, years, tail, rng, false_alarm / 2)
        held.append(found)
    return held + _groups(parts)


def _errors(parts: Contributions, kind: str, names: list[str]) -> Array:
    if kind == "independent" or parts.copula_intervals is None:
        return np.full(len(names), parts.independent_error or 0.0)
    return INTERVAL_WIDTHS * np.ptp([parts.copula_intervals[name] for name in names], axis=1) / 2


def _by_years(
    key: str,
    figure: str,
    expected: Mapping[str, Bounds],
    years: CopulaYears,
    tail: float,
    rng: np.random.Generator,
    false_alarm: float,
) -> Held:
    """Each cell's share must lie between its mean shares of the years just below the VaR and just above it."""

    def sample(replicates: int, size: int) -> Array:
        drawn = [_upper_years(years, size, tail, rng) for _ in range(replicates)]
        shares, totals, weights = (np.concatenate(columns, axis=-1) for columns in zip(*drawn, strict=True))
        replicate = np.repeat(np.arange(replicates), [one[1].size for one in drawn])
        tails = [tail * factor * replicates * size / totals.size for factor in (_BAND, 1, 1 / _BAND)]
        low, middle, high = weighted_quantiles(totals, weights, tails)
        sides = []
        for near in (
            weights * ((totals >= a) & (totals <= b) & (totals > 0)) for a, b in ((low, middle), (middle, high))
        ):
            if near.sum() ** 2 <= _FEWEST_NEAR * (near @ near):
                raise _TooFewYears
            mean = shares @ near / near.sum()
            swings = [np.bincount(replicate, near * row, replicates) for row in shares - mean[:, None]]
            sides.append(mean[:, None] + np.array(swings) * replicates / near.sum())
        first_larger = (sides[0].mean(axis=1) > sides[1].mean(axis=1))[:, None]
        return np.stack([np.where(first_larger, *sides), np.where(first_larger, *sides[::-1])], axis=1)

    try:
        size = int(np.clip(_DRAWS / len(expected) / REPLICATES, *_SIZES))
        outcomes = compare(list(expected.values()), sample, size, false_alarm)
    except _TooFewYears:
        return not_covered(key, figure, "too few simulated years come near the total")
    shown = 0.0
    for (name, bounds), outcome in zip(expected.items(), outcomes, strict=True):
        share = (bounds.least + bounds.most) / 2
        if not outcome.passed:
            reason = (
                f"of the {figure}, {name!r} has {share:.1%}, but it has {outcome.estimate:.1%} of the simulated "
                "years near that total"
            )
            return Held(Covered(key, figure, CHECK), reason)
        shown = max(shown, outcome.shown[1] - share)
    return Held(Covered(key, figure, CHECK, shown, note="as a share of the total, for any one cell"))


def _upper_years(years: CopulaYears, size: int, tail: float, rng: np.random.Generator) -> tuple[Array, Array, Array]:
    """The cells' shares, the totals and the weights, of the years that could rank near the VaR."""
    losses, weights = years.draw_cells(size, rng)
    totals = (losses := np.minimum(losses, 1e300)).sum(axis=0)
    order = np.argsort(-totals)
    kept = order[: np.searchsorted(np.cumsum(weights[order]), 3 * tail * size) + _FEWEST_NEAR]
    return losses[:, kept] / np.maximum(totals[kept], 1e-300), totals[kept], weights[kept]


def _groups(parts: Contributions) -> list[Held]:
    held = []
    for place, key in enumerate(("by_business_line", "by_event_type")):
        covered = Covered(f"total.contributions.{key}", f"contributions {key.replace('_', ' ')}", CHECK, 1e-9)
        wrong = []
        for kind, printed in getattr(parts, key).items():
            members = [(basel_cell(str(cell))[place] or UNCLASSIFIED, x) for cell, x in getattr(parts, kind).items()]
            sums = {group: math.fsum(x for own, x in members if own == group) for group, _ in members}
            wrong += [
                group for group in {*sums, *printed} if not math.isclose(sums.get(group, 0), printed.get(group, 0))
            ]
        if wrong:
            held.append(Held(covered, f"the contribution of {min(wrong)} is not the sum of its cells'"))
        elif getattr(parts, key):
            held.append(Held(covered))
    return held
