"""What is printed of a closed form besides its marginal: its law, its approximate mode and its credibility weights."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping

import numpy as np

from opbayes.audit import TOLERANCE, Held, not_covered
from opbayes.checks.figures.printed import Printed
from opbayes.checks.likelihood import TwinLikelihood
from opbayes.covered import Covered
from opbayes.distributions import GIG
from opbayes.distributions.truncated import untruncated
from opbayes.domains import Array
from opbayes.models import Model, Severity
from opbayes.records import Json
from opbayes.sampling.reader import Unreadable

CHECK = "the twin's density, term by term"
_WEIGHTS = "credibility_weights", "Credibility weights"
_SOURCES = ("prior", "data", "experts")


def hold_closed_form(
    model: Model, printed: Printed, record: Json | None, log_density: Callable[[Array], Array], scale: float
) -> Iterator[Held]:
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
        yield printed.held("approximate_mode", CHECK, TOLERANCE, problem)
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
        yield Held(Covered(*_WEIGHTS, CHECK, TOLERANCE, "absolute"), problem)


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
    return printed.held("law", CHECK, limit, problem)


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
