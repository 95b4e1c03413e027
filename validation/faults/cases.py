"""The right models into which faults are planted. The data is the paper's or synthetic; the opinions are made up."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

import opbayes as ob
from opbayes.models import Model

M = TypeVar("M", bound=Model)

COUNTS = np.array([0, 0, 0, 0, 1, 0, 1, 1, 1, 0, 2, 1, 1, 2, 0])
VOLUMES = np.linspace(1.1, 2.9, COUNTS.size)
LOSSES = 2 * np.array([1.17, 1.29, 1.0, 1.55, 2.66, 1.02, 1.28, 1.1, 1.06, 1.02, 1.59, 1.35, 1.91, 1.23, 1.03])
_SPREAD_OUT = np.exp(np.random.default_rng(0).normal(1, 1, 80))

POISSON = ob.PoissonFrequency(
    ob.Gamma(shape=3.4, scale=0.15), COUNTS, volumes=VOLUMES, next_volume=2, experts=ob.Experts([0.7, 0.9], cv=0.5)
)
PARETO = ob.ParetoSeverity(ob.Gamma(shape=4, scale=1.125), LOSSES, threshold=2, experts=ob.Experts([3.5], cv=0.5))
LOGNORMAL = ob.LognormalSeverity(ob.Normal(mean=0.5, sd=0.6), LOSSES, sigma=0.5, experts=ob.Experts([1.3], sd=0.3))
TRUNCATED = ob.LognormalSeverity(
    ob.Normal(mean=1, sd=1), _SPREAD_OUT[_SPREAD_OUT >= 2], threshold=2, sigma=ob.Gamma(shape=10, scale=0.1)
)
GPD = ob.GPDSeverity(ob.Gamma(shape=8, scale=0.4), _SPREAD_OUT, scale=ob.Gamma(shape=4, scale=1))
NEGATIVE_BINOMIAL = ob.NegativeBinomialFrequency(ob.Gamma(shape=4, scale=5), [12, 31, 18, 25, 9, 40], dispersion=5)


@dataclass(frozen=True)
class Fault:
    """A model, and whatever stands in for its posterior or its draws."""

    name: str
    place: str
    model: Model
    posterior: Any = None
    draws: Any = None


@dataclass(frozen=True)
class Planted:
    """A fault that takes all of `ob.validate` to catch. The bank is built, and validated, within the patch."""

    name: str
    place: str
    bank: Callable[[], ob.Bank]
    patch: Callable[[], AbstractContextManager[object]] = nullcontext


def altered(model: M, **members: Any) -> M:
    """The same inputs, in a subclass with these members replaced."""
    return type(f"Faulty{type(model).__name__}", (type(model),), members)(**model.__getstate__())
