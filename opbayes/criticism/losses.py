"""Posterior predictive checks of loss sizes, their QQ plot, and their mean excess."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from opbayes.criticism.draws import loss_quantiles, posterior_centre
from opbayes.domains import Array
from opbayes.evidence import surprise
from opbayes.evidence.order_statistics import Ladder
from opbayes.evidence.surprise import Surprise, figure
from opbayes.models import AveragedSeverity, Severity
from opbayes.models.averaging.average import stated_model
from opbayes.models.averaging.candidates import FEWEST_LOSSES
from opbayes.records import Layout, Record

REMEDY = 'Let the family describe only the large losses: set tail_from to an amount, or to "average".'
_POINTS = 60

Quantiles = Callable[[Array], Array]
Check = Callable[[Ladder, Quantiles, float, np.random.Generator], tuple[Surprise, str]]
_FEWEST_ABOVE = 3


@dataclass(frozen=True)
class QQ(Record):
    """Losses by rank from the largest, with the median and central 95% range that the fitted model gives that rank."""

    rank: tuple[int, ...]
    observed: tuple[float, ...]
    expected: tuple[float, ...]
    low: tuple[float, ...]
    high: tuple[float, ...]

    _layout = Layout(("rank",))


def qq(model: Severity | AveragedSeverity, rng: np.random.Generator) -> QQ:
    ladder, size = Ladder(stated_model(model), model.losses, _POINTS), surprise.FIRST_BATCH
    replicates = loss_quantiles(model, rng)(ladder.uniform(size, rng))
    low, expected, high = (tuple(float(f"{x:.6g}") for x in row) for row in np.quantile(replicates, surprise.BAND, 0))
    return QQ(tuple(ladder.ranks.tolist()), tuple(ladder.losses.tolist()), expected, low, high)


def predictive_checks(
    model: Severity | AveragedSeverity, threshold: float, rng: np.random.Generator
) -> tuple[list[Surprise], list[str], list[str]]:
    """The tests, their findings, and notes on what was left out."""
    ladder, losses = Ladder(stated_model(model), model.losses), loss_quantiles(model, rng)
    # The bodies of an average are the losses themselves.
    shapes: list[Check] = [_tail] if isinstance(model, AveragedSeverity) else [_tail, partial(_body, model)]
    checks = [_largest] + shapes * (ladder.count >= FEWEST_LOSSES)
    results = [check(ladder, losses, threshold, rng) for check in checks]
    notes = [f"The shapes of the tail and the body need {FEWEST_LOSSES} losses."] * (ladder.count < FEWEST_LOSSES)
    remedy = "Check the largest losses, and the candidates' priors." if isinstance(model, AveragedSeverity) else REMEDY
    return [test for test, _ in results], [f"{finding} {remedy}" for test, finding in results if test.flagged], notes


def _consequence(test: Surprise) -> str:
    return f"Capital may be too {'low' if test.above else 'high'}"


def _largest(ladder: Ladder, losses: Quantiles, threshold: float, rng: np.random.Generator) -> tuple[Surprise, str]:
    def replicate(size: int) -> Array:
        return losses(rng.beta(1, ladder.count, (size, 1)))[:, 0]

    bounds = ladder.least[0], ladder.most[0]
    test = surprise.simulate("largest loss", ladder.losses[0], replicate, threshold, bounds=bounds)
    return test, (
        f"The largest loss, {figure(test.observed)}, is too {'large' if test.above else 'small'} for the model, which "
        f"expects {test.usual()} ({test.evidence()}). {_consequence(test)}; "
        + ("make sure that this loss is booked rightly." if test.above else "look for a cap on one loss.")
    )


def _tail(ladder: Ladder, losses: Quantiles, threshold: float, rng: np.random.Generator) -> tuple[Surprise, str]:
    """Hill's statistic. Fitting hardly constrains it, so the check keeps its power."""
    start = max(ladder.rung(0.1), 4)
    weights = ladder.weights[:start] / (ladder.ranks[start] - 1)

    def hill(top: Array, base: Array) -> Array:
        return (np.log(top[..., :start]) - np.log(base[..., start, None])) @ weights

    def replicate(size: int) -> Array:
        drawn = losses(ladder.uniform(size, rng))
        return hill(drawn, drawn)

    bounds = float(hill(ladder.least, ladder.most)), float(hill(ladder.most, ladder.least))
    test = surprise.simulate(
        "tail weight", float(hill(ladder.losses, ladder.losses)), replicate, threshold, bounds=bounds
    )
    return test, (
        f"The losses' tail is {'heavier' if test.above else 'lighter'} than the model's: the mean log excess over "
        f"{figure(ladder.losses[start])} is about {figure(test.observed)}, where it expects {test.usual()} "
        f"({test.evidence()}). {_consequence(test)}."
    )


def _body(
    model: Severity, ladder: Ladder, _: Quantiles, threshold: float, rng: np.random.Generator
) -> tuple[Surprise, str]:
    """The widest gap between the shares of losses above an amount, seen and fitted, in binomial standard errors."""
    centre = posterior_centre(model)
    inner = (ladder.exceedance > 0.04) & (ladder.exceedance < 0.96)
    seen = ladder.exceedance[inner]
    error = np.sqrt(seen * (1 - seen) / ladder.count)
    fitted, fewest, most = (np.exp(model.log_sf(x[inner], centre)) for x in (ladder.losses, ladder.most, ladder.least))
    gaps = np.abs(np.clip(seen, fewest, most) - seen) / error

    def replicate(size: int) -> Array:
        return np.max(np.abs(ladder.uniform(size, rng)[:, inner] - seen) / error, axis=1)

    test, worst = surprise.simulate("gap in the body", gaps.max(), replicate, threshold, two_sided=False), gaps.argmax()
    amount = ladder.losses[inner][worst]
    return test, (
        f"The model misses the body of the losses: {np.mean(model.losses > amount):.1%} of them are above "
        f"{figure(amount)}, where it expects {fitted[worst]:.1%} ({test.evidence()})."
    )


@dataclass(frozen=True)
class MeanExcess(Record):
    """The mean amount by which the `count` losses above each threshold exceed it.

    It is a straight rising line for a Pareto or GPD tail, and a bending one for a lighter.
    """

    threshold: tuple[float, ...]
    observed: tuple[float, ...]
    count: tuple[int, ...]


def mean_excess(losses: Array) -> MeanExcess:
    if losses.size <= _FEWEST_ABOVE:
        return MeanExcess((), (), ())
    ordered = np.sort(losses)
    ranks = np.geomspace(_FEWEST_ABOVE + 1, losses.size, _POINTS).round().astype(int)
    thresholds = np.unique(ordered[-ranks])
    counts = losses.size - np.searchsorted(ordered, thresholds, side="right")
    thresholds, counts = thresholds[counts >= _FEWEST_ABOVE], counts[counts >= _FEWEST_ABOVE]
    excess = np.cumsum(ordered[::-1])[counts - 1] / counts - thresholds
    return MeanExcess(tuple(thresholds.tolist()), tuple(excess.tolist()), tuple(counts.tolist()))
