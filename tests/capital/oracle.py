"""The annual loss by another route than opbayes takes: SciPy's densities, a uniform grid and a tilted FFT.

Quadrature atoms of the density are spread over the grid by Lagrange interpolation, which keeps five moments. A Gamma
rate is integrated exactly, as a negative binomial count.
"""

import numpy as np
from scipy import special

OFFSETS = np.arange(-2, 4)
TILT = 20.0


def poisson(rate):
    return lambda u: np.exp(rate * u)


def gamma_poisson(shape, scale):
    return lambda u: np.exp(-shape * special.log1p(-scale * u))


def mixture(law, make, step=0.2, reach=6.6):
    """Weights and severities, for a parameter with this SciPy law."""
    z = np.arange(-reach, reach, step) + step / 3
    values = np.where(z < 0, law.ppf(special.ndtr(z)), law.isf(special.ndtr(-z)))
    return list(zip(np.exp(-z * z / 2) * step / np.sqrt(2 * np.pi), map(make, values), strict=True))


def masses(cells, end, points):
    """The grid on [0, end) and the mass of the sum of independent cells on it. A cell is (pgf, [(weight, law)])."""
    h, k = end / points, np.arange(points)
    transform = 1
    for pgf, severities in cells:
        start = severities[0][1].support()[0]
        edges = start + h * np.concatenate([np.geomspace(1e-16, 16, 600), np.arange(17, points // 2)])
        nodes, weights = np.polynomial.legendre.leggauss(3)
        x = (edges[:-1, None] + np.diff(edges)[:, None] * (nodes + 1) / 2).ravel()
        dx = (np.diff(edges)[:, None] * weights / 2).ravel()
        cell, t = np.divmod(x / h, 1)
        basis = np.array([np.prod([(t - b) / (a - b) for b in OFFSETS if b != a], axis=0) for a in OFFSETS])
        index = cell.astype(int) + OFFSETS[:, None]
        basis, index = basis * np.exp(-TILT * index / points), (index % points).ravel()
        basis[2, cell == 0] = 0  # the loss of 0 is accounted for below, without cancellation
        removed = np.where(cell == 0, 1 - np.prod([(t - b) / -b for b in OFFSETS if b], axis=0), 1.0)
        total = 0
        for weight, law in severities:
            atoms = law.pdf(x) * dx
            less_one = np.fft.rfft(np.bincount(index, (basis * atoms).ravel(), points))
            less_one -= atoms @ removed + law.sf(edges[-1])
            if start:
                first = np.exp(-(TILT + 2j * np.pi * k[: points // 2 + 1]) * start / end)
                less_one += law.cdf(edges[0]) * (first - 1)
            total = total + weight * pgf(less_one)
        transform = transform * total / sum(weight for weight, _ in severities)
    return h * k, np.fft.irfft(transform) * np.exp(TILT * k / points)


def survival(cells, near, points=2**14):
    """x and P(L > x), up to 1.2 times `near`."""
    x, mass = masses(cells, 4 * near, points)
    below = mass[-points // 8 :].sum() * np.exp(-TILT)  # interpolation leaves a little mass at negative x
    sf = 1 - below - np.cumsum(mass) - (np.roll(mass, -1) - mass) / 24
    return (x + x[1] / 2)[: int(0.3 * points)], sf[: int(0.3 * points)]


def quantile(cells, level, near, points=2**14):
    x, sf = survival(cells, near, points)
    i = np.flatnonzero(sf > 1 - level)[-1]
    return x[i] + (x[i + 1] - x[i]) * (sf[i] - 1 + level) / (sf[i] - sf[i + 1])
