"""How often the 90% interval covers the bank's true rate, when industry data and experts are trusted too much.

Run `python -m validation.sources`. docs/sources.md gives the figures. All data and opinions are simulated.
"""

import argparse
import math

import numpy as np
from scipy import stats

import opbayes as ob
from opbayes.domains import Array

LEVEL = 0.9
INDUSTRY = ob.Gamma.from_mean_cv(mean=2, cv=0.5)
PEERS, PEER_YEARS, OWN_YEARS = 5, 5, 1
EXPERTS, CV, SHARED, YEARS_BESIDE_EXPERTS = 10, 0.3, 0.25, 3
_MOST_COUNT = 14  # a year's count passes this once in 20,000


def coverage(prior: ob.Distribution) -> float:
    """The chance that a further bank's interval covers its rate. The sum over that bank's count is exact."""
    counts, rate = np.arange(_MOST_COUNT + 1), 1 / INDUSTRY.scale
    intervals = [ob.PoissonFrequency(prior, [n], volumes=[OWN_YEARS]).posterior["rate"].interval(LEVEL) for n in counts]
    truth = stats.gamma(INDUSTRY.shape + counts, scale=1 / (rate + OWN_YEARS))
    low, high = np.transpose(intervals)
    chances = stats.nbinom(INDUSTRY.shape, rate / (rate + OWN_YEARS)).pmf(counts)
    return float(np.average(truth.cdf(high) - truth.cdf(low), weights=chances))


def industries(count: int, rng: np.random.Generator) -> dict[str, list[float]]:
    rows: dict[str, list[float]] = {"fitted": [], "hierarchical, same industries": [], "hierarchical, fit refused": []}
    for _ in range(count):
        counts, volumes = rng.poisson(PEER_YEARS * INDUSTRY.rvs(PEERS, rng)), np.full(PEERS, PEER_YEARS)
        hierarchical = coverage(ob.fit_rate_prior(counts, volumes, method="hierarchical").prior)
        try:
            fitted = ob.fit_rate_prior(counts, volumes).prior
        except ob.InputError:
            rows["hierarchical, fit refused"].append(hierarchical)
        else:
            rows["fitted"].append(coverage(fitted))
            rows["hierarchical, same industries"].append(hierarchical)
    return rows


def workshops(count: int, rng: np.random.Generator) -> dict[str, list[float]]:
    rows: dict[str, list[float]] = {"experts taken as independent": [], "experts with their shared error": []}
    shape = 2 + SHARED**-2
    for rate in INDUSTRY.rvs(count, rng):
        counts, error = rng.poisson(rate, YEARS_BESIDE_EXPERTS), (shape - 1) / rng.gamma(shape)
        opinions = rng.gamma(CV**-2, rate * error * CV**2, EXPERTS)
        for row, shared in zip(rows.values(), (None, SHARED), strict=True):
            model = ob.PoissonFrequency(INDUSTRY, counts, experts=ob.Experts(opinions, cv=CV, shared=shared))
            low, high = model.posterior["rate"].interval(LEVEL)
            row.append(float(low <= rate <= high))
    return rows


def mean_and_error(values: Array | list[float]) -> tuple[float, float]:
    return float(np.mean(values)), float(np.std(values, ddof=1)) / math.sqrt(len(values))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--industries", type=int, default=80)
    parser.add_argument("--workshops", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    first, second = np.random.default_rng(options.seed).spawn(2)
    for name, values in (industries(options.industries, first) | workshops(options.workshops, second)).items():
        figure = "{:.1%} ± {:.1%}".format(*mean_and_error(values)) if len(values) > 1 else "too few"
        print(f"{name:<34}{len(values):>6} cases  {figure}")


if __name__ == "__main__":
    main()
