"""Special functions in forms that do not cancel for large arguments."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from opbayes.domains import Array

LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
_EXP_SERIES = [1 / math.factorial(k) for k in range(8, 1, -1)]


def exp_remainder(u: ArrayLike) -> Array:
    """exp(u) − 1 − u."""
    u = np.asarray(u, dtype=float)
    with np.errstate(over="ignore", invalid="ignore"):
        remainder = np.asarray(np.expm1(u) - u)
    small = np.abs(u) < 0.02
    if np.count_nonzero(near_zero := u[small]):  # at 0 itself, the remainder is right already
        series = _EXP_SERIES[0]
        for coefficient in _EXP_SERIES[1:]:
            series = series * near_zero + coefficient
        remainder[small] = near_zero**2 * series
    return remainder


def stirling_error(x: ArrayLike) -> Array:
    """log Γ(x) minus Stirling's approximation (x − ½) log x − x + log √(2π)."""
    x = np.asarray(x, dtype=float)
    small, r = np.minimum(x, 20), 1 / np.maximum(x, 20)
    direct = special.gammaln(small) - (small - 0.5) * np.log(small) + small - LOG_ROOT_TWO_PI
    return np.where(x < 20, direct, r * np.polyval([1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12], r * r))


def log_gamma_area(shape: ArrayLike) -> Array:
    """log ∫ exp(−shape · (eᵘ − 1 − u)) du, which is log Γ(shape) + shape − shape · log shape."""
    return stirling_error(shape) + LOG_ROOT_TWO_PI - 0.5 * np.log(shape)
