"""A posterior in one unknown, by formula or quadrature, against the twin's density and its integral."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping

import numpy as np
from scipy import special

from opbayes.audit import TOLERANCE, WANTED, Covered, Held, not_covered
from opbayes.capital.nodes import Nodes
from opbayes.checks.figures.line import Line
from opbayes.checks.figures.printed import LEVEL_SCORES, Printed
from opbayes.checks.likelihood import TwinLikelihood
from opbayes.distributions import GIG
from opbayes.distributions.truncated import untruncated
from opbayes.domains import Array
from opbayes.models import Model, Severity
from opbayes.records import Json
from opbayes.sampling.reader import Unreadable

CHECK = "integral of the twin's density"
_GUIDE = np.linspace(-7, 7, 29)
_MAPPED = np.arange(-5.0, 5.5)
_SMALLEST = 1e-100  # capital takes no positive parameter below it
_UNRESOLVED = 1e-15  # a quadrature leaves out tails of less probability

_BY_TERM = "the twin's density, term by term"
_WEIGHTS = "credibility_weights", "Credibility weights"
_SOURCES = ("prior", "data", "experts")


class OneUnknown:
    """`capital` is capital's view of this unknown, if it uses it."""

    def __init__(
        self,
        printed: Printed,
        log_density: Callable[[Array], Array],
        support: tuple[float, float],
        capital: Nodes | None,
        note: str,
    ) -> None:
        self._printed, self._note = printed, note
        self._mapped = None if capital is None else capital.at(_MAPPED[:, None])[printed.name]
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


def hold_closed_form(
    model: Model, printed: Printed, record: Json | None, log_density: Callable[[Array], Array], scale: float
) -> Iterator[Held]:
    """What is printed of a closed form besides its marginal: its law, approximate mode and credibility weights."""
    marginal = record["parameters"][printed.name] if record else {}
    law = marginal.get("law") or printed.law.describe()
    if law["family"] not in ("gig", "normal"):
        yield not_covered(*_WEIGHTS, "the closed form is neither a GIG nor a normal law")
        return
    law = {key: float(value) for key, value in law.items() if key != "family"}
    yield _hold_law(printed, law, log_density)
    found = _approximate_mode(law, *model.prior.support())
    for shown in {model.approximate_mode(), float(marginal.get("approximate_mode", found))} if "nu" in law else ():
        agrees = math.isclose(shown, found, rel_tol=1e-12, abs_tol=TOLERANCE * scale)
        problem = None if agrees else printed.mismatch("approximate mode", shown, found, scale)
        yield printed.held("approximate_mode", _BY_TERM, TOLERANCE, problem)
    try:
        weights = _weights(model, law)
    except Unreadable as error:
        yield not_covered(*_WEIGHTS, str(error))
        return
    for given in filter(None, (model.credibility_weights().to_dict(), record and record["credibility_weights"])):
        stated, problem = np.array([float(given[source]) for source in _SOURCES]), None
        if not np.abs(stated - weights).max() <= TOLERANCE:
            words = [", ".join(f"{weight:.4g}" for weight in three) for three in (stated, weights)]
            problem = f"the weights of prior, data and experts are given as {words[0]}, but the twin has {words[1]}"
        yield Held(Covered(*_WEIGHTS, _BY_TERM, TOLERANCE, "absolute"), problem)


def _hold_law(printed: Printed, law: Mapping[str, float], log_density: Callable[[Array], Array]) -> Held:
    """The printed parameters, put into the law's formula, must give the twin's density but for a constant."""
    x, (low, high) = printed.law.from_score(np.linspace(-4, 4, 9)), printed.law.support()
    x = np.append(x, printed.mean * np.array([0.5, 1, 2]) if "nu" in law else [])
    x = x[(x > low) & (x < high) & ((np.abs(x) > 1e-140) | (low < 0))]
    if x.size < 4:
        return printed.beyond("law", "it rests on values beyond floating point")
    if "nu" in law:
        terms = np.array([law["nu"] * np.log(x), -law["omega"] * x, -law["phi"] / x])
    else:
        terms = np.array([-0.5 * ((x - law["mean"]) / law["sd"]) ** 2])
    spread, problem = float(np.ptp(terms.sum(axis=0) - log_density(x))), None
    limit = TOLERANCE + 1e-14 * float(np.abs(terms).max())
    if not spread <= limit:
        problem = f"the printed law of {printed.name} and the twin differ by {spread:.2g} in their log densities"
    return printed.held("law", _BY_TERM, limit, problem)


def _approximate_mode(law: Mapping[str, float], low: float, high: float) -> float:
    if "nu" not in law:
        return law["mean"]
    nu, omega, phi = law["nu"], law["omega"], law["phi"]
    return min(max(max(nu, 0) / (omega or 1) + (phi / abs(nu) if nu else math.inf if phi else 0), low), high)


def _weights(model: Model, law: Mapping[str, float]) -> Array:
    """The data's part is read from the twin's likelihood. The experts' is what prior and data leave of the law."""
    twin, prior = TwinLikelihood(model.tail if isinstance(model, Severity) else model), untruncated(model.prior)

    def likelihood(x: Array) -> Array:
        return twin.own({model.parameter: x})

    if "nu" not in law:
        step = law["sd"] * math.sqrt(model.observations.size + 1)
        data = -np.diff(likelihood(law["mean"] + step * np.array([-1, 0, 1])), 2)[0] / step**2
        parts = np.array([1 / prior.var(), data, law["sd"] ** -2 - data - 1 / prior.var()])
        return parts / parts.sum()
    peak, omega = _peak(law["nu"], law["omega"], law["phi"]), law["omega"]
    ratios, unit = np.array([0.25, 0.5, 2, 4]), max(peak, 1 / omega) if omega else peak
    logs = likelihood(unit * ratios)
    events, exposure, inverse, _ = np.linalg.solve(np.array([np.log(ratios), -ratios, -1 / ratios, ratios**0]).T, logs)
    if not isinstance(prior, GIG) or not abs(inverse) <= 1e-9 * (1 + np.abs(logs).max()):
        raise Unreadable("the likelihood is not of the form x^events · exp(−exposure·x)")
    experts = prior.nu + events - law["nu"] if model.opinions.size else 0.0
    own = _peak(prior.nu, prior.omega, prior.phi) if prior.phi else 1.0
    parts = np.array([prior.omega + prior.phi / peak / own, exposure / unit, experts / peak])
    return parts / parts.sum()


def _peak(nu: float, omega: float, phi: float) -> float:
    """Where the density of log x peaks. A source's weight is its slope there, over the way to its own peak."""
    root = math.sqrt((nu + 1) ** 2 + 4 * omega * phi)
    return (nu + 1 + root) / (2 * omega) if nu > -1 else 2 * phi / (root - nu - 1)
