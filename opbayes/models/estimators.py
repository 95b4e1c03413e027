"""The paper's three estimators of the main parameter, as observations arrive."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from opbayes import domains
from opbayes.distributions.quadrature import slices
from opbayes.distributions.quadrature.axis import Axis

if TYPE_CHECKING:
    from opbayes.models.base import Model


def stages(count: int, points: int | None) -> list[int]:
    """How many observations each stage has seen: every number, or about `points` of them, denser at the start."""
    if points is None or domains.whole("points", points, minimum=2) > count:
        return list(range(count + 1))
    return sorted({round(count * fraction**2) for fraction in np.linspace(0, 1, points)})


def path(model: Model, points: int | None) -> dict[str, list[float | None]]:
    """The posterior mean with and without the experts, and maximum likelihood, which is None where it has no value."""
    columns: dict[str, list[float | None]] = {"three_sources": [], "without_experts": [], "maximum_likelihood": []}
    for seen in stages(model.observations.size, points):
        so_far = model if seen == model.observations.size else model._first(seen)
        two_sources = so_far.replace(experts=None) if so_far.experts else so_far
        columns["three_sources"].append(_posterior_mean(so_far))
        columns["without_experts"].append(_posterior_mean(two_sources))
        columns["maximum_likelihood"].append(so_far._maximum_likelihood() if seen else None)
    return columns


def _posterior_mean(model: Model) -> float:
    if not (model.observations.size or model.experts):
        return model.prior.mean()
    return model._quiet_posterior[model.parameter].mean()


def numerical_maximum(model: Model) -> float | None:
    """Maximum likelihood of the main parameter, with any other unknown held at its posterior median."""
    from scipy.optimize import minimize_scalar

    others = (name for name in model.law_parameters if name != model.parameter and name in model.priors)
    held = {**model.known, **{name: model._quiet_posterior[name].median() for name in others}}
    axis = Axis(0 if model.precision_key == "cv" else -np.inf, np.inf)

    def along(t: domains.Array) -> domains.Array:
        values = model._data_log_likelihood({**held, model.parameter: axis.value(t)})
        return np.where(np.abs(t) < 100, np.nan_to_num(values, nan=-np.inf, neginf=-np.inf), -np.inf)

    start = axis.coordinate(np.array([_posterior_mean(model)]).clip(-50, 1e20))
    with np.errstate(all="ignore"):
        (place,), (width,), (height,) = slices.find_peaks(lambda _, t: along(t), start, np.array([0.3]))
        if not np.isfinite(height) or abs(place) > 50:
            return None
        bounds = (place - 4 * width, place + 4 * width)
        best = minimize_scalar(lambda t: -along(np.array(t)), bounds=bounds, options={"xatol": 1e-9 * width})
    return float(axis.value(best.x))
