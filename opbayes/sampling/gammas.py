"""Gamma densities in PyTensor, in forms that keep their digits, and their gradient's, at any shape."""

import math

import pytensor.tensor as pt

from opbayes.distributions.frames import Tensor

_LARGE = 1000.0
_LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2


def log_stirling_ratio(x: Tensor) -> Tensor:
    """The log of Γ(x) over Stirling's approximation. Each branch gets only its own side."""
    is_large = x > _LARGE
    small, inverse = pt.switch(is_large, 1.0, x), 1 / pt.switch(is_large, x, _LARGE)
    direct = pt.gammaln(small) - (small - 0.5) * pt.log(small) + small - _LOG_ROOT_TWO_PI
    return pt.switch(is_large, inverse / 12 - inverse * inverse * inverse / 360, direct)


def log_gamma_kernel(log_ratio: Tensor, shape: Tensor) -> Tensor:
    """The density of the log of a Gamma variable over its mean."""
    constant = pt.log(shape) / 2 - _LOG_ROOT_TWO_PI - log_stirling_ratio(shape)
    return constant - shape * (pt.expm1(log_ratio) - log_ratio)
