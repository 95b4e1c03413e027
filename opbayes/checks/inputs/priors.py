"""Priors and known parameters, read back out of the twin.

The model's own parameters serve only as a guess. The twin's density must be SciPy's law with them, and that law must
have the mean, cv, interval or quantiles that were stated.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from functools import partial

import numpy as np

from opbayes.audit import Covered, Held, guarded, not_covered
from opbayes.checks.inputs.given import CHECK, MODEL, TOLERANCE, TWIN, Stated, Subject, read_back
from opbayes.distributions import Distribution
from opbayes.domains import Array
from opbayes.industry.hierarchical import HierarchicalPrior
from opbayes.models.severity import DEFAULT_SHARE
from opbayes.records import Json
from opbayes.sampling.reader import TwinReader

_SCIPY: dict[str, Callable[..., tuple[str, tuple[float, ...]]]] = {
    "gamma": lambda shape, scale: ("gamma", (shape, 0, scale)),
    "inverse-gamma": lambda shape, scale: ("invgamma", (shape, 0, scale)),
    "normal": lambda mean, sd: ("norm", (mean, sd)),
    "lognormal": lambda mu, sigma: ("lognorm", (sigma, 0, math.exp(mu))),
    "half-normal": lambda sigma: ("halfnorm", (0, sigma)),
    "beta": lambda a, b: ("beta", (a, b)),
    "uniform": lambda: ("uniform", (0, 1)),
}
_SCORES = np.array([-3.0, -1.5, 0, 1, 2, 3])


def read_parameters(subject: Subject) -> Iterator[Held]:
    model = subject.model
    default = {"tail_share": DEFAULT_SHARE.describe()} if "tail_share" in model.law_parameters else {}
    for name, stated in {**default, **subject.given.parameters}.items():
        held = model.priors.get(name, model.known.get(name))
        yield from guarded(*prior_names(name), read_parameter(subject.twin, name, stated, held))
        if isinstance(stated, Mapping) and "industry" in stated:
            why = "the peers' rows are not read back, and a prior that is fitted to them has no second route"
            yield not_covered("industry", "The industry's data", why)


def read_parameter(twin: TwinReader, name: str, given: Stated, held: float | Distribution | None) -> Iterator[Held]:
    """`held` is what the model has for it."""
    if isinstance(given, Mapping) and given.get("industry") == "hierarchical" and isinstance(held, HierarchicalPrior):
        yield from _read_hierarchy(twin, name, given, held)
    elif isinstance(given, Mapping) and isinstance(held, Distribution):
        yield from read_prior(twin, name, given, held)
    elif isinstance(given, Mapping) or not isinstance(held, float):
        kind = "a prior" if isinstance(given, Mapping) else "a number"
        yield Held(Covered(f"known.{name}", name, CHECK), f"{name} was given as {kind}, but the model has {held!r}")
    else:
        yield read_back(
            f"known.{name}", f"{name}, as given", given, {TWIN: twin.numbers.get(name), MODEL: held}, what=name
        )


def _read_hierarchy(twin: TwinReader, name: str, given: Mapping[str, Json], prior: HierarchicalPrior) -> Iterator[Held]:
    """The twin has no prior of the parameter itself, but those of the industry's mean and spread."""
    low, high = prior.whole.support()
    bounds = max(given.get("low", low), low), min(given.get("high", high), high)
    yield read_back(*prior_names(name), bounds, {MODEL: prior.support()}, what=f"the bounds of the prior of {name}")
    for upper, law in prior.hierarchy.priors.items():
        yield from read_prior(twin, upper, given.get(upper.removeprefix("industry_")) or law.describe(), law)


def prior_names(name: str) -> tuple[str, str]:
    return f"priors.{name}", f"{name}: prior, as stated"


