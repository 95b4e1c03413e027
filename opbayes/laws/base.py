"""What a law offers, and a law with the posterior of its parameters, which is all that capital sees of a model.

`p` maps each parameter to a number or an array, and every method broadcasts them.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Generic, TypeVar

import numpy as np

from opbayes.domains import Array, ComplexArray, Numbers, Values
from opbayes.inference import Posterior
from opbayes.inference.conjugate import Kernel
from opbayes.inference.solve import Quick
from opbayes.laws.parameters import Parameter
from opbayes.sampling.parts import TwinPart

if TYPE_CHECKING:
    import pytensor.tensor as pt

Exposures = Callable[[Values], Array]
"""Each past year's mean count per unit of the rate, along a last axis that it adds to the parameters' own."""

_LOSSES_AT_A_TIME = 64  # since a quadrature asks for very many parameter values at once
LawT = TypeVar("LawT", bound="Law", covariant=True)


@dataclass(frozen=True)
class Summary:
    """The log likelihood of some observations, constants included, with any shortcuts that the law has for it.

    kernel: where it is conjugate in the one parameter that is not known.
    compact: the same likelihood through sufficient statistics, for NUTS.
    """

    log_likelihood: Callable[[Values], Array]
    kernel: Kernel | None = None
    compact: TwinPart | None = None


def along_new_axis(p: Values) -> dict[str, Array]:
    return {name: np.asarray(x)[..., None] for name, x in p.items()}


class Law(ABC):
    family: str
    parameters: tuple[Parameter, ...]


class CountLaw(Law):
    """A year's number of losses N, with the mean volume × rate."""

    @abstractmethod
    def count_log_pmf(self, count: Array, volume: Numbers, p: Values) -> Array:
        """log P(N = count)."""

    @abstractmethod
    def count_cdf(self, count: Numbers, volume: Numbers, p: Values) -> Array: ...

    @abstractmethod
    def count_variance(self, volume: Numbers, p: Values) -> Array: ...

    @abstractmethod
    def log_pgf(self, s_minus_one: Numbers | ComplexArray, volume: Numbers, p: Values) -> ComplexArray:
        """log E[s^N], for real or complex s."""

    @abstractmethod
    def draw_counts(self, volume: Numbers, p: Values, rng: np.random.Generator) -> Array: ...

    def count_mean(self, volume: Numbers, p: Values) -> Array:
        return volume * p["rate"]

    def gamma_factor_shape(self, p: Values) -> Array | None:
        """Where N is Poisson given a Gamma factor of mean 1 on its mean, that factor's shape."""
        return None

    @abstractmethod
    def summarise_counts(self, counts: Array, exposures: Array | Exposures, known: Values) -> Summary:
        """`exposures` is an array where no unknown moves them."""

    @staticmethod
    def yearly_means(p: Values, data: Values) -> pt.TensorVariable:
        """The mean of each year's count, in a twin."""
        import pymc as pm

        means = data["volumes"] * p["rate"]
        return means * pm.math.exp(p["trend"] * data["times"]) if "times" in data else means


class SizeLaw(Law):
    """The size X of one loss, given that it reaches the threshold."""

    def __init__(self, threshold: float = 0.0) -> None:
        self._threshold = threshold

    @property
    def threshold(self) -> float:
        return self._threshold

    @abstractmethod
    def log_sf(self, x: Numbers, p: Values) -> Array:
        """log P(X > x)."""

    @abstractmethod
    def isf(self, q: Numbers, p: Values) -> Array:
        """The x with P(X > x) = q."""

    @abstractmethod
    def limited_moment(self, x: Numbers, order: int, p: Values) -> Array:
        """E[min(X, x)^order], for order 1 or 2; x may be infinite."""

    def log_mean_excess(self, x: float, p: Values) -> Array:
        """log E(X − x)⁺ = log(E X − E min(X, x))."""
        with np.errstate(all="ignore"):
            whole = self.limited_moment(np.inf, 1, p)
            logs = np.log(np.maximum(whole - self.limited_moment(x, 1, p), 0) if x else whole)
        return np.where(np.isinf(whole), np.inf, logs)


class DensityLaw(SizeLaw):
    """A law of sizes that losses can be fitted to."""

    @abstractmethod
    def loss_log_pdf(self, x: Array, p: Values) -> Array:
        """The log density at each x, along the last axis."""

    def summarise_losses(self, losses: Array, known: Values) -> Summary:
        batches = np.array_split(losses, 1 + losses.size // (_LOSSES_AT_A_TIME + 1))
        return Summary(lambda p: np.asarray(sum(self.loss_log_pdf(x, along_new_axis(p)).sum(axis=-1) for x in batches)))

    @classmethod
    @abstractmethod
    def observe(cls, p: Values, data: Values) -> None:
        """Add the observed losses to the PyMC model in context."""

    @classmethod
    def twin_log_sf(cls, x: Array, p: Values, threshold: Array) -> Array:
        """log P(X > x) in a twin, for x above the threshold. Without a formula, the twin's own density is integrated,
        by the trapezoid rule in s, where log(loss / x) = exp(s − exp(−s)) (Takahasi and Mori 1974).
        """
        import pymc as pm
        import pytensor.tensor as pt

        with pm.Model(model=None) as apart:
            cls.observe(p, {"losses_data": x, "threshold": threshold})
        s, step = np.linspace(-3, 4.1, 64, retstep=True)
        logs = np.exp(s - np.exp(-s))
        amounts = x[:, None] * np.exp(logs)
        density = pm.logp(apart["losses"], amounts.ravel()).reshape(amounts.shape)
        area = (pt.exp(density) * amounts * (step * logs * (1 + np.exp(-s)))).sum(axis=1)
        return pt.log(pt.clip(area, 1e-300, 1))


def power_integral(exponent: Numbers, log_end: Numbers) -> Array:
    """∫ t^(exponent − 1) dt from 1 to exp(log_end), which may be infinite."""
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        return np.where(exponent == 0, log_end, np.expm1(exponent * log_end) / exponent)


@dataclass(frozen=True)
class Fitted(Generic[LawT]):
    """unknowns: the law's parameters that are not `known`, in the order of their posterior.
    posterior_of: the posterior that holds the named parameter. It is solved when first asked for.
    infinite_mean_cause: why the law has no finite mean under it, with the named parameters left aside.
    quick: a rougher posterior, to stand in where it can.
    is_joint: its posterior is also that of the cell's other law, so the parameters of the two go in pairs.
    """

    law: LawT
    known: Mapping[str, float]
    unknowns: tuple[str, ...]
    posterior_of: Callable[[str], Posterior]
    infinite_mean_cause: Callable[[Collection[str]], str | None] | None = None
    quick: Quick | None = None
    is_joint: bool = False


@dataclass(frozen=True)
class Pair:
    """With the probability `weight`, next year's losses have these counts, at this volume, and these sizes."""

    weight: float
    counts: Fitted[CountLaw]
    volume: float
    sizes: Fitted[SizeLaw]
