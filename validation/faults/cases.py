"""The right models into which faults are planted. The data is the paper's or synthetic; the opinions are made up."""

import dataclasses
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from dataclasses import dataclass
from functools import partial
from inspect import ismethod
from typing import TypeVar
from unittest import mock

import numpy as np

import opbayes as ob
from opbayes.laws.base import Summary
from opbayes.models import Frequency, Model
from opbayes.records import Json

M = TypeVar("M", bound=Model)
Patch = Callable[[], AbstractContextManager[object]]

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
    posterior: Json = None
    draws: Json = None


@dataclass(frozen=True)
class Planted:
    """A fault that takes all of `ob.validate` to catch. The bank is built, and validated, within the patch."""

    name: str
    place: str
    bank: Callable[[], ob.Bank]
    patch: Patch = nullcontext


def altered(model: M, **members: Json) -> M:
    """The same inputs, in a subclass with these members replaced."""
    return type(f"Faulty{type(model).__name__}", (type(model),), members)(**model.__getstate__())


def summarised(model: M, **changes: Callable[[Summary], object]) -> M:
    """With some fields of its law's summary of the data replaced. Each change is given the right summary."""
    hook = f"summarise_{model.observed_name}"

    def wrong(self: M, *args: object) -> Summary:
        right = getattr(type(model), hook)(self, *args)
        return dataclasses.replace(right, **{field: change(right) for field, change in changes.items()})

    return altered(model, **{hook: wrong})


def alone(build: Callable[[], Model]) -> Callable[[], ob.Bank]:
    """A bank of the one model, built afresh."""

    def bank() -> ob.Bank:
        model = build()
        parts: Json = {"frequency" if isinstance(model, Frequency) else "severity": model}
        return ob.Bank({"cell": ob.BankCell(**parts)})

    return bank


def wrapping(owner: object, names: str | tuple[str, ...], wrong: Callable[..., object]) -> Patch:
    """Replaces functions, methods or properties. `wrong` gets the right one, and then its arguments."""

    def replacement(name: str) -> object:
        right = getattr(owner, name)
        if isinstance(right, property):
            return property(lambda self: wrong(right.fget, self))
        return staticmethod(partial(wrong, right)) if ismethod(right) else lambda *a, **k: wrong(right, *a, **k)

    each = [names] if isinstance(names, str) else names
    return together(*(partial(mock.patch.object, owner, name, replacement(name)) for name in each))


def together(*patches: Patch) -> Patch:
    @contextmanager
    def all_of_them() -> Iterator[None]:
        with ExitStack() as stack:
            for patch in patches:
                stack.enter_context(patch())
            yield

    return all_of_them
