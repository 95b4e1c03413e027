"""A few weighted points that stand for the parameters of a cell's count and size together.

Rare values of the parameters make most bad years. So the points are drawn afresh by importance sampling, half of them
where a rough formula for P(L > x | point) puts the bad years. Each replicate then keeps a few, more of those that make
bad years, with weights that make up for it. Those weights are raked until the rough formula has the same mean as over
all the points, at amounts from the ordinary to the very rare (Deville and Särndal 1992).
"""

from __future__ import annotations

import numpy as np
from scipy import special

from opbayes.capital.counts import AnnualCount
from opbayes.capital.sizes import Sizes
from opbayes.distributions.axis import Axis
from opbayes.domains import Array, Indices, Numbers, Values, select
from opbayes.inference.importance import log_density_at
from opbayes.inference.points import ERROR_FACTOR, REPLICATES, sobol, standard_error, tempered
from opbayes.inference.proposal import Proposal

KEPT, _KEPT_QUICKLY = 256, 64  # points of each replicate

_LEVELS = np.array([0.9, 0.6, 0.3, *np.geomspace(0.1, 1e-4, 7), 1e-5, 1e-6, 1e-7])  # of the years with a loss
_AIMS = ((slice(7, 12), 3 / 8), (slice(12, None), 1 / 8))  # features, and the share of the points aimed at them
_VAR = 9  # the feature nearest to a 99.9% VaR
_PILOTS, _PILOT_SIZE, _PILOT_WORTH = 3, 256, 150
_SIZES, _WANTED_ERROR = (4096, 16_384), 0.003  # they grow until that VaR has this error

Columns = dict[str, Numbers]


def cell_points(counts: AnnualCount, sizes: Sizes) -> tuple[Array, Columns, Columns]:
    """Weights that sum to 1, and columns of the count's and the size's parameters. Replicates follow one another."""
    space = _Space(counts, sizes)
    with np.errstate(all="ignore"):
        proposal = space.start()
        for pilot in range(1, _PILOTS + 1):
            t, weights, columns = space.draw(proposal, _PILOT_SIZE, pilot)
            rough = _RoughYears(counts, sizes, *columns)
            ladder, flat = rough.ladder(weights.ravel()), weights.ravel() / REPLICATES
            shares = _shares(weights, rough.features(ladder)).reshape(flat.size, -1)
            proposal = Proposal.fitted(t, flat, space.components, 1 / 2)
            for chosen, share in _AIMS:
                bad = tempered(np.log(flat * (shares[:, chosen].sum(axis=1) + 1e-30)), _PILOT_WORTH)[0]
                proposal += Proposal.fitted(t, bad, min(space.components, 2), share)
        stretch = np.log(ladder[_VAR - 1] / ladder[_VAR - 3]) / np.log(_LEVELS[_VAR - 3] / _LEVELS[_VAR - 1])
        for size in _SIZES[: 1 if sizes.fitted.quick else None]:
            _, weights, columns = space.draw(proposal, size, 0)
            shares = _shares(weights, _RoughYears(counts, sizes, *columns).features(ladder))
            if ERROR_FACTOR * standard_error((weights * shares[..., _VAR]).sum(axis=1)) * stretch <= _WANTED_ERROR:
                break
        kept, weights = _thinned(weights, shares, _KEPT_QUICKLY if sizes.fitted.quick else KEPT)
    of_counts, of_sizes = (select(own, kept) for own in columns)
    return weights, of_counts, of_sizes


class _Space:
    """The unknowns of the size's weighted points in their own coordinates, and normal scores for all the rest."""

    def __init__(self, counts: AnnualCount, sizes: Sizes) -> None:
        self._sides = [side for side in (sizes.parameters, sizes.share, counts.parameters) if side is not None]
        self._paired = [side for side in self._sides if side.free and side.fitted.is_joint]
        self._paired = self._paired or [sizes.parameters] * sizes.parameters.is_sampled
        self._posterior = self._paired[0].posterior if self._paired else None
        self._axes = {name: Axis(*law.support()) for name, law in (self._posterior or {}).items()}
        self._ends = np.cumsum([len(self._axes), *(len(s.free) * (s not in self._paired) for s in self._sides)])
        points = self._posterior.points if self._posterior else None
        self.components = points.components if points else 1

    def start(self) -> Proposal:
        t = special.ndtri(sobol(4096, self._ends[-1], replicates=1)[0])
        if self._posterior:
            values = self._posterior.from_scores(t[:, : len(self._axes)])
            for i, (name, axis) in enumerate(self._axes.items()):
                t[:, i] = np.clip(axis.coordinate(values[name]), -axis.limit, axis.limit)
        return Proposal.fitted(t, np.full(len(t), 1 / len(t)), self.components)

    def draw(self, proposal: Proposal, size: int, seed: int) -> tuple[Array, Array, tuple[Columns, Columns]]:
        """Rows of coordinates; weights by replicate and point; and columns of the count's and the size's parameters."""
        t = proposal.at(sobol(size, self._ends[-1], seed=seed))
        flat, found = t.reshape(-1, t.shape[-1]), list[Columns]()
        logs = -(flat[:, len(self._axes) :] ** 2).sum(axis=1) / 2 - special.logsumexp(
            proposal.log_densities(flat), axis=0
        )
        coordinates, *scores = np.split(t, self._ends[:-1], axis=-1)
        if self._posterior:
            logs += log_density_at(self._posterior.priors, self._posterior.log_likelihood, flat[:, : len(self._axes)])
        for side, own in zip(self._sides, scores, strict=True):
            if side in self._paired:
                values = side.as_used(
                    {k: axis.value(coordinates[..., i]) for i, (k, axis) in enumerate(self._axes.items())}
                )
            else:
                values = side.by_replicate(np.clip(own, -7.5, 7.5))
            found.append({**side.constants, **{name: x.reshape(-1, 1) for name, x in values.items()}})
        weights = special.softmax(logs.reshape(t.shape[:2]), axis=1)
        # A point without weight may lie where a law leaves floating point, so the heaviest takes its place.
        order = np.where(weights.ravel() > 1e-30, np.arange(weights.size), weights.argmax())
        *of_sizes, of_counts = (select(own, order) for own in found)
        return flat[order], weights, (of_counts, {name: x for own in of_sizes for name, x in own.items()})


