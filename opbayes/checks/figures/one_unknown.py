"""A posterior in one unknown, by formula or quadrature, against the integral of the twin's density."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np
from scipy import special

from opbayes.audit import TOLERANCE, WANTED, Held
from opbayes.checks.figures.line import Line
from opbayes.checks.figures.printed import LEVEL_SCORES, Printed
from opbayes.domains import Array

CHECK = "integral of the twin's density"
_GUIDE = np.linspace(-7, 7, 29)
_MAPPED = np.arange(-5.0, 5.5)
_SMALLEST = 1e-100  # capital takes no positive parameter below it
_UNRESOLVED = 1e-15  # a quadrature leaves out tails of less probability


class OneUnknown:
    """`score_map` is capital's, if it uses this unknown."""

    def __init__(
        self,
        printed: Printed,
        log_density: Callable[[Array], Array],
        support: tuple[float, float],
        score_map: Callable[[Array], Array] | None,
        note: str,
    ) -> None:
        self._printed, self._note = printed, note
        self._mapped = None if score_map is None else score_map(_MAPPED)
        guide = printed.law.from_score(_GUIDE)
        marks = np.concatenate([guide, printed.quantiles, [] if self._mapped is None else self._mapped])
        self.line = Line(log_density, support, marks[np.isfinite(marks)], float(guide[_GUIDE.size // 2]))
        self._moments = self._mean_and_sd(self.line.parts)
        self.scale = printed.scale(self._moments[1])

    def comparisons(self) -> Iterator[Held]:
        printed = self._printed
        yield from self._hold_moments()
        yield self._hold_quantiles("quantiles", printed.quantiles, LEVEL_SCORES)
        if self._mapped is not None:
            yield self._hold_quantiles("map", self._mapped, _MAPPED)

    def _mean_and_sd(self, parts: Array) -> tuple[float, float]:
        signs = np.where(
            np.append(-np.inf, self.line.ends / 2) + np.append(self.line.ends / 2, np.inf) > self.line.origin, 1, -1
        )
        shift, second = float(signs @ parts[1]), float(parts[2].sum())
        return self.line.origin + shift, math.sqrt(max(second - shift * shift, 0)) if second < math.inf else math.inf

    def _hold_moments(self) -> Iterator[Held]:
        line, printed = self.line, self._printed
        rarity = np.minimum(np.cumsum(line.parts[0]), np.cumsum(line.parts[0, ::-1])[::-1])
        resolved = self._mean_and_sd(np.where(rarity > _UNRESOLVED, line.parts, 0))
        mass_error, first_error, second_error = line.errors.sum(axis=1)
        errors = first_error / self.scale + mass_error, second_error / self.scale / self.scale + mass_error
        for figure, stated, found, near, error in zip(
            ("mean", "sd"), (printed.mean, printed.sd), self._moments, resolved, errors, strict=True
        ):
            limit = TOLERANCE + error + 1e-14 * abs(line.origin) / self.scale
            if stated == found or abs(stated - found) <= limit * self.scale:
                yield printed.held(figure, CHECK, limit, None, self._note)
            elif not math.isfinite(limit) or min(near, found) <= stated + limit * self.scale <= max(near, found):
                yield printed.beyond(figure, "it rests on a tail that is too rare to resolve")
            else:
                yield printed.held(figure, CHECK, limit, printed.mismatch(figure, stated, found, self.scale))

    def _hold_quantiles(self, figure: str, values: Array, scores: Array) -> Held:
        """Each value must leave the probability of its score on the nearer side."""
        line, printed = self.line, self._printed
        nearest = np.clip(values, *line.range)
        tail, error = np.where(scores > 0, line.above(nearest), line.below(nearest))
        wanted = special.ndtr(-np.abs(scores))
        gaps = np.where(scores > 0, tail - wanted, wanted - tail) / (np.exp(-(scores**2) / 2) / math.sqrt(2 * math.pi))
        # A value at the end of floating point stands for any that lies further out.
        at_start = (values <= line.range[0]) | ((values > 0) & (values <= _SMALLEST))
        at_end = values >= min(line.range[1], 1 / _SMALLEST)
        gaps = np.where((at_start & (gaps < 0)) | (at_end & (gaps > 0)), 0, gaps)
        slopes = printed.slopes(scores)
        with np.errstate(all="ignore"):
            rounding = np.nan_to_num(1e-14 * np.abs(nearest) / slopes, posinf=1.0) * ~(at_start | at_end)
            limits = TOLERANCE + error / wanted + line.errors[0].sum() + rounding
        worst, problem, doubt = int(np.argmax(np.abs(gaps) / limits)), None, None
        if not abs(gaps[worst]) <= limits[worst]:
            source = "is printed as" if figure == "quantiles" else "enters capital as"
            below = 1 - tail[worst] if scores[worst] > 0 else tail[worst]
            problem = (
                f"the {special.ndtr(scores[worst]):.7g} quantile of {printed.name} {source} {values[worst]:.7g}, but "
                f"the twin's density puts {below:.7g} below that"
            )
        elif not limits[scores == 0] <= WANTED:
            doubt = f"the twin's density of {printed.name} cannot be integrated to {WANTED:g} posterior sds"
        smallest = (limits * slopes)[np.abs(scores) < 3.5].max() / self.scale
        return printed.held(figure, CHECK, smallest, problem, self._note, doubt)
