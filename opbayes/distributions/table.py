"""Probabilities and quantiles of a one-dimensional density, with relative accuracy far into both tails."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev as series

from opbayes.distributions import chebyshev
from opbayes.domains import Array, Mask

DEPTH = 730.0  # the drop in log density at which floats run out
_MAX_DROP_PER_PANEL, _FIRST_DROP = 4.0, 2.2
_TOLERANCE = 1e-12
_INTEGRATE = series.chebint(np.eye(chebyshev.DEGREE + 1), lbnd=-1).T
_SIGNS = (-1.0) ** np.arange(chebyshev.DEGREE + 1)
_WEIGHTS = (chebyshev.TO_COEFFICIENTS @ _INTEGRATE).sum(axis=1)


class DensityTable:
    """A density as one Chebyshev series per panel. It varies little on each, so small tails keep their digits."""

    def __init__(
        self, log_density: Callable[[Array], Array], edges: Array, tolerance: float = _TOLERANCE, depth: float = DEPTH
    ) -> None:
        """`log_density` need not be normalised. `edges` span its mass and have a point near each peak."""
        with np.errstate(all="ignore"):
            top = log_density(edges).max()

        def resolved(points: Array, values: Array) -> Mask:
            high, drop = values.max(axis=1), np.ptp(values, axis=1)
            error = chebyshev.truncation_error(np.exp(values - high[:, None]))
            rounding = 1e-14 * (np.abs(high) + np.abs(points[:, 0]) * drop / (points[:, -1] - points[:, 0]))
            return (high < top - depth) | ((error < tolerance + rounding) & (drop < _MAX_DROP_PER_PANEL))

        self.edges, values = chebyshev.refine(log_density, edges, resolved)
        top = values.max()
        density = np.exp(values - top) * np.diff(self.edges)[:, None] / 2
        area = (density @ _WEIGHTS).sum()
        self.log_area = float(top + np.log(area))
        self._density = density / area

    @classmethod
    def around_peak(
        cls,
        log_density: Callable[[Array], Array],
        peak: float,
        width: float,
        bounds: tuple[float, float],
        depth: float = DEPTH,
    ) -> "DensityTable":
        """Tabulate a unimodal density out to `bounds`, or to where its log has dropped by `depth`."""
        steps = width * 2.0 ** np.arange(200)
        ladder = np.clip(peak + np.concatenate([-steps[::-1], [0], steps]), *bounds)
        with np.errstate(all="ignore"):
            heights = log_density(ladder)
            drops = np.fmin(heights[steps.size] - heights, depth + 100)
        inside = np.flatnonzero(drops < depth)
        kept = slice(max(inside[0] - 1, 0), inside[-1] + 2)
        # Cut each step by how far the density falls on it, which spares most rounds of halving.
        pieces = np.append(0, np.cumsum(np.abs(np.diff(drops[kept])) // _FIRST_DROP + 1))
        return cls(log_density, np.unique(np.interp(np.arange(pieces[-1] + 1), pieces, ladder[kept])), depth=depth)

    @classmethod
    def from_interpolant(cls, log_density: chebyshev.Interpolant) -> "DensityTable":
        return cls(log_density, log_density.edges, tolerance=1e-9)

    @cached_property
    def _sides(self) -> list[tuple[Array, Array, Array, Array]]:
        """For the lower tail and for the mirrored upper one: edges, mass before each, series of density and mass."""
        sides = []
        for edges, density in ((self.edges, self._density), (-self.edges[::-1], self._density[::-1, ::-1])):
            coefficients = density @ chebyshev.TO_COEFFICIENTS
            before = np.append(0, np.cumsum(density @ _WEIGHTS))
            sides.append((edges, before, coefficients.T.copy(), (coefficients @ _INTEGRATE).T.copy()))
        return sides

    def tail(self, u: Array, upper: bool) -> Array:
        edges, before, _, mass = self._sides[upper]
        panel, s = chebyshev.locate(edges, -u if upper else u)
        return np.clip(before[panel] + chebyshev.series_at(mass, panel, s), 0, 1)

    def quantile(self, tail: Array, upper: bool) -> Array:
        edges, before, density, mass = self._sides[upper]
        panel = before[1:-1].searchsorted(tail)
        wanted = tail - before[panel]
        mass, density = mass[:, panel], density[:, panel]
        with np.errstate(all="ignore"):  # start from the answer for a log density that is straight on the panel
            rise = np.log(density.sum(axis=0) / (_SIGNS @ density))
            share = wanted / (before[panel + 1] - before[panel])
            curved = np.log1p(share * np.expm1(rise)) / rise
        s = 2 * np.where((curved >= 0) & (curved <= 1), curved, np.minimum(share, 1)) - 1
        for _ in range(20):
            basis = chebyshev.basis(s, chebyshev.DEGREE + 1)
            reached, slope = np.einsum("k...,k...", mass, basis), np.einsum("k...,k...", density, basis[:-1])
            step = (reached - wanted) / np.maximum(slope, 5e-324)
            s = np.minimum(np.maximum(s - step, -1), 1)
            if np.abs(step).max() < 3e-7:  # Newton's next step would be its square
                break
        u = edges[panel] + (s + 1) / 2 * (edges[panel + 1] - edges[panel])
        return -u if upper else u

    def nodes(self) -> tuple[Array, Array]:
        """Points, and weights that sum to 1, for expectations."""
        return chebyshev.panel_points(self.edges[:-1], self.edges[1:]).ravel(), (self._density * _WEIGHTS).ravel()
