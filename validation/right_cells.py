"""Right cells of every kind, for measuring the capital check. The data is synthetic and the opinions are made up."""

from collections.abc import Callable

import numpy as np
from scipy import special

import opbayes as ob


def gamma(mean: float, cv: float) -> ob.Gamma:
    return ob.Gamma(shape=cv**-2, scale=mean * cv**2)


def poisson(rate: float, cv: float = 0.2) -> ob.PoissonFrequency:
    return ob.PoissonFrequency(gamma(rate, cv))


def lognormal(sigma: float, sd: float = 0.2) -> ob.LognormalSeverity:
    return ob.LognormalSeverity(ob.Normal(mean=0, sd=sd), sigma=sigma)


def pareto(index: float, cv: float, low: float | None = None) -> ob.ParetoSeverity:
    return ob.ParetoSeverity(gamma(index, cv).truncate(low=low) if low else gamma(index, cv), threshold=1)


def even_losses(count: int, sigma: float) -> np.ndarray:
    """The quantiles of a lognormal law."""
    return np.exp(sigma * special.ndtri((np.arange(count) + 0.5) / count))


def readme() -> ob.Cell:
    prior = ob.Gamma.from_interval(mean=0.5, between=(0.25, 0.75), probability=2 / 3)
    return ob.Cell(
        ob.PoissonFrequency(prior, counts=[0, 0, 1, 2], experts=ob.Experts([0.7], cv=0.5)),
        ob.ParetoSeverity(ob.Gamma(shape=4, scale=9 / 8), losses=[1.17, 2.66], threshold=1),
    )


def far_mean() -> ob.Cell:
    """Its mean comes from the bound of sigma's prior."""
    severity = ob.LognormalSeverity(ob.Normal(mean=0, sd=5), even_losses(50, 2), sigma=ob.Uniform(low=0, high=15))
    return ob.Cell(ob.PoissonFrequency(ob.Gamma(shape=20, scale=0.5)), severity)


_LOSSES = even_losses(120, 1.5)
_ABOVE_ONE = _LOSSES[_LOSSES >= 1]
_COUNTS = [12, 31, 18, 25, 9, 40]
_INDEX = gamma(2, 0.4).truncate(low=1.1)


def _gpd() -> ob.GPDSeverity:
    return ob.GPDSeverity(_INDEX, _ABOVE_ONE, scale=gamma(2, 0.7), threshold=1)


def _truncated() -> ob.LognormalSeverity:
    return ob.LognormalSeverity(
        ob.Normal(mean=0, sd=1), _ABOVE_ONE, sigma=gamma(1.5, 0.3).truncate(high=3), threshold=1
    )


def _overdispersed(
    dispersion: float | ob.Distribution, trend: ob.Distribution | None = None
) -> ob.NegativeBinomialFrequency:
    return ob.NegativeBinomialFrequency(gamma(20, 0.5), _COUNTS, dispersion=dispersion, trend=trend)


def _spliced(tail_from: float) -> ob.Severity:
    return ob.ParetoSeverity(_INDEX, _ABOVE_ONE, threshold=1).spliced(tail_from=tail_from)


CELLS: dict[str, Callable[[], ob.Cell]] = {
    "README": readme,
    "heavy": lambda: ob.Cell(poisson(5), pareto(1.5, 0.2)),
    "vague tail": lambda: ob.Cell(poisson(5), pareto(2, 0.6)),
    "infinite VaR": lambda: ob.Cell(poisson(5), pareto(1, 1.5)),
    "index just above 1": lambda: ob.Cell(poisson(5), pareto(1.5, 0.3, low=1.000001)),
    "rare": lambda: ob.Cell(poisson(0.003, 1.5), pareto(1.2, 0.4)),
    "rare and bounded": lambda: ob.Cell(poisson(0.02, 1), pareto(2, 0.3, low=1.1)),
    "VaR of 0": lambda: ob.Cell(poisson(0.0005, 1), lognormal(2)),
    "light": lambda: ob.Cell(poisson(10, 0.05), lognormal(1, 0.05)),
    "nearly equal losses": lambda: ob.Cell(poisson(2), lognormal(0.03, 0.005)),
    "steep Pareto": lambda: ob.Cell(poisson(0.3), pareto(25, 0.1, low=2)),
    "middling": lambda: ob.Cell(poisson(60, 0.05), lognormal(1.3, 0.05)),
    "busy and light": lambda: ob.Cell(poisson(3e4, 0.001), lognormal(1.2, 0.002)),
    "busy and vague": lambda: ob.Cell(poisson(2e4, 0.02), lognormal(1, 0.5)),
    "busy and heavy": lambda: ob.Cell(poisson(3000, 0.02), pareto(2.2, 0.03, low=1.1)),
    "far mean": far_mean,
    "GPD": lambda: ob.Cell(_overdispersed(gamma(4, 0.7)), _gpd()),
    "truncated lognormal": lambda: ob.Cell(poisson(50, 0.1), _truncated()),
    "overdispersed and light": lambda: ob.Cell(_overdispersed(0.3), lognormal(0.5, 0.05)),
    "trend": lambda: ob.Cell(_overdispersed(5, trend=ob.Normal(mean=0, sd=0.1)), pareto(3, 0.2, low=1.1)),
    "estimated experts": lambda: ob.Cell(
        poisson(3),
        ob.LognormalSeverity(ob.Normal(mean=0, sd=2), sigma=1.5, experts=ob.Experts([0.3, 1, 1.4], sd=gamma(0.5, 0.5))),
    ),
    "splice": lambda: ob.Cell(poisson(40), _spliced(5)),
    "rare splice": lambda: ob.Cell(poisson(0.01), _spliced(20)),
    "average": lambda: ob.Cell(poisson(20), ob.AveragedSeverity([_spliced(3), _gpd(), _truncated()])),
}
