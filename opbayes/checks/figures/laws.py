"""The laws of a count and of a loss that capital uses, against the twin's density at a few places."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from opbayes.audit import TOLERANCE, Covered, Held, not_covered
from opbayes.checks.figures.line import Line
from opbayes.checks.figures.posterior import capital_nodes
from opbayes.checks.likelihood import TwinLikelihood
from opbayes.domains import Array, ComplexArray
from opbayes.models import Frequency, Model, Severity, SplicedSeverity
from opbayes.verdicts import SAFETY_FACTOR

CHECK = "law check"
_FAR = 3.0
_Model = TypeVar("_Model", bound=Model)

# Of a count
_CDF, _PGF, _VARIANCE = "Law of next year's count", "Generating function of the count", "Mean and variance of the count"
_DRAWN = "law.draw_counts", "Simulated counts"
_MOST_COUNTS, _DRAWS = 4096, 50_000
_STEPS = np.array([1e-9, 1e-3, 0.3, 1, 3])  # 1 − s, over the mean
_ANGLES = np.array([1e-6, 0.1, 0.7, 1.5])  # of s, over the root mean square

# Of a loss
_LEVELS = np.array([1 - 1e-6, 0.999, 0.99, 0.9, 0.7, 0.5, 0.3, *np.geomspace(0.1, 1e-10, 10)])
_SURVIVAL, _QUANTILES, _MOMENTS = "Chance of a larger loss", "Quantiles of a loss", "Limited moments of a loss"
_MOST_BODY_POINTS = 20


def places(model: _Model) -> list[Place[_Model]]:
    """The law's parameters at the posterior's centre, and three normal scores out along each diagonal."""
    all_nodes = capital_nodes(model)
    count = max(len(nodes.free) for nodes in all_nodes)
    directions = [np.zeros(count), np.ones(count), -np.ones(count)]
    if count > 1:
        directions += [sign * (-1.0) ** np.arange(count) for sign in (1, -1)]
    scores = _FAR * np.array(directions) / np.sqrt(count)
    found: list[dict[str, float]] = [dict(model.known) for _ in scores]
    for nodes in all_nodes:
        values = nodes.at(scores[:, : len(nodes.free)]) if nodes.free else {}
        for index, place in enumerate(found):
            place |= {**nodes.constants, **{name: float(x[index]) for name, x in values.items()}}
    return [Place(model, values) for values in found]


@dataclass(frozen=True)
class Place(Generic[_Model]):
    """One value of the parameters, at which a family's hooks are held against the twin."""

    model: _Model
    values: dict[str, float]

    @property
    def columns(self) -> dict[str, Array | float]:
        """As capital passes them: an unknown as a column, and a known parameter as a number."""
        return {name: np.full((1, 1), x) if name in self.model.priors else x for name, x in self.values.items()}

    def hold(
        self,
        hook: str,
        figure: str,
        hooked: ArrayLike,
        found: Array | ComplexArray,
        error: Array | float,
        labels: Sequence[str],
    ) -> Held:
        """Relative to `found`, but for its `error`."""
        stated, problem = np.ravel(hooked), None
        with np.errstate(all="ignore"):
            excess = np.abs(stated - found) / (TOLERANCE * np.abs(found) + error)
        excess = np.where((stated == found) | np.isinf(error), 0, np.nan_to_num(excess, nan=np.inf))
        if excess.max(initial=0) > 1:
            worst = int(np.argmax(excess))
            at = ", ".join(f"{name} = {self.values[name]:.6g}" for name in self.model.law_parameters)
            problem = (
                f"at {at}, {hook} gives {stated[worst]:.6g} for {labels[worst]}, but the twin's density gives "
                f"{found[worst]:.6g}"
            )
        return Held(Covered(f"law.{hook}", figure, CHECK, TOLERANCE), problem)


def hold_count_law(model: Frequency, false_alarm: float, rng: np.random.Generator) -> Iterator[Held]:
    """The law of next year's count, against sums of the twin's probabilities.

    A busy cell's sums are taken at a smaller volume; at its own, its cdf is differenced.
    """
    volume, all_places = model.next_volume or 1.0, places(model)
    own = _next_year(model, volume)
    for place in all_places:
        with np.errstate(all="ignore"):
            smaller = volume
            while _span(place, smaller) > _MOST_COUNTS and smaller > 1e-30 * volume:
                smaller /= 4
            if smaller < volume:
                yield _hold_differences(own, place, volume)
            twin = own if smaller == volume else _next_year(model, smaller)
            chance = false_alarm / SAFETY_FACTOR if place is all_places[0] else None
            yield from _hold_sums(twin, place, smaller, chance, rng)


def _next_year(model: Frequency, volume: float) -> TwinLikelihood:
    """The twin of one year of this volume. Next year is the one that a trend leaves as it is."""
    changes = {"trend": 0.0} if "trend" in model.known else {}
    return TwinLikelihood(model.first(1).replace(counts=[0], volumes=[volume], experts=None, **changes))


