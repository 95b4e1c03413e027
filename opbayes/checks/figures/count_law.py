"""The law of next year's count that capital uses, against sums of the twin's probabilities."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from scipy import special

from opbayes.audit import Held, not_covered
from opbayes.checks.figures.laws import CHECK, Place, places
from opbayes.checks.likelihood import TwinLikelihood
from opbayes.covered import Covered
from opbayes.domains import Array
from opbayes.models import Frequency
from opbayes.verdicts import SAFETY_FACTOR

_CDF, _PGF, _VARIANCE = "Law of next year's count", "Generating function of the count", "Mean and variance of the count"
_DRAWN = "law.draw_counts", "Simulated counts"
_MOST_COUNTS, _DRAWS = 4096, 50_000
_STEPS = np.array([1e-9, 1e-3, 0.3, 1, 3])  # 1 − s, over the mean
_ANGLES = np.array([1e-6, 0.1, 0.7, 1.5])  # of s, over the root mean square


def hold_count_law(model: Frequency, false_alarm: float, rng: np.random.Generator) -> Iterator[Held]:
    """A busy cell's sums are taken at a smaller volume; at its own, its cdf is differenced."""
    volume, all_places = model.next_volume or 1.0, [Place(model, values) for values in places(model)]
    own = _next_year(model, volume)
    for place in all_places:
        with np.errstate(all="ignore"):
            smaller = volume
            while _span(model, place, smaller) > _MOST_COUNTS and smaller > 1e-30 * volume:
                smaller /= 4
            if smaller < volume:
                yield _hold_differences(model, own, place, volume)
            twin = own if smaller == volume else _next_year(model, smaller)
            chance = false_alarm / SAFETY_FACTOR if place is all_places[0] else None
            yield from _hold_sums(model, twin, place, smaller, chance, rng)


def _next_year(model: Frequency, volume: float) -> TwinLikelihood:
    """The twin of one year of this volume. Next year is the one that a trend leaves as it is."""
    changes = {"trend": 0.0} if "trend" in model.known else {}
    return TwinLikelihood(model.first(1).replace(counts=[0], volumes=[volume], experts=None, **changes))


def _mean_and_variance(model: Frequency, place: Place, volume: float) -> tuple[float, float]:
    return volume * place.values[model.parameter], float(np.ravel(model.count_variance(volume, place.columns))[0])


def _span(model: Frequency, place: Place, volume: float) -> float:
    mean, variance = _mean_and_variance(model, place, volume)
    return min(mean + 10 * math.sqrt(abs(variance)) + 40 * abs(variance) / max(mean, 1e-300), 1e300) if mean else 40


def _probabilities(model: Frequency, twin: TwinLikelihood, place: Place, counts: Array) -> tuple[Array, float]:
    """And their relative rounding error."""
    values = {**place.values, "trend": 0.0}
    found = np.exp(twin.of(counts[:, None], values))
    return found, float(twin.of(counts[[np.argmax(found)], None], values, rounding=True)[0])


def _hold_differences(model: Frequency, twin: TwinLikelihood, place: Place, volume: float) -> Held:
    mean, variance = _mean_and_variance(model, place, volume)
    counts = np.unique(np.floor(np.clip(mean + math.sqrt(abs(variance)) * np.arange(-2, 4), 0, 1e12)))
    found, rounding = _probabilities(model, twin, place, counts)
    stated = np.diff(model.count_cdf(counts + np.array([[-1], [0]]), volume, place.columns), axis=0)
    return place.hold("count_cdf", _CDF, stated, found, 1e-10 + rounding * found, [f"P(N = {n:.0f})" for n in counts])


def _hold_sums(
    model: Frequency, twin: TwinLikelihood, place: Place, volume: float, chance: float | None, rng: np.random.Generator
) -> Iterator[Held]:
    """With `chance`, that of a false alarm, the draws are tested too."""
    p, (mean, variance) = place.columns, _mean_and_variance(model, place, volume)
    span = math.ceil(np.nan_to_num(min(_span(model, place, volume), _MOST_COUNTS), nan=_MOST_COUNTS)) + 10
    for size in (span, 8 * span, 16 * _MOST_COUNTS):
        n = np.arange(float(size))
        pmf, rounding = _probabilities(model, twin, place, n)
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
        yield _hold_draws(model, place, volume, cdf, chance, rng)


def _hold_draws(
    model: Frequency, place: Place, volume: float, cdf: Array, chance: float, rng: np.random.Generator
) -> Held:
    """Chernoff's bound on the share of draws up to each of a few counts, so the chance of a false alarm is exact."""
    values = {name: np.full(_DRAWS, x) if name in model.priors else x for name, x in place.values.items()}
    drawn = np.sort(np.ravel(model.draw_counts(volume, values, rng)))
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
