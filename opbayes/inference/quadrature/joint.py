"""The joint posterior: nested integrals, taken with each parameter outermost in turn.

The marginal of a is p(a) ∝ ∫∫ prior × likelihood db dc, each integral by `slices`. Every order must give the same
area. Joint draws are conditional quantiles, one parameter after another (Rosenblatt 1952).
"""

from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from opbayes.distributions.axis import Axis, log_joint
from opbayes.distributions.base import Distribution
from opbayes.domains import Array, Indices
from opbayes.errors import InputError, NumericalError
from opbayes.inference.posterior import Posterior
from opbayes.inference.quadrature import slices
from opbayes.inference.quadrature.marginal import Marginal

Values = dict[str, Array]
Peak = dict[str, tuple[float, float]]  # place and width on each axis

MOST_AXES = 3
_AGREEMENT = 2e-6  # of the log marginal likelihood, between orders of integration
_SCORE_LIMIT = 7.5
_BATCH = 2048
_ONLY_ROW = np.zeros(1, dtype=np.intp)


class QuadraturePosterior(Posterior):
    """Posterior ∝ priors × likelihood, for one to three parameters.

    `main` is integrated innermost wherever it can be, so it should be the parameter whose conditional law has one
    peak. The other axes are scanned over their priors' whole range, so that a second mode is not missed.
    """

    method = "quadrature"

    def __init__(
        self, priors: Mapping[str, Distribution], log_likelihood: Callable[[Values], Array], main: str
    ) -> None:
        if not 1 <= len(priors) <= MOST_AXES:
            raise InputError(f"quadrature takes one to three unknown parameters, not {len(priors)}")
        self._state(priors, log_likelihood)
        self._axes = {name: Axis(*prior.support()) for name, prior in priors.items()}
        self._nesting = (*(name for name in priors if name != main), main)
        self._splines: dict[tuple[str, ...], Callable[[Array], Array]] = {}
        self._peaks: list[Peak] = [{name: self._prior_peak(name) for name in priors}]
        with np.errstate(all="ignore"):
            self._peaks = self._survey()
        self._summit = float(self._log_joint({name: np.array(place) for name, (place, _) in self._peaks[0].items()}))
        self._marginals = {self._nesting[0]: self._tabulate(self._nesting[0])}
        self.log_marginal_likelihood = self._marginals[self._nesting[0]].log_area

    def from_scores(self, z: ArrayLike, *, any_order: bool = False) -> Values:
        z = self._checked_scores(z)
        if not any_order:
            return self._chain(self.order[: z.shape[-1]], z)
        # With `main` last, every conditional law is smooth, even in the funnel of an unknown expert precision.
        values = self._chain((*self._nesting[-2::-1], self._nesting[-1]), z)
        return {name: values[name] for name in self.order}

    def _marginal(self, name: str) -> Distribution:
        if name not in self._marginals:
            marginal = self._tabulate(name)
            gap = abs(marginal.log_area - self.log_marginal_likelihood)
            if gap > _AGREEMENT + 1e-14 * abs(self._summit):
                raise NumericalError(
                    f"quadrature did not converge: integrating {name} last changes the log marginal likelihood by "
                    f"{gap:.1e}; the sources may contradict each other, or a prior may be too vague"
                )
            self._marginals[name] = marginal
        return self._marginals[name]

    def _log_joint(self, coordinates: Values) -> Array:
        return log_joint(self.priors, self.log_likelihood, coordinates)

    def _slices(self, fixed: Values, name: str) -> slices.Slices:
        """The density along `name` at each row of `fixed`, with all other parameters integrated out."""

        def along(rows: Indices, t: Array) -> Array:
            point = {**{key: column[rows, None] for key, column in fixed.items()}, name: t}
            if len(point) == len(self):
                return self._log_joint(point)
            flat = {key: np.broadcast_to(column, t.shape).ravel() for key, column in point.items()}
            return self._integrate_rest(flat).reshape(t.shape)

        return along

    def _integrate_rest(self, fixed: Values) -> Array:
        name = next(name for name in self._nesting if name not in fixed)
        results = []
        for start in range(0, len(next(iter(fixed.values()))), _BATCH):
            batch = {key: column[start : start + _BATCH] for key, column in fixed.items()}
            results.append(slices.log_integrals(*self._cover(batch, name), self._summit))
        return np.concatenate(results)

    def _cover(self, fixed: Values, name: str) -> tuple[slices.Slices, slices.Grids]:
        along = self._slices(fixed, name)
        return along, slices.cover(along, len(next(iter(fixed.values()))), [peak[name] for peak in self._peaks])

    def _prior_peak(self, name: str) -> tuple[float, float]:
        low, middle, high = self._prior_coordinates(name, np.array([-1.0, 0.0, 1.0]))
        return middle, max((high - low) / 2, 1e-12)

    def _prior_coordinates(self, name: str, scores: Array) -> Array:
        return self._coordinate(name, self.priors[name].from_score(scores))

    def _climb(self, fixed: Values, name: str, start: tuple[float, float]) -> tuple[float, float, float]:
        place, width, height = slices.find_peaks(self._slices(fixed, name), np.array(start[:1]), np.array(start[1:]))
        return place[0], width[0], height[0]

    def _survey(self) -> list[Peak]:
        """The modes that matter, the highest first."""
        self._summit = np.inf  # rough integrals are enough to find them
        found: list[tuple[float, Peak]] = []
        for name in self._nesting[:-1] or self._nesting:
            grid = np.unique(self._prior_coordinates(name, np.sinh(np.linspace(-3, 3, 41))))
            values = np.pad(self._slices({}, name)(_ONLY_ROW, grid[None])[0], 1, constant_values=-np.inf)
            summits = np.flatnonzero((values[1:-1] > values[:-2]) & (values[1:-1] >= values[2:]))
            for index in summits[np.argsort(-values[summits + 1])][:3]:
                place, width, height = self._climb({}, name, (grid[index], np.gradient(grid)[index]))
                peak, mass = {name: (place, width)}, height + np.log(width)
                for other in self._nesting:
                    if other not in peak:
                        fixed = {key: np.array([at]) for key, (at, _) in peak.items()}
                        peak[other] = self._climb(fixed, other, self._peaks[0][other])[:2]
                if np.isfinite(mass) and not any(_same_peak(peak, known) for _, known in found):
                    found.append((mass, peak))
        if not found:
            raise NumericalError(
                f"the posterior of {', '.join(self.order)} has no peak, so it is improper or lies beyond floating "
                "point; check that priors and data share a unit, and that the priors rule out extreme values"
            )
        found.sort(key=lambda entry: -entry[0])
        return [peak for mass, peak in found if mass > found[0][0] - 30]

    def _tabulate(self, name: str) -> Marginal:
        along = self._slices({}, name)
        with np.errstate(all="ignore"):
            climbed = sorted((self._climb({}, name, peak[name]) for peak in self._peaks), key=lambda c: -c[2])
            peaks: list[tuple[float, float]] = []
            for place, width, _ in climbed:
                if all(abs(place - known) > 2 * width for known, _ in peaks):
                    peaks.append((place, width))
            return Marginal(name, self._axes[name], lambda t: along(_ONLY_ROW, t[None])[0], peaks)

    def _coordinate(self, name: str, values: Array) -> Array:
        axis = self._axes[name]
        return np.clip(axis.coordinate(values), -axis.limit, axis.limit)

    def _chain(self, names: tuple[str, ...], z: Array) -> Values:
        """Each of `names` as its conditional quantile given those before it."""
        z = np.clip(z, -_SCORE_LIMIT, _SCORE_LIMIT)
        values = {names[0]: self[names[0]].from_score(z[..., 0])}
        z[..., 0] = self._coordinate(names[0], values[names[0]])
        for depth, name in enumerate(names[1:], start=2):
            if names[:depth] not in self._splines:
                self._splines[names[:depth]] = self._conditional_spline(names[:depth])
            values[name] = self._axes[name].value(self._splines[names[:depth]](z[..., :depth]))[()]
        return values

    def _conditional_spline(self, names: tuple[str, ...]) -> Callable[[Array], Array]:
        """The last parameter's coordinate, as a spline in the first one's coordinate and the others' scores."""
        from scipy.interpolate import NdBSpline, make_interp_spline

        knots, steps = {2: (81, 1024), 3: (41, 384)}[len(self)]
        scores, last_scores = (np.linspace(-_SCORE_LIMIT, _SCORE_LIMIT, count) for count in (knots, 2 * knots - 1))
        by_mass = np.unique(self._coordinate(names[0], self[names[0]].from_score(last_scores)))
        # Spaced by both mass and distance, so that the valley between two modes gets knots too.
        progress = np.linspace(0, 1, by_mass.size) + (by_mass - by_mass[0]) / np.ptp(by_mass) / 2
        grids = [np.interp(np.linspace(0, 1.5, knots * 3 // 2), progress, by_mass), *[scores] * (len(names) - 2)]
        mesh = np.stack(np.meshgrid(*grids, indexing="ij"), axis=-1).reshape(-1, len(grids))
        fixed = {names[0]: mesh[:, 0]}
        if len(names) == 3:
            fixed[names[1]] = self._splines[names[:2]](mesh)
        with np.errstate(all="ignore"):
            table = slices.quantiles(*self._cover(fixed, names[-1]), last_scores, steps)
        table, spline_knots = table.reshape(*(grid.size for grid in grids), -1), []
        for position, grid in enumerate([*grids, last_scores]):
            spline = make_interp_spline(grid, table, k=3, axis=position)
            table = np.moveaxis(spline.c, 0, position)
            spline_knots.append(spline.t)
        return NdBSpline(tuple(spline_knots), np.ascontiguousarray(table), 3)


def _same_peak(one: Peak, other: Peak) -> bool:
    return all(abs(one[name][0] - other[name][0]) < 3 * max(one[name][1], other[name][1]) for name in one)
