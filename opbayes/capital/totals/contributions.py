"""Each cell's Euler contribution to a total: E[its loss | the total equals its VaR]. They add up to that VaR."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from opbayes.basel import basel_cell
from opbayes.capital.inversion import refinement
from opbayes.capital.inversion.panels import frequencies
from opbayes.capital.inversion.refinement import ACCURACY, PRECISE
from opbayes.capital.inversion.solver import Quantile
from opbayes.capital.inversion.steps import SAME, Steps
from opbayes.capital.inversion.window import Window, products_of_others
from opbayes.domains import Array, ComplexArray
from opbayes.records import Record

if TYPE_CHECKING:
    import pandas as pd

UNCLASSIFIED = "other"
_MOST_DOUBLINGS, _NEAR = 6, 1e-7
_PHASE = 0.02  # the step of a difference, times the number of terms; rounding and truncation then about balance


@dataclass(frozen=True)
class Contributions(Record):
    """By cell. None where there is no such total, or it is infinite.

    independent_error: absolute, of any one cell's.
    copula_intervals: at the confidence of the copula total's own interval.
    by_business_line, by_event_type: for each total, the sums over the cells whose names are Basel's.
    """

    independent: dict[str, float] | None
    independent_error: float | None
    copula: dict[str, float] | None
    copula_intervals: dict[str, tuple[float, float]] | None
    by_business_line: dict[str, dict[str, float]]
    by_event_type: dict[str, dict[str, float]]

    @classmethod
    def of(cls, names: Sequence[str], independent: tuple[Array, float] | None, copula: Array | None) -> Contributions:
        """`independent` comes with its error. The rows of `copula` are the values and their intervals' two ends."""
        totals, intervals = {}, None
        if independent is not None:
            totals["independent"] = dict(zip(names, independent[0].tolist(), strict=True))
        if copula is not None:
            totals["copula"] = dict(zip(names, copula[0].tolist(), strict=True))
            intervals = {name: (low, high) for name, (low, high) in zip(names, copula[1:].T.tolist(), strict=True)}
        lines, events = zip(*(basel_cell(str(name)) for name in names), strict=True)
        error = None if independent is None else independent[1]
        groups = _grouped(totals, lines), _grouped(totals, events)
        return cls(totals.get("independent"), error, totals.get("copula"), intervals, *groups)

    def to_pandas(self) -> pd.DataFrame:
        import pandas as pd

        return pd.DataFrame({name: column for name in ("independent", "copula") if (column := getattr(self, name))})


def to_independent(var: Quantile, cells: int, tail: float) -> tuple[Array, float] | None:
    """The contributions to a quantile of independent cells, and their error."""
    if math.isinf(var.value):
        return None
    if var.window is None or cells == 1:
        return np.full(cells, var.value), var.error
    window, x = var.window, var.value
    if window.steps is not None and window.steps.near(x, SAME) is not None:
        return _on_atom(window, x), var.error
    for doublings in range(_MOST_DOUBLINGS + 1):
        lone, transforms = _weighted_densities(window, x, tail)
        densities = np.maximum(lone + window.invert(transforms, x)[0], 1e-300)
        shares = densities / densities.sum()
        error = window.invert(transforms - np.outer(shares, transforms.sum(axis=0)), x)[1].max() / densities.sum()
        finer = replace(window.resolution, terms=2 * window.resolution.terms)
        if error <= ACCURACY or doublings == _MOST_DOUBLINGS or not refinement.affordable(window.cells, finer, PRECISE):
            break
        window = Window(window.cells, window.centre, finer, tail, probed=False)
    return x * shares, min(float(error), 1.0) * x + var.error


def _weighted_densities(window: Window, x: float, tail: float) -> tuple[Array, ComplexArray]:
    """By cell, its mean loss times the density of the total at x: from the years with one loss, and as a transform.

    That transform is E[s · its loss · exp(−s · the total)] over the other years, but for the atoms. It is the change of
    the total's transform with the cell's scale.
    """
    used, step, parts = window.resolution, _PHASE / window.resolution.terms, window.parts
    s, around = frequencies(0, used.terms) / window.period, x * (1 + np.array([-_NEAR, _NEAR]))
    others = products_of_others(np.array([part.annual for part in parts]))
    empty = products_of_others(np.array([part.no_loss for part in parts]))
    other_steps = products_of_others(np.array([part.steps.transform(s) for part in parts]))
    lone, transforms = np.empty(len(parts)), np.empty_like(others)
    for i, (cell, fineness, part) in enumerate(zip(window.cells, used.fineness, parts, strict=True)):
        up, down = (
            cell.transform(window.period * (1 + side * step), used.terms, fineness, used.radius, tail, None)
            for side in (1, -1)
        )
        changes = others[i] * (up.annual - down.annual) - empty[i] * (up.lone - down.lone)
        atoms = other_steps[i] * part.steps.weighted_transform(s) - empty[i] * part.lone_steps.weighted_transform(s)
        transforms[i] = changes / (2 * step) - s * atoms
        lone[i] = empty[i] * (part.lone_survival(around) - part.lone_steps.sf(around)) @ [1, -1] / (2 * _NEAR)
    return lone, transforms


def _on_atom(window: Window, x: float) -> Array:
    """Only years made of atoms have this total."""
    each, parts = [part.steps for part in window.parts], []
    for i, own in enumerate(each):
        rest = Steps.of_sum(each[:i] + each[i + 1 :], window.period)
        parts.append((own.places * own.masses) @ rest.mass_at(x - own.places, 10 * SAME * x))
    return x * np.array(parts) / sum(parts)


def _grouped(totals: Mapping[str, dict[str, float]], groups: Sequence[str | None]) -> dict[str, dict[str, float]]:
    if not any(groups):
        return {}
    found: dict[str, dict[str, float]] = {kind: {} for kind in totals}
    for kind, by_cell in totals.items():
        for group, value in zip((group or UNCLASSIFIED for group in groups), by_cell.values(), strict=True):
            found[kind][group] = found[kind].get(group, 0.0) + value
    return found
