"""Priors stated by a mean and cv, a mean and interval, or two quantiles. Each remembers how it was stated."""

from __future__ import annotations

import copy
import functools
import math
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import ClassVar, ParamSpec, Self, TypeVar

import numpy as np

from opbayes import domains
from opbayes.domains import Array, Numbers
from opbayes.errors import InputError

_Arguments = ParamSpec("_Arguments")
_Law = TypeVar("_Law")


def _remembered(build: Callable[_Arguments, _Law]) -> Callable[_Arguments, _Law]:
    """Keeps the caller's own words on the law, outside the code that turns them into parameters."""

    @functools.wraps(build)
    def remembering(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Law:
        law = build(*args, **kwargs)
        words = dict(zip(["quantiles"], args[1:], strict=False)) | kwargs
        vars(law)["stated_as"] = {
            key: list(value.items()) if isinstance(value, Mapping) else copy.copy(value) for key, value in words.items()
        }
        return law

    return remembering


class Stated:
    """Constructors for a two-parameter family, written in terms of a centre and a spread."""

    family: ClassVar[str]
    stated_as: Mapping[str, object] | None = None
    """The arguments of the `from_` constructor that made this law, as a model file would write them."""
    _positive: ClassVar[bool] = True
    _SPREADS: ClassVar[Array] = np.geomspace(1e-7, 300, 800)

    @classmethod
    @abstractmethod
    def _with_mean(cls, mean: float, spread: float) -> Self:
        """The member with this mean. The spread is its cv, or its sd in a family that is not positive."""

    @classmethod
    @abstractmethod
    def _cdf_with_mean(cls, x: float, mean: float, spread: Numbers) -> Array:
        """The cdf of `_with_mean`, for many spreads at once."""

    @classmethod
    @abstractmethod
    def _through(cls, levels: Sequence[float], values: Sequence[float]) -> Self: ...

    @classmethod
    @_remembered
    def from_mean_cv(cls, *, mean: float, cv: float) -> Self:
        """The member with this mean and coefficient of variation, sd / |mean|."""
        mean, cv = cls._checked("mean", mean), domains.positive("cv", cv)
        if mean == 0:
            raise InputError("a mean of 0 has no cv; give sd instead")
        if not 1e-100 < cv < 1e100:
            raise InputError(f"cv must lie between 1e-100 and 1e100, not {cv:g}")
        return cls._with_mean(mean, cv if cls._positive else cv * abs(mean))

    @classmethod
    @_remembered
    def from_interval(cls, *, mean: float, between: Sequence[float], probability: float) -> Self:
        """The one member with this mean that gives `probability` to the interval `between`."""
        mean, probability = cls._checked("mean", mean), domains.probability("probability", probability)
        bounds = domains.finite_array("between", between)
        if bounds.size != 2 or bounds[0] >= bounds[1]:
            raise InputError(f"between must be two numbers, the lower one first, not {bounds.tolist()}")
        low, high = bounds
        if cls._positive and low < 0:
            raise InputError(f"between must not start below 0 for a {cls.family} prior, as it does at {low:g}")

        def covered(spread: Numbers) -> Array:
            with np.errstate(divide="ignore"):
                return cls._cdf_with_mean(high, mean, spread) - cls._cdf_with_mean(low, mean, spread)

        limit = np.abs(bounds - mean).max()
        spreads = cls._SPREADS if cls._positive else limit * np.geomspace(1e-9, 1e9, 800)
        roots = all_roots(lambda spread: covered(spread) - probability, spreads)
        statement = f"mean {mean:g} and probability {probability:g} between {low:g} and {high:g}"
        if not roots:
            possible = covered(spreads)
            raise InputError(
                f"no {cls.family} prior has {statement}: with that mean, the interval can hold from "
                f"{possible.min():.4g} to {possible.max():.4g}; change the interval or the probability"
            )
        if len(roots) > 1:
            key = "cv" if cls._positive else "sd"
            choices = " or ".join(f"{root:.6g}" for root in roots)
            raise InputError(f"several {cls.family} priors have {statement}; state mean and {key} ({choices}) instead")
        return cls._with_mean(mean, roots[0])

    @classmethod
    @_remembered
    def from_quantiles(cls, quantiles: Mapping[float, float]) -> Self:
        """The member with two given quantiles, as in `{0.05: 0.2, 0.95: 1.5}`."""
        if not isinstance(quantiles, Mapping) or len(quantiles) != 2:
            raise InputError("quantiles must map exactly two probabilities to values, as in {0.05: 0.2, 0.95: 1.5}")
        pairs = sorted(
            (domains.probability("a quantile's level", level), cls._checked("a quantile", value))
            for level, value in quantiles.items()
        )
        levels, values = zip(*pairs, strict=True)
        if values[0] >= values[1]:
            raise InputError(f"the {levels[0]:g} quantile must be below the {levels[1]:g} quantile; swap or widen them")
        return cls._through(levels, values)

    @classmethod
    def _checked(cls, name: str, value: float) -> float:
        return domains.positive(name, value) if cls._positive else domains.finite(name, value)


def all_roots(function: Callable[[Array], Array], grid: Array) -> list[float]:
    """The root in each step of a positive grid over which `function` changes sign, by bisection."""
    values = function(grid)
    clear = np.abs(values) > 1e-13  # where it only touches zero by rounding, there is no root
    grid, above = grid[clear], values[clear] > 0
    steps = np.flatnonzero(above[:-1] != above[1:])
    low, high = grid[steps], grid[steps + 1]
    for _ in range(60):
        middle = np.sqrt(low * high)
        before = (function(middle) > 0) == above[steps]
        low, high = np.where(before, middle, low), np.where(before, high, middle)
    return [math.sqrt(product) for product in low * high]
