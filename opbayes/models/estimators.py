"""The paper's three estimators of the main parameter, as observations arrive."""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol, Self

import numpy as np

from opbayes import domains
from opbayes.distributions import Distribution
from opbayes.distributions.axis import Axis
from opbayes.domains import Array
from opbayes.evidence.solution import Solution, marginal
from opbayes.evidence.term import Term
from opbayes.inference.quadrature import slices
from opbayes.laws.parameters import Parameter


class Estimable(Protocol):
    """What the estimators need of a model."""

    observations: Array

    @property
    def experts(self) -> object: ...

    @property
    def priors(self) -> dict[str, Distribution]: ...

    @property
    def source_terms(self) -> tuple[Term, ...]: ...

    @property
    def parameter(self) -> str: ...

    @property
    def solution(self) -> Solution: ...

    def first(self, count: int) -> Self: ...

    def replace(self, *, experts: None) -> Self: ...

    def maximum_likelihood(self) -> float | None: ...


def stages(count: int, points: int | None) -> list[int]:
    """How many observations each stage has seen: every number, or about `points` of them, denser at the start."""
    if points is None or domains.whole("points", points, minimum=2) > count:
        return list(range(count + 1))
    return sorted({round(count * fraction**2) for fraction in np.linspace(0, 1, points)})


def path(model: Estimable, points: int | None) -> dict[str, list[float | None]]:
    """The posterior mean with and without the experts, and maximum likelihood, which is None where it has no value."""
    columns: dict[str, list[float | None]] = {"three_sources": [], "without_experts": [], "maximum_likelihood": []}
    for seen in stages(model.observations.size, points):
        so_far = model if seen == model.observations.size else model.first(seen)
        two_sources = so_far.replace(experts=None) if so_far.experts else so_far
        columns["three_sources"].append(marginal_of(so_far, model.parameter).mean())
        columns["without_experts"].append(marginal_of(two_sources, model.parameter).mean())
        columns["maximum_likelihood"].append(so_far.maximum_likelihood())
    return columns


def marginal_of(model: Estimable, name: str) -> Distribution:
    """The posterior of one unknown. The whole model is solved only if its data join that to the others."""
    if model.observations.size:
        return model.solution.posterior[name]
    return marginal(name, model.priors, model.source_terms)


def numerical_maximum(log_likelihood: Callable[[Array], Array], parameter: Parameter, start: float) -> float | None:
    """Where a likelihood in one parameter peaks; None where it has no finite peak."""
    from scipy.optimize import minimize_scalar

    axis = Axis(*parameter.bounds)

    def along(t: Array) -> Array:
        values = log_likelihood(axis.value(t))
        return np.where(np.abs(t) < 100, np.nan_to_num(values, nan=-np.inf, neginf=-np.inf), -np.inf)

    first = axis.coordinate(np.array([start]).clip(-50, 1e20))
    with np.errstate(all="ignore"):
        (place,), (width,), (height,) = slices.find_peaks(lambda _, t: along(t), first, np.array([0.3]))
        if not np.isfinite(height) or abs(place) > 50:
            return None
        bounds = (place - 4 * width, place + 4 * width)
        best = minimize_scalar(lambda t: -along(np.array(t)), bounds=bounds, options={"xatol": 1e-9 * width})
    return float(axis.value(best.x))
