"""How a law declares its parameters."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from opbayes import domains
from opbayes.distributions import Distribution
from opbayes.domains import Array, Numbers
from opbayes.errors import InputError
from opbayes.industry.hierarchical import HierarchicalPrior

# Each domain's bounds, its rule for a number, and the values that stand in where a vague prior's leave floating point.
_DOMAINS = {
    "positive": ((0.0, math.inf), domains.positive, (1e-100, 1e100)),
    "real": ((-math.inf, math.inf), domains.finite, (-1e100, 1e100)),
    "share": ((0.0, 1.0), domains.probability, (1e-100, 1 - 1e-16)),
}


@dataclass(frozen=True)
class Parameter:
    """One parameter of a family. Users give it as a number or as a prior.

    `experts` marks the main one: `prior` is its prior, and opinions speak of it unless they name another. Opinions on a
    positive parameter state a cv, and on a real one an sd. `per_threshold` marks one whose meaning changes with the
    threshold, such as the scale of the excess.
    """

    name: str
    domain: Literal["positive", "real", "share"] = "positive"
    experts: bool = False
    per_threshold: bool = False

    def __post_init__(self) -> None:
        if self.domain not in _DOMAINS:
            raise InputError(f"the domain of {self.name} must be one of {', '.join(_DOMAINS)}, not {self.domain!r}")

    @property
    def bounds(self) -> tuple[float, float]:
        return _DOMAINS[self.domain][0]

    @property
    def positive(self) -> bool:
        return self.bounds[0] == 0

    def number(self, value: object) -> float:
        """`value`, if it lies in the domain."""
        return _DOMAINS[self.domain][1](self.name, value)

    def prior(self, law: Distribution) -> Distribution:
        """`law`, if it keeps to the domain."""
        if law.family in ("quadrature", "weighted points"):
            raise InputError(
                f"the prior of {self.name} is another model's posterior; use that model's update() instead"
            )
        if isinstance(law, HierarchicalPrior) and not (self.experts and law.positive == self.positive):
            subject = "a rate or tail index" if law.positive else "mu"
            raise InputError(f"this hierarchical prior describes {subject}, and cannot be that of {self.name}")
        (low, high), (least, most) = law.support(), self.bounds
        if self.domain == "share" and (low < least or high > most):
            raise InputError(f"{self.name} lies between 0 and 1, but its prior {law!r} does not; use a beta prior")
        if low < least:
            raise InputError(f"{self.name} is positive, but its prior {law!r} is not; truncate it with low = 0")
        return law

    def clip(self, values: Numbers) -> Array:
        """A vague prior's far quantiles underflow or overflow. Finite limits stand in for them."""
        return np.asarray(np.clip(values, *_DOMAINS[self.domain][2]))
