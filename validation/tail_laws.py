"""Eight known laws of loss size, and the true law of a year's total under each. Nothing here uses opbayes."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import special, stats

Array = NDArray[np.float64]
RECORDED = 0.7  # each law is recorded from its own 30% quantile
_YEARS = 200_000


def _score(p: Array) -> Array:
    return -special.ndtri(p)


def _pareto_top(p: Array) -> Array:
    return np.where(p < 0.1, np.exp(0.7 * _score(np.array(0.1))) * (p / 0.1) ** (-1 / 1.3), np.exp(0.7 * _score(p)))


# Each law by the loss that is exceeded with probability p.
LAWS: dict[str, Callable[[Array], Array]] = {
    "Lognormal": lambda p: np.exp(2 * _score(p)),
    "Pareto": lambda p: p ** (-1 / 1.5),
    "GPD": lambda p: (p**-0.7 - 1) / 0.7,
    "Burr": lambda p: (p**-0.4 - 1) ** (1 / 0.6),
    "g-and-h": lambda p: 1 + np.expm1(1.8 * _score(p)) / 1.8 * np.exp(0.05 * _score(p) ** 2),
    "Weibull": lambda p: (-np.log(p)) ** (1 / 0.35),
    "Log-Gamma": lambda p: np.exp(stats.gamma(3, scale=0.55).isf(p)),
    "Lognormal, Pareto top": _pareto_top,
}


def threshold(law: str) -> float:
    return float(LAWS[law](np.array(RECORDED)))


def draw(law: str, size: int, rng: np.random.Generator) -> Array:
    return LAWS[law](RECORDED * (1 - rng.random(size)))


@dataclass(frozen=True)
class Truth:
    """log P(L > x) against log x."""

    log_x: Array
    log_probability: Array

    def exceedance(self, x: Array) -> Array:
        return np.exp(np.interp(np.log(x), self.log_x, self.log_probability))

    def var(self, level: float) -> float:
        return float(np.exp(np.interp(-np.log1p(-level), -self.log_probability, self.log_x)))


def truth(law: str, rate: float, rng: np.random.Generator) -> Truth:
    """By simulating all losses of a year but one, which is the largest (Asmussen and Kroese 2006)."""
    log_p = np.append(0, -np.geomspace(1e-9, 60, 6000))
    log_loss = np.log(LAWS[law](RECORDED * np.exp(log_p)))
    totals, largest = np.zeros((2, _YEARS))
    counts = rng.poisson(rate, _YEARS)
    for index in range(counts.max()):
        losses = np.exp(np.interp(rng.standard_exponential(_YEARS), -log_p, log_loss)) * (counts > index)
        totals, largest = totals + losses, np.maximum(largest, losses)
    log_x = np.log(np.median(totals)) + np.sinh(np.linspace(-1.2, 4, 160))
    found = [
        rate * np.exp(np.interp(np.log(np.maximum(largest, x - totals) + 1e-300), log_loss, log_p)).mean()
        for x in np.exp(log_x)
    ]
    return Truth(log_x, np.log(np.minimum(found, 1)))