def read_prior(twin: TwinReader, name: str, given: Mapping[str, Json], prior: Distribution) -> Iterator[Held]:
    names, guess = prior_names(name), prior.describe()
    hold = partial(read_back, *names)
    family, (low, high) = guess.pop("family"), prior.support()
    fitted = "hierarchical" if given.get("industry") == "hierarchical" else "normal" if family == "normal" else "gamma"
    if family != (wanted_family := given.get("family", fitted)):
        yield Held(Covered(*names, CHECK), f"the prior of {name} was given as {wanted_family}, but is {family}")
        return
    if family not in (*_SCIPY, "gig"):
        yield not_covered(*names, f"a {family} prior is not read back")
        return
    law = _Law(family, {key: value for key, value in guess.items() if key not in ("low", "high")})
    bounds = max(given.get("low", -math.inf), law.support[0]), min(given.get("high", math.inf), law.support[1])
    yield hold(bounds, {MODEL: (low, high)}, what=f"the bounds of the prior of {name}")
    x = np.unique(prior.from_score(_SCORES))
    x = x[(x > low) & (x < high) & ((np.abs(x) > 1e-140) | (low < 0))]
    outside = np.array([b + 1e-6 * (b - m) for b in bounds if math.isfinite(b) for m in x[x.size // 2 :][:1]])
    outside = outside[(outside < low) | (outside > high)]
    found = twin.density(name, np.append(x, outside), {})[:, 0]
    yield hold(0, {TWIN: np.sum(found[x.size :] > -np.inf)}, what=f"the bounds that the prior of {name} passes")
    if x.size:
        wanted, log_mass = law.logpdf(x), law.log_mass(*bounds)
        wanted -= (wanted - found[: x.size])[0] if log_mass is None else log_mass
        error = TOLERANCE + twin.density(name, x, {}, rounding=True)[:, 0]
        yield hold(wanted, {TWIN: found[: x.size]}, what=f"the log density of the prior of {name}", error=error)
    for what, said, read, rounding in law.statements(given):
        yield hold(said, {TWIN: read}, what=f"the {what} of the prior of {name}", error=rounding)


class _Law:
    """A prior before truncation, by SciPy. A GIG is stated only by its parameters, and needs only its kernel."""

    def __init__(self, family: str, parameters: Mapping[str, float]) -> None:
        from scipy import stats

        self._family, self._parameters = family, parameters
        name, self._arguments = _SCIPY[family](**parameters) if family in _SCIPY else ("expon", ())
        self._law = getattr(stats, name)
        self.support = (-math.inf, math.inf) if family == "uniform" else self._law.support(*self._arguments)

    def logpdf(self, x: Array) -> Array:
        p = self._parameters
        if self._family == "gig":
            return p["nu"] * np.log(x) - p["omega"] * x - p["phi"] / x
        return 0 * x if self._family == "uniform" else self._law.logpdf(x, *self._arguments)

    def log_mass(self, low: float, high: float) -> float | None:
        """None where SciPy cannot give it."""
        if self._family in ("gig", "uniform"):
            return None if self._family == "gig" else math.log(high - low)
        mass = float(np.diff(self._law.cdf([low, high], *self._arguments))[0])
        return math.log(mass) if mass > 1e-6 else None

    def statements(self, given: Mapping[str, Json]) -> Iterator[tuple[str, float, float, float]]:
        """Each one's name, its value as given and in this law, and the rounding error of that."""
        for key in given.keys() & self._parameters.keys():
            yield key, given[key], self._parameters[key], 0
        if self._family == "gig":
            return
        mean, variance = self._law.stats(*self._arguments)
        for key, value in (("mean", mean), ("sd", np.sqrt(variance)), ("cv", np.sqrt(variance) / (abs(mean) or 1))):
            if key in given:
                cv = given.get("cv", 1)
                yield key, given[key], value, 1e-15 * abs(value) * (cv**2 + cv**-2)
        if "between" in given:
            probability = np.diff(self._law.cdf(given["between"], *self._arguments))[0]
            yield "probability of the interval", given["probability"], probability, 1e-8
        for level, value in given.get("quantiles", ()):
            yield f"probability below {value:g}", level, self._law.cdf(value, *self._arguments), 1e-8