def _mean_and_variance(place: Place[Frequency], volume: float) -> tuple[float, float]:
    variance = place.model.count_variance(volume, place.columns)
    return volume * place.values[place.model.parameter], float(np.ravel(variance)[0])


def _span(place: Place[Frequency], volume: float) -> float:
    mean, variance = _mean_and_variance(place, volume)
    return min(mean + 10 * math.sqrt(abs(variance)) + 40 * abs(variance) / max(mean, 1e-300), 1e300) if mean else 40


def _probabilities(twin: TwinLikelihood, place: Place[Frequency], counts: Array) -> tuple[Array, float]:
    """And their relative rounding error."""
    values = {**place.values, "trend": 0.0}
    found = np.exp(twin.of(counts[:, None], values))
    return found, float(twin.of(counts[[np.argmax(found)], None], values, rounding=True)[0])


def _hold_differences(twin: TwinLikelihood, place: Place[Frequency], volume: float) -> Held:
    mean, variance = _mean_and_variance(place, volume)
    counts = np.unique(np.floor(np.clip(mean + math.sqrt(abs(variance)) * np.arange(-2, 4), 0, 1e12)))
    found, rounding = _probabilities(twin, place, counts)
    stated = np.diff(place.model.count_cdf(counts + np.array([[-1], [0]]), volume, place.columns), axis=0)
    return place.hold("count_cdf", _CDF, stated, found, 1e-10 + rounding * found, [f"P(N = {n:.0f})" for n in counts])


