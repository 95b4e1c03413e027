"""Priors as PyMC variables whose hyperparameters are data."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np

from opbayes.distributions import GIG, Distribution
from opbayes.distributions.axis import Axis
from opbayes.distributions.base import Size
from opbayes.distributions.frames import Tensor
from opbayes.distributions.truncated import untruncated
from opbayes.domains import Array

# Each family's PyMC class, and its arguments from our parameters. PyMC's Gamma takes a rate.
_NATIVE: dict[str, tuple[str, Callable[..., dict[str, Tensor]]]] = {
    "gamma": ("Gamma", lambda shape, scale: {"alpha": shape, "beta": 1 / scale}),
    "inverse-gamma": ("InverseGamma", lambda shape, scale: {"alpha": shape, "beta": scale}),
    "normal": ("Normal", lambda mean, sd: {"mu": mean, "sigma": sd}),
    "lognormal": ("LogNormal", lambda mu, sigma: {"mu": mu, "sigma": sigma}),
    "half-normal": ("HalfNormal", lambda sigma: {"sigma": sigma}),
    "beta": ("Beta", lambda a, b: {"alpha": a, "beta": b}),
    "uniform": ("Uniform", lambda low, high: {"lower": low, "upper": high}),
}


def _parameters(law: Distribution) -> dict[str, float]:
    return {key: value for key, value in law.describe().items() if key != "family"}


def _is_native(law: Distribution) -> bool:
    return law.family in _NATIVE


def hyperparameters(law: Distribution) -> Array:
    """The prior's parameters; where PyMC lacks the law, also its bounds, log normaliser and a central point."""
    whole = untruncated(law)
    numbers = list(_parameters(whole).values())
    if not _is_native(law):
        log_normalizer = whole.log_normalizer() if isinstance(whole, GIG) and not _is_native(whole) else 0.0
        numbers += [*law.support(), log_normalizer + getattr(law, "log_mass", 0.0), _centre(law)]
    return np.array(numbers)


@dataclass(frozen=True)
class PriorForm:
    """A prior without its numbers."""

    kind: type[Distribution]
    keys: tuple[str, ...]
    finite_bounds: tuple[bool, ...] | None  # None for one of PyMC's own laws

    @classmethod
    def of(cls, law: Distribution) -> PriorForm:
        bounds = None if _is_native(law) else tuple(math.isfinite(bound) for bound in law.support())
        return cls(type(untruncated(law)), tuple(_parameters(untruncated(law))), bounds)

    @property
    def is_half_normal(self) -> bool:
        return self.kind.family == "half-normal" and self.finite_bounds is None

    def declare(self, name: str, numbers: Tensor) -> Tensor:
        """Add the prior to the PyMC model in context. `numbers` holds its `hyperparameters`."""
        import pymc as pm

        if self.finite_bounds is None:
            native, arguments = _NATIVE[self.kind.family]
            return getattr(pm, native)(name, **arguments(*(numbers[i] for i in range(len(self.keys)))))
        # pm.Truncated loses the normaliser far in a tail, so it comes in as a number.
        has_low, has_high = self.finite_bounds
        return pm.CustomDist(
            name,
            *(numbers[i] for i in range(len(self.keys) + 4)),
            logp=self._logp,
            random=self._random,
            support_point=lambda rv, size, *inputs: inputs[-1],
            default_transform=pm.distributions.transforms.Interval(
                bounds_fn=lambda *inputs: (inputs[-4] if has_low else None, inputs[-3] if has_high else None)
            ),
        )

    def logp(self, value: Tensor, numbers: Tensor) -> Tensor:
        """The log density that `declare` would add."""
        if self.finite_bounds is None:
            return self._kernel(value, *(numbers[i] for i in range(len(self.keys))))
        return self._logp(value, *(numbers[i] for i in range(len(self.keys) + 4)))

    def _kernel(self, value: Tensor, *parameters: Tensor) -> Tensor:
        import pymc as pm

        from opbayes.sampling.custom import gig_log_kernel

        if self.kind.family not in _NATIVE:
            return gig_log_kernel(value, *parameters)
        native, arguments = _NATIVE[self.kind.family]
        return pm.logp(getattr(pm, native).dist(**arguments(*parameters)), value)

    def _logp(self, value: Tensor, *inputs: Tensor) -> Tensor:
        import pymc as pm

        *parameters, low, high, log_normalizer, _ = inputs
        kernel = self._kernel(value, *parameters)
        return pm.math.switch((value >= low) & (value <= high), kernel - log_normalizer, -np.inf)

    def _random(self, *inputs: Tensor, rng: np.random.Generator, size: Size) -> Array:
        *parameters, low, high, _, _ = (float(np.ravel(number)[0]) for number in inputs)
        law = self.kind(**dict(zip(self.keys, parameters, strict=True)))
        return law.truncate(low, high).rvs(size, rng)


def _centre(law: Distribution) -> float:
    """The mean. A law without one is so vague that its median can be astronomical, so it gives its peak in logs."""
    if math.isfinite(mean := law.mean()):
        return mean
    whole = untruncated(law)
    return max(whole.peak, 2 * law.support()[0]) if isinstance(whole, GIG) else law.median()


def starting_points(laws: Iterable[Distribution]) -> Callable[[int], Array]:
    """Maps a seed to a start near the priors' means, in PyMC's unconstrained coordinates."""
    centres, spreads = [], []
    for law in laws:
        axis, centre = Axis(*law.support()), _centre(law)
        t = axis.coordinate(np.array(centre))
        spreads.append(min(1.0, law.std() / math.exp(axis.log_jacobian(t))))
        centres.append(-t if math.isinf(axis.low) and math.isfinite(axis.high) else t)  # PyMC's sign for this case
    return partial(_jittered, np.array(centres), np.array(spreads))


def _jittered(centres: Array, spreads: Array, seed: int) -> Array:
    return centres + spreads * np.random.default_rng(seed).uniform(-1, 1, centres.size)