class _RoughYears:
    """The ordinary losses add up to a normal sum, and one large loss may come on top (Böcker and Sprittulla 2006)."""

    def __init__(self, counts: AnnualCount, sizes: Sizes, of_counts: Values, of_sizes: Values) -> None:
        self._law, self._p = sizes.whole, of_sizes
        self._count = count = np.maximum(counts.expected(of_counts), 1e-300)
        self._any_loss = -np.expm1(np.real(counts.log_pgf(-1.0, of_counts)))
        self._large = np.minimum(self._law.isf(np.minimum(0.5 / count, 0.5), of_sizes), 1e100)
        first, second = (self._law.limited_moment(self._large, order, of_sizes) for order in (1, 2))
        self._sd = np.sqrt(count * second + (counts.law.count_variance(counts.volume, of_counts) - count) * first**2)
        self._ordinary = count * first

    def exceedance(self, x: float) -> Array:
        """About P(L > x), by point."""
        needed = np.maximum(x - self._ordinary, np.minimum(x, self._large))
        alone = -np.expm1(-self._count * np.exp(self._law.log_sf(needed, self._p)))
        together = self._any_loss * special.ndtr((self._ordinary - x) / self._sd)
        return np.fmin(alone + together, self._any_loss).ravel()

    def ladder(self, weights: Array) -> Array:
        """The amounts that are exceeded at about `_LEVELS`, found among one amount of each point's own range."""
        levels = np.resize(np.geomspace(1e-8, 0.99, 97), (weights.size, 1))
        one_large = self._law.isf(np.minimum(levels * self._any_loss / self._count, 1), self._p)
        amounts = np.maximum(
            self._ordinary - special.ndtri(levels) * self._sd, one_large + self._ordinary * (levels < 0.1)
        )
        grid = np.quantile(np.clip(np.nan_to_num(amounts), 1e-150, 1e150), np.linspace(0, 1, 60))
        curve = np.array([weights @ self.exceedance(x) for x in grid]) / np.sum(weights * np.ravel(self._any_loss))
        rarity = np.maximum.accumulate(-np.log(np.maximum(curve, 1e-300)))
        return np.exp(np.interp(-np.log(_LEVELS), rarity, np.log(grid)))

    def features(self, ladder: Array) -> Array:
        """By point: 1, P(N > 0), and P(L > x) at each amount."""
        return np.stack(np.broadcast_arrays(1.0, np.ravel(self._any_loss), *map(self.exceedance, ladder)), axis=1)


def _shares(weights: Array, features: Array) -> Array:
    """Each feature over its mean, by replicate, point and feature."""
    features /= np.maximum(weights.ravel() @ features / len(weights), 1e-300)
    return features.reshape(*weights.shape, -1)


def _thinned(weights: Array, features: Array, count: int) -> tuple[Indices, Array]:
    """The flat indices of the points that are kept, and their weights, which sum to 1 over all replicates."""
    importance = features.mean(axis=2)
    # Evenly spaced picks, in the order of how bad a point's years are, leave little to chance.
    order = np.argsort(features @ np.linspace(-1, 1, features.shape[2]) / importance, axis=1)
    mass = np.cumsum(np.take_along_axis(weights * importance, order, axis=1), axis=1)
    picks = (np.arange(count) + np.random.default_rng(0).random((len(weights), 1))) / count * mass[:, -1:]
    chosen = np.array([row[np.searchsorted(*pair)] for row, *pair in zip(order, mass, picks, strict=True)])
    chosen += np.arange(len(weights))[:, None] * weights.shape[1]
    shares = (
        features.reshape(weights.size, -1)[chosen] / importance.reshape(-1, 1)[chosen] * mass[:, -1, None, None] / count
    )
    kept = _raked(shares, np.einsum("rp,rpf->rf", weights, features)) * shares[..., 0]
    return chosen.ravel(), (kept / kept.sum(axis=1, keepdims=True) / len(weights)).ravel()


def _raked(shares: Array, totals: Array) -> Array:
    """Factors exp(λ · share), by replicate and point, under which the shares nearly add up to the totals.

    By Newton's steps on λ. The ridge keeps a feature that few points carry from bending the others.
    """
    ridge, slopes = 1e-6 * np.eye(totals.shape[1]), np.zeros((*totals.shape, 1))
    for _ in range(12):
        factors = np.exp(shares @ slopes)
        gradient = shares.swapaxes(1, 2) @ factors - totals[..., None] + ridge @ slopes
        step = np.linalg.solve(shares.swapaxes(1, 2) @ (factors * shares) + ridge, gradient)
        slopes -= step / np.maximum(np.abs(shares @ step).max(axis=1, keepdims=True), 1)
    return np.exp(shares @ slopes)[..., 0]