def _hold_sums(
    twin: TwinLikelihood, place: Place[Frequency], volume: float, chance: float | None, rng: np.random.Generator
) -> Iterator[Held]:
    """With `chance`, that of a false alarm, the draws are tested too."""
    model, p, (mean, variance) = place.model, place.columns, _mean_and_variance(place, volume)
    span = math.ceil(np.nan_to_num(min(_span(place, volume), _MOST_COUNTS), nan=_MOST_COUNTS)) + 10
    for size in (span, 8 * span, 16 * _MOST_COUNTS):
        n = np.arange(float(size))
        pmf, rounding = _probabilities(twin, place, n)
        if pmf.sum() > 0.5 and (pmf * n**2)[-size // 10 :].sum() <= 1e-7 * (pmf @ n**2):
            break
    else:
        if pmf.sum() > 0.5:
            yield not_covered("law.count_variance", _VARIANCE, "the count's tail is too long to sum")
            return
    found = np.array([pmf @ n, pmf @ (n - pmf @ n) ** 2])
    names = "the mean, volume × rate", "the variance"
    error = rounding * (found + found[0] ** 2) + 1e-290
    yield place.hold("count_variance", _VARIANCE, np.array([mean, variance]), found, error, names)
    cdf = np.cumsum(pmf)
    at = np.unique(np.append([0, 1], np.searchsorted(cdf, special.ndtr(np.arange(-4, 5))).clip(max=size - 1)))
    stated = np.ravel(model.count_cdf(at[None], volume, p))
    yield place.hold("count_cdf", _CDF, stated, cdf[at], rounding + 1e-14, [f"P(N ≤ {k})" for k in at])
    above = np.append(np.cumsum(pmf[:0:-1])[::-1], 0)[at]
    yield place.hold("count_cdf", _CDF, 1 - stated, above, rounding * above + 1e-9, [f"P(N > {k})" for k in at])
    angles = _ANGLES / max(math.sqrt(found[1] + found[0] ** 2), 1)
    real = -np.append(_STEPS / max(found[0], 4), 1.0)
    for step in (real, np.expm1(1j * angles), np.expm1(1j * angles) * 0.9 + real[2] / 10):
        logs = np.log1p(step.real * (2 + step.real) + step.imag**2) / 2 + 1j * np.arctan2(step.imag, 1 + step.real)
        rest = np.expm1(np.maximum(logs.real, -700)[:, None] * n + 1j * logs.imag[:, None] * n) @ pmf
        rest, stated = rest if np.iscomplexobj(step) else rest.real, np.expm1(model.log_pgf(step[None], volume, p))
        error = rounding * np.abs(rest) + 1e-14
        yield place.hold("log_pgf", _PGF, stated, rest, error, [f"E[s^N] − 1 at s − 1 = {s:.3g}" for s in step])
    if chance is not None:
        yield _hold_draws(place, volume, cdf, chance, rng)


def _hold_draws(place: Place[Frequency], volume: float, cdf: Array, chance: float, rng: np.random.Generator) -> Held:
    """Chernoff's bound on the share of draws up to each of a few counts, so the chance of a false alarm is exact."""
    values = {name: np.full(_DRAWS, x) if name in place.model.priors else x for name, x in place.values.items()}
    drawn = np.sort(np.ravel(place.model.draw_counts(volume, values, rng)))
    at = np.unique(np.searchsorted(cdf, special.ndtr(np.linspace(-3.5, 3.5, 15))).clip(max=cdf.size - 1))
    share, wanted = np.searchsorted(drawn, at, side="right") / drawn.size, np.clip(cdf[at], 1e-9, 1 - 1e-9)
    surprise = drawn.size * (special.rel_entr(share, wanted) + special.rel_entr(1 - share, 1 - wanted))
    limit, worst, problem = math.log(2 * at.size / chance), int(np.argmax(surprise)), None
    if surprise[worst] > limit:
        problem = (
            f"draw_counts gives {at[worst]} or fewer in {share[worst]:.4g} of {drawn.size:,} draws, but the twin's "
            f"density gives {cdf[at[worst]]:.4g}"
        )
    smallest = (math.sqrt(2 * limit) + 1.3) / math.sqrt(4 * drawn.size)
    return Held(Covered(*_DRAWN, CHECK, smallest, "absolute", "in a probability"), problem)


def hold_size_law(model: Severity) -> Iterator[Held]:
    """The law of a loss, against the integral of the twin's density of one loss."""
    tail = model.tail
    twin = TwinLikelihood(tail.replace(losses=[tail.threshold or 1], experts=None))
    for place in places(model):
        with np.errstate(all="ignore"):
            law = _TwinLaw(tail, twin, place)
            if law.x.size:
                yield from law.hold(tail, 1.0, np.empty(0))
                if isinstance(model, SplicedSeverity):
                    body = model.losses[model.losses < tail.threshold]
                    body = body if body.size else np.array([tail.threshold])
                    yield from law.hold(model, place.values["tail_share"], body)


class _TwinLaw:
    """The twin's law of a loss in the tail, at the amounts `x` that the family takes for its quantiles at `levels`."""

    def __init__(self, tail: Severity, twin: TwinLikelihood, place: Place) -> None:
        self._place, self._start = place, tail.threshold
        x = np.ravel(tail.isf(_LEVELS[None], place.columns))
        usable = ~((x > 1e100) | ((x >= self._start) & (x - self._start < 1e-7 * self._start + 1e-100)))
        self.x, self.levels = x[usable], _LEVELS[usable]
        self._line = Line(lambda at: twin.of(at[:, None], place.values), (self._start, math.inf), self.x, origin=0.0)

    def hold(self, law: Severity, share: float, body: Array) -> Iterator[Held]:
        """`law` must be the twin's with probability `share`, and otherwise one of the `body`, each equally likely."""
        place, line, p = self._place, self._line, self._place.columns
        small = np.quantile(body, np.linspace(0, 1, _MOST_BODY_POINTS), method="lower") if body.size else np.empty(0)
        small = np.unique(np.append(small[small < self._start], self._start / 2)) if self._start else small
        x, area = np.concatenate([small, self.x, [np.inf]]), np.exp(line.log_area)
        labels, exact = [f"x = {amount:.6g}" for amount in x], np.zeros(small.size)
        of_each = (1 - share) / max(body.size, 1)
        above, error = (area * part for part in line.above(self.x))
        survival = share * np.append(exact + 1, above) + of_each * np.count_nonzero(body > x[:-1, None], axis=1)
        stated = np.exp(law.log_sf(x[None, :-1], p))
        yield place.hold("log_sf", _SURVIVAL, stated, survival, np.append(exact, error), labels)
        yield place.hold("log_sf", _SURVIVAL, 1.0, np.array([area]), line.errors[0].sum(), ["a loss of any size"])
        yield self._hold_quantiles(law, share, np.sort(body), above, error)
        for order in (1, 2):
            below, below_error = (area * part for part in line.below(self.x, order))
            whole, whole_error = area * line.parts[order].sum(), line.errors[order].sum()
            limited = np.concatenate([small**order, below + self.x**order * above, [whole]])
            errors = np.concatenate([exact, below_error + self.x**order * error, [whole_error]])
            found = share * limited + of_each * (np.minimum(body, x[:, None]) ** order).sum(axis=1)
            stated, words = law.limited_moment(x[None], order, p), [f"order {order} at {at}" for at in labels]
            yield place.hold("limited_moment", _MOMENTS, stated, found, errors, words)

    def _hold_quantiles(self, law: Severity, share: float, body: Array, above: Array, error: Array) -> Held:
        if not body.size:
            labels = [f"the chance of {amount:.6g} or more" for amount in self.x]
            above = np.where(self.x >= self._start, above, np.nan)
            return self._place.hold("isf", _QUANTILES, self.levels, above, error, labels)
        ranks = np.unique(np.linspace(0, body.size - 1, _MOST_BODY_POINTS).astype(int))
        levels = np.append(share * self.levels, share + (1 - share) * (1 - (ranks + 0.5) / body.size))
        stated, labels = law.isf(levels[None], self._place.columns), [f"the level {level:.6g}" for level in levels]
        return self._place.hold("isf", _QUANTILES, stated, np.append(self.x, body[ranks]), 0.0, labels)
