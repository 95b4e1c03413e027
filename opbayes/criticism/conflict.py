"""Conflict between the sources: how surprising the data, and each opinion, are given the other two."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from opbayes.criticism import laws, surprise
from opbayes.criticism.order_statistics import Ladder
from opbayes.criticism.surprise import FALSE_ALARM, Findings, Surprise, figure
from opbayes.distributions import Distribution
from opbayes.domains import Array, Seed
from opbayes.models import AveragedSeverity, Frequency, GPDSeverity, Model, Severity, SplicedSeverity
from opbayes.models.body import TailCount
from opbayes.models.splice import DEFAULT_SHARE

if TYPE_CHECKING:
    import pandas as pd

_FEWEST_FOR_SPREAD = 20
_SMALLEST_P = 1e-12  # what the quadrature over scores can resolve
_REACH = 7.5  # in normal scores
_NAMED_OPINIONS = 3


@dataclass(frozen=True, repr=False)
class Conflict(Findings):
    """`data` against the prior and the experts; each of the `opinions` against the prior and the data."""

    data: tuple[Surprise, ...]
    opinions: tuple[Surprise, ...]
    findings: tuple[str, ...]

    def to_pandas(self) -> pd.DataFrame:
        return surprise.table([*self.data, *self.opinions])

    def _headline(self) -> str:
        return "Conflict between the sources"


def check_conflict(model: Model | AveragedSeverity, *, false_alarm: float = FALSE_ALARM, seed: Seed = None) -> Conflict:
    """Test each source against the predictive law of the other two. A right model is flagged at most `false_alarm`."""
    model = holder_of_sources(model)
    return conflict(model, model.replace(experts=None), false_alarm, np.random.default_rng(seed))


def holder_of_sources(model: Model | AveragedSeverity) -> Model:
    """Of an average, the weightiest candidate with the stated prior: the stated model itself may have no weight."""
    stated = surprise.require_model(model)
    if not isinstance(model, AveragedSeverity):
        return stated
    alike = [entry for entry in model.scored if entry.weight and entry.model.prior == stated.prior]
    return max(alike, key=lambda entry: entry.weight).model if alike else stated


def conflict(model: Model, without_experts: Model, false_alarm: float, rng: np.random.Generator) -> Conflict:
    each = surprise.share(false_alarm, bool(model.observations.size) + bool(model.experts))
    data: list[Surprise] = []
    if isinstance(model, Frequency) and model.counts.size:
        data = [_total_count(model, each, rng)]
    if isinstance(model, SplicedSeverity) and model.losses.size and model.count.share != DEFAULT_SHARE:
        data = [_number_in_tail(model.count, each / 2, rng)]
    if isinstance(model, Severity) and model.tail.losses.size:
        data += _loss_sizes(model.tail, each / (1 + len(data)), rng)
    opinions = _opinions(model, laws.main_law(without_experts), each, rng) if model.experts else []
    others = "the prior and the experts: they expect" if model.experts else "the prior: it expects"
    findings = [
        f"The {model.observed_name} conflict with {others} the {test.name} to be {test.usual()}, but it is "
        f"{figure(test.observed)} ({test.evidence()}). Check that they describe the same losses in the same unit, "
        "then revise or widen the prior."
        for test in data
        if test.flagged
    ]
    findings += _opinion_findings(model, opinions)
    if findings and model.experts and model.experts.estimated:
        findings[-1] += (
            f" The experts' precision was estimated from {model.opinions.size} opinions, which may agree by chance; "
            f"state their {model.precision_key}, or give it a prior."
        )
    return Conflict(tuple(data), tuple(opinions), tuple(findings))


def _opinion_findings(model: Model, opinions: list[Surprise]) -> list[str]:
    flagged = sorted((test for test in opinions if test.flagged), key=lambda test: test.p_value)
    others = (
        f"the prior and the {model.observed_name}: they expect" if model.observations.size else "the prior: it expects"
    )
    subject = model.parameter if model.parameter == "mu" else f"the {surprise.spoken(model)}"
    findings = [
        f"{test.name.capitalize()} on {subject} conflicts with {others} an opinion of {test.usual()}, but it is "
        f"{figure(test.observed)} ({test.evidence()}). Ask the expert what is behind it, or give it a larger "
        f"{model.precision_key}."
        for test in flagged[:_NAMED_OPINIONS]
    ]
    if len(flagged) > _NAMED_OPINIONS:
        findings.append(f"In all, {len(flagged)} of {len(opinions)} opinions on {subject} are in conflict.")
    return findings


def _total_count(model: Frequency, threshold: float, rng: np.random.Generator) -> Surprise:
    draws = laws.draws_before_data(model, rng)

    def replicate(size: int) -> Array:
        p = draws(size)
        exposures = np.atleast_2d(model.exposures(p)).T[:, :, None]
        return sum((laws.draw_counts(model, one, p, rng)[:, 0] for one in exposures), np.zeros(size))

    return surprise.simulate("number of losses", model.counts.sum(), replicate, threshold)


def _number_in_tail(count: TailCount, threshold: float, rng: np.random.Generator) -> Surprise:
    def replicate(size: int) -> Array:
        share = laws.sampler(count.share, rng)(size) if isinstance(count.share, Distribution) else count.share
        return rng.binomial(count.size, share, size).astype(float)

    return surprise.simulate("number of losses in the tail", count.large, replicate, threshold)


def _loss_sizes(model: Severity, false_alarm: float, rng: np.random.Generator) -> list[Surprise]:
    """The geometric mean is sufficient for a Pareto index or a mu. A second parameter needs a second statistic."""
    ladder, draws = Ladder(model), laws.draws_before_data(model, rng)
    high, middle = ladder.rung(0.1), ladder.rung(0.5)
    origin = model.threshold if isinstance(model, GPDSeverity) else 0.0  # so that the ratio is free of the scale
    two = bool(laws.other_unknowns(model)) and ladder.count >= _FEWEST_FOR_SPREAD and ladder.least[middle] > origin
    threshold = surprise.share(false_alarm, 1 + two)

    def typical(losses: Array, _: Array) -> Array:
        return np.exp(np.log(losses) @ ladder.weights / ladder.count)

    def spread(upper: Array, lower: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.minimum((upper[..., high] - origin) / np.maximum(lower[..., middle] - origin, 1e-300), 1e300)

    def test(name: str, statistic: Callable[[Array, Array], Array]) -> Surprise:
        def replicate(size: int) -> Array:
            losses = ladder.replicate(draws(size), size, rng)
            return statistic(losses, losses)

        bounds = float(statistic(ladder.least, ladder.most)), float(statistic(ladder.most, ladder.least))
        return surprise.simulate(
            name, float(statistic(ladder.losses, ladder.losses)), replicate, threshold, bounds=bounds
        )

    tests = [test("typical loss", typical)]
    if two:
        tests.append(test(f"ratio of a one-in-ten {'excess' if origin else 'loss'} to the median", spread))
    return tests


def _opinions(model: Model, law: Distribution, false_alarm: float, rng: np.random.Generator) -> list[Surprise]:
    assert model.experts is not None
    threshold, stated = surprise.share(false_alarm, model.opinions.size), model.experts.spread(model.precision_key)
    unknown = isinstance(stated, Distribution)
    values, weights = _nodes(law, 301 if unknown else 751)
    draws = laws.sampler(law, rng)(surprise.FIRST_BATCH)
    if model.declared[model.parameter].positive:
        values, draws = np.maximum(values, 1e-200), np.maximum(draws, 1e-200)
    if shared := model.experts.shared:  # each opinion is then about the parameter and the common error together
        error = model.opinion_law.error_law(shared)
        values, weights = _with_error(model, values, weights, error)
        draws = model.opinion_law.biased(draws, laws.sampler(error, rng)(draws.size))
    tests = []
    for index, opinion in enumerate(model.opinions.tolist()):
        if isinstance(stated, Distribution):
            spreads, spread_weights = _nodes(stated, 31)
            spreads, drawn = np.clip(spreads, 1e-50, 1e50), np.clip(stated.rvs(draws.size, rng), 1e-50, 1e50)
        else:
            spreads, spread_weights, drawn = stated[index : index + 1], np.ones(1), np.full(draws.size, stated[index])
        tails = _opinion_tails(model.precision_key, opinion, values[:, None], spreads)
        p_value = min(1.0, 2 * min(float(weights @ tail @ spread_weights) for tail in tails))
        low, expected, high = np.quantile(model.opinion_law.draw(draws, drawn, rng), surprise.BAND, method="nearest")
        shown = (opinion, float(expected), float(low), float(high), max(p_value, _SMALLEST_P))
        tests.append(Surprise(f"opinion {index + 1}", *shown, p_value < _SMALLEST_P, threshold, p_value <= threshold))
    return tests


def _with_error(model: Model, values: Array, weights: Array, error: Distribution) -> tuple[Array, Array]:
    """As many nodes, at the same normal scores, for what the experts aim at."""
    errors, error_weights = _nodes(error, values.size)
    aims = model.opinion_law.biased(values[:, None], errors).ravel()
    order = np.argsort(aims)
    mass = np.outer(weights, error_weights).ravel()[order]
    below, above = np.cumsum(mass) - mass / 2, np.cumsum(mass[::-1])[::-1] - mass / 2
    scores = np.where(below < above, special.ndtri(below), -special.ndtri(above))
    return np.interp(np.linspace(-_REACH, _REACH, values.size), scores, aims[order]), weights


def _nodes(law: Distribution, count: int) -> tuple[Array, Array]:
    scores = np.linspace(-_REACH, _REACH, count)
    weights = np.exp(-(scores**2) / 2)
    return law.from_score(scores), weights / weights.sum()


def _opinion_tails(key: str, opinion: float, value: Array, spread: Array) -> tuple[Array, Array]:
    """P(an opinion ≤ this one) and P(an opinion ≥ this one)."""
    if key == "sd":
        return special.ndtr((opinion - value) / spread), special.ndtr((value - opinion) / spread)
    with np.errstate(over="ignore"):
        shape, scaled = spread**-2, opinion / value / spread**2
    return special.gammainc(shape, scaled), special.gammaincc(shape, scaled)
