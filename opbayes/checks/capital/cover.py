"""Holds a cell's figures under a cap and insurance against years that are simulated loss by loss."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from opbayes.audit import Covered, Held, not_covered
from opbayes.capital import CellCapital
from opbayes.capital.simulation.raw_years import MOST_WEIGHT, RawSimulation, RawYears, TooManyLosses
from opbayes.capital.simulation.sums import weighted_quantiles
from opbayes.capital.simulation.weighted import weighted_years
from opbayes.checks.capital.annual_loss import (
    ALLOWANCE,
    LARGEST_UNSEEN_FACTOR,
    MOMENT_ALLOWANCE,
    LossComparison,
    PrintedQuantile,
)
from opbayes.checks.capital.estimates import REPLICATES, Bounds, Outcome, compare
from opbayes.domains import Array

CHECK = "simulation loss by loss"
INTERVAL_WIDTHS = 3
"""A simulated figure may be off by this many half-widths of its 95% interval."""
_LOSSES, _MOST_LOSSES, _FEWEST_YEARS = 2e6, 1e7, 16  # in the first sample; the last in a replicate
_EXCEEDANCES = 128, 512  # the fewest that a VaR needs, and the most that it gets
_UNSEEN_YEARS = 10  # what is expected in fewer years than this may not show at all
_TWIN_SIZE = 1024
_BUSY = "there are too many losses to simulate enough years one by one"


@dataclass(frozen=True)
class _Figure:
    """The VaR, within `error`, or the mean of one kind of yearly sum. One loss adds no more than `most` to a mean."""

    key: str
    name: str
    kind: Literal["gross", "net", "paid"]
    value: float
    error: float | None = None
    most: float = math.inf


def hold_cover(capital: CellCapital, rng: np.random.Generator, false_alarm: float) -> list[Held]:
    """There are none for a cell with neither a cap nor insurance."""
    if not (figures := _figures(capital)):
        return []
    tail = 1 - capital.level
    simulation = RawSimulation(
        capital.annual_loss.law.compound, capital.cap, capital.annual_loss.cell.insurance, tail, rng
    )
    cost = max(simulation.count, 1)
    fewest, most = (exceedances / tail for exceedances in _EXCEEDANCES)
    affords_var = fewest * cost <= _MOST_LOSSES
    years = min(max(_LOSSES / cost, fewest * affords_var), most)
    size = 8 * int(years / REPLICATES / 8)
    compared = [one for one in figures if size >= _FEWEST_YEARS and (one.error is None or affords_var)]
    try:
        found = _compare(compared, simulation, tail, size, false_alarm / 2) if compared else {}
    except TooManyLosses:
        found = {}
    if capital.net is not None and not capital.net.simulated and "capital.net.var" not in found:
        found["capital.net.var"] = _by_weighted_years(capital, rng, false_alarm / 2)
    return [found.get(one.key) or not_covered(one.key, one.name, _BUSY) for one in figures]


def _figures(capital: CellCapital) -> list[_Figure]:
    cap, net, figures = capital.cap, capital.net, []
    if cap is not None:
        figures.append(_Figure("capital.cap.var", "VaR after the cap", "gross", capital.var, capital.var_error))
        figures.append(_Figure("capital.cap.mean", "mean after the cap", "gross", capital.mean, most=cap))
    if net is not None:
        error = net.var_error * (INTERVAL_WIDTHS if net.simulated else 1)
        bounds = (cap, net.insurance.limit, net.insurance.annual_limit)
        most = min((bound for bound in bounds if bound is not None), default=math.inf)
        figures.append(_Figure("capital.net.var", "net VaR", "net", net.var, error))
        payment = "capital.net.expected_payment", "expected payment"
        figures.append(_Figure(*payment, "paid", net.expected_payment, most=most))
    return figures


def _compare(
    figures: list[_Figure], simulation: RawSimulation, tail: float, size: int, false_alarm: float
) -> dict[str, Held]:
    drawn: list[RawYears] = []

    def sample(replicates: int, size: int) -> Array:
        drawn.clear()
        found = []
        for replicate in range(replicates):
            years = simulation.draw(size)
            found.append([_estimates(one, years) for one in figures])
            drawn.extend([years] if replicate < REPLICATES else [])
        return np.moveaxis(np.array(found), 0, -1)

    expected = [_bounds(one, tail, REPLICATES * size) for one in figures]
    outcomes = compare(expected, sample, size, false_alarm)
    return {
        one.key: _of_mean(one, outcome) if one.error is None else _of_var(one, outcome, tail, drawn)
        for one, outcome in zip(figures, outcomes, strict=True)
    }


def _bounds(figure: _Figure, tail: float, years: int) -> Bounds:
    if figure.error is not None:
        near = Bounds.around(tail, ALLOWANCE)
        return Bounds(near.least if figure.value > figure.error else 0.0, near.most if figure.value < math.inf else 2)
    unseen, near = figure.most * MOST_WEIGHT * _UNSEEN_YEARS / years, Bounds.around(figure.value, MOMENT_ALLOWANCE)
    return Bounds(near.least - unseen, near.most + unseen) if unseen + figure.value < math.inf else Bounds(0, math.inf)


def _estimates(figure: _Figure, years: RawYears) -> list[float]:
    sums = getattr(years, figure.kind)
    if figure.error is None:
        return [float((years.weight * sums).mean()) if figure.most < math.inf else 0.0] * 2
    error = max(figure.error, 1e-9 * figure.value) if figure.value < math.inf else 0.0
    return [float(years.weight @ (sums > figure.value + side * error)) / sums.size for side in (-1, 1)]


def _of_var(figure: _Figure, outcome: Outcome, tail: float, drawn: list[RawYears]) -> Held:
    key, name, value = figure.key, figure.name, figure.value
    if not outcome.passed:
        reason = (
            f"years simulated loss by loss exceed the {name} of {value:.6g} with probability {outcome.estimate:.3g}, "
            f"where {outcome.lowest:.3g} to {outcome.highest:.3g} would agree"
        )
        return Held(Covered(key, name, CHECK), reason)
    if math.isinf(value):
        return not_covered(key, name, "it is infinite")
    if not value:
        return Held(Covered(key, name, CHECK, note="it is 0, which the simulation confirms"))
    sums, weights = (np.concatenate([getattr(one, column) for one in drawn]) for column in (figure.kind, "weight"))
    above, middle, below = weighted_quantiles(sums, weights, [outcome.shown[0], tail, outcome.shown[1]])
    if not (middle and outcome.shown[0]):
        return not_covered(key, name, "the simulation is too noisy to bound it")
    return Held(Covered(key, name, CHECK, max(above / middle - 1, 1 - below / middle) + (figure.error or 0) / value))


def _of_mean(figure: _Figure, outcome: Outcome) -> Held:
    key, name, value = figure.key, figure.name, figure.value
    if not outcome.passed:
        reason = f"the {name} is {value:.6g}, but years simulated loss by loss give {outcome.estimate:.6g}"
        return Held(Covered(key, name, CHECK), reason)
    if not outcome.shown[0] > value / LARGEST_UNSEEN_FACTOR:
        return not_covered(key, name, "it rests on losses too rare for a simulation loss by loss")
    return Held(Covered(key, name, CHECK, max(outcome.shown[1] / value - 1, 1 - outcome.shown[0] / value)))


def _by_weighted_years(capital: CellCapital, rng: np.random.Generator, false_alarm: float) -> Held:
    """For a busy cell. This route takes the law of one loss after insurance as right."""
    assert capital.net is not None
    years = weighted_years(capital.annual_loss.after_insurance().law.compound, "printed", rng)
    comparison = LossComparison(years, [PrintedQuantile(1 - capital.level, capital.net.var, capital.net.var_error)])
    comparison.run(_TWIN_SIZE, false_alarm)
    return comparison.hold_quantile(0, "capital.net.var", "net VaR")
