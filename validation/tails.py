"""How often each method's 99.9% VaR is truly exceeded, on synthetic losses from eight known laws.

python -m validation.tails --data-sets 100
"""

import argparse
import math
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

import opbayes as ob
from validation import tail_laws
from validation.tail_laws import LAWS, Array

SIZES, YEARS, LEVEL = (300, 2000), 10, 0.999
METHODS = ("Pareto", "GPD", "Lognormal", "Best candidate", "Average")


def estimates(law: str, size: int, seed: int, index: int) -> list[float]:
    """Each method's VaR on one data set, under wide priors. NaN marks one that could not be computed."""
    rng = np.random.default_rng([seed, list(LAWS).index(law), size, index])
    counts = rng.poisson(size / YEARS, YEARS)
    frequency = ob.PoissonFrequency(ob.LogNormal(mu=math.log(counts.mean()), sigma=2), counts)
    losses, threshold = tail_laws.draw(law, counts.sum(), rng), tail_laws.threshold(law)
    severity = ob.ParetoSeverity(ob.LogNormal(mu=math.log(2), sigma=0.75), losses, threshold=threshold)
    with warnings.catch_warnings(action="ignore", category=ob.ModelWarning):
        study = ob.study_tail(ob.Cell(frequency, severity))
    chosen = [*study.candidates[:3], max(study.candidates, key=lambda one: one.weight)]
    complete = not any(one.error and (one.score is None or one.weight > 1e-9) for one in study.candidates)
    found = [*(one.var for one in chosen), study.averaged_var if complete else None]
    return [math.nan if var is None else var for var in found]


def measure(law: str, size: int, data_sets: int, seed: int) -> tuple[list[str], list[str], int]:
    """The table's entries for exceedances and for ratios, and how many VaRs could not be computed."""
    rng = np.random.default_rng([seed, list(LAWS).index(law), size])
    truth = tail_laws.truth(law, size / YEARS, rng)
    found = np.array([estimates(law, size, seed, index) for index in range(data_sets)])
    columns = [column[~np.isnan(column)] for column in found.T]
    exceeded = [_mean(1000 * truth.exceedance(column)) for column in columns]
    return exceeded, [_median(column / truth.var(LEVEL), rng) for column in columns], int(np.isnan(found).sum())


def _mean(values: Array) -> str:
    return f"{values.mean():.2f} ± {values.std(ddof=1) / math.sqrt(values.size):.2f}"


def _median(values: Array, rng: np.random.Generator) -> str:
    error = np.median(rng.choice(values, (2000, values.size)), axis=1).std()
    shown = f"{float(f'{error:.1g}'):g}" if np.median(values) < 1000 else f"{error:.0e}"
    return f"{np.median(values):.3g} ± {shown}".replace("e+0", "e").replace("e+", "e")


def tables(data_sets: int, seed: int, workers: int | None) -> Iterator[str]:
    cases = [(law, size) for size in SIZES for law in LAWS]
    with ProcessPoolExecutor(workers) as executor:
        results = list(executor.map(partial(measure, data_sets=data_sets, seed=seed), *zip(*cases, strict=True)))
    for position, title in enumerate(("Exceedances in 1,000 years", "Median VaR ÷ true VaR")):
        yield f"\n{title}, ± one standard error\n"
        yield f"| Law | Losses | {' | '.join(METHODS)} |\n|---|--:|{'--:|' * len(METHODS)}"
        for (law, size), (exceeded, ratios, _) in zip(cases, results, strict=True):
            yield f"| {law} | {size:,} | {' | '.join((exceeded, ratios)[position])} |"
    yield f"\n{sum(result[2] for result in results)} VaRs could not be computed."


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data-sets", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    for line in tables(options.data_sets, options.seed, options.workers):
        print(line)


if __name__ == "__main__":
    main()
