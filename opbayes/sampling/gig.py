"""The GIG as a PyMC distribution."""

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.continuous import PositiveContinuous
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.shape_utils import rv_size_is_none
from pytensor.gradient import disconnected_grad
from pytensor.graph.basic import Constant
from pytensor.tensor import TensorVariable as Tensor
from pytensor.tensor.random.op import RandomVariable

from opbayes import distributions
from opbayes.distributions.base import Size
from opbayes.domains import Array
from opbayes.sampling.custom import gig_log_kernel

_LADDER = 1.3 ** np.arange(4, 48)
_NODES = 1024


class GIGRV(RandomVariable):
    name = "gig"
    signature = "(),(),()->()"
    dtype = "floatX"
    _print_name = ("GIG", "\\operatorname{GIG}")

    @classmethod
    def rng_fn(cls, rng: np.random.Generator, nu: Array, omega: Array, phi: Array, size: Size) -> Array:
        parameters = np.stack(np.broadcast_arrays(nu, omega, phi), axis=-1)
        draws = rng.standard_normal(parameters.shape[:-1] if size is None else size)
        distinct, which = np.unique(parameters.reshape(-1, 3), axis=0, return_inverse=True)
        which = np.broadcast_to(which.reshape(parameters.shape[:-1]), draws.shape)
        for index, (one_nu, one_omega, one_phi) in enumerate(distinct):
            law = distributions.GIG(nu=one_nu, omega=one_omega, phi=one_phi)
            draws[which == index] = law.from_score(draws[which == index])
        return draws


class GIG(PositiveContinuous):
    """Density ∝ x^nu · exp(−omega·x − phi/x): `GIG("rate", nu=2, omega=11, phi=3)` inside a `pm.Model`.

    The parameters may be arrays or random variables. Their gradients pass through the normaliser, which is then a
    quadrature in the graph, since PyTensor's Bessel function overflows and has no gradient in its order.
    """

    rv_op = GIGRV()

    @classmethod
    def dist(cls, *, nu: pt.TensorLike, omega: pt.TensorLike, phi: pt.TensorLike, **kwargs: object) -> Tensor:
        parameters = [pt.as_tensor_variable(value).astype("float64") for value in (nu, omega, phi)]
        if not any(isinstance(value, Tensor) for value in (nu, omega, phi)):
            _constant_log_normalizer(nu, omega, phi)  # raises for an improper law
            parameters = [pt.constant(np.asarray(value, dtype="float64")) for value in (nu, omega, phi)]
        return super().dist(parameters, **kwargs)

    def support_point(rv: Tensor, size: Tensor, nu: Tensor, omega: Tensor, phi: Tensor) -> Tensor:
        peak = _peak(nu + 1, omega, phi)
        return peak if rv_size_is_none(size) else pt.full(size, peak)

    def logp(value: Tensor, nu: Tensor, omega: Tensor, phi: Tensor) -> Tensor:
        if all(isinstance(parameter, Constant) for parameter in (nu, omega, phi)):
            log_normalizer = _constant_log_normalizer(nu.data, omega.data, phi.data)
        else:
            log_normalizer = _log_normalizer(nu + 1, omega, phi)
        return check_parameters(
            pt.switch(value > 0, gig_log_kernel(value, nu, omega, phi) - log_normalizer, -np.inf),
            omega >= 0,
            phi >= 0,
            (phi > 0) | (nu > -1),
            (omega > 0) | (nu < -1),
            msg="omega >= 0, phi >= 0, nu > -1 if phi = 0, nu < -1 if omega = 0",
        )


@np.vectorize
def _constant_log_normalizer(nu: float, omega: float, phi: float) -> float:
    return distributions.GIG(nu=nu, omega=omega, phi=phi).log_normalizer()


def _peak(order: Tensor, omega: Tensor, phi: Tensor) -> Tensor:
    larger = pt.abs(order) + pt.sqrt(order**2 + 4 * omega * phi)
    return pt.switch(order >= 0, larger, 2 * phi) / pt.switch(order >= 0, 2 * omega, larger)


def _log_normalizer(order: Tensor, omega: Tensor, phi: Tensor) -> Tensor:
    """The trapezoid rule in log x, on nodes that are held fixed under differentiation."""
    is_limit = pt.eq(omega, 0) | pt.eq(phi, 0)
    shape = pt.switch(is_limit, pt.abs(order), 1.0)
    limit = pt.gammaln(shape) - shape * pt.log(omega + phi)
    order, omega, phi = (pt.switch(is_limit, 1.0, parameter)[..., None] for parameter in (order, omega, phi))
    peak = disconnected_grad(_peak(order, omega, phi))
    a, b = omega * peak, phi / peak

    def log_shape(u: Tensor) -> Tensor:
        return order * u - a * pt.expm1(u) - b * pt.expm1(-u)

    rungs = pt.minimum(_LADDER * pt.minimum((a + b) ** -0.5, 0.25), 700.0)
    left, right = (
        disconnected_grad(pt.min(pt.switch(log_shape(sign * rungs) < -40, rungs, 700.0), axis=-1, keepdims=True))
        for sign in (-1, 1)
    )
    step = (left + right) / _NODES
    area = pt.sum(step * pt.exp(log_shape(step * np.arange(_NODES) - left)), axis=-1)
    return pt.switch(is_limit, limit, (order * pt.log(peak) - a - b)[..., 0] + pt.log(area))
