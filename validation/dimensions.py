"""False alarms of the check on draws, by the number of elements: `python -m validation.dimensions`.

The draws follow their law exactly. They come from autocorrelated normal scores, as a sampler's might.
"""

import argparse
from collections import Counter
from collections.abc import Callable, Iterator

import numpy as np
from scipy import signal, special, stats

import opbayes as ob
from opbayes.checks.claims import Stated
from opbayes.domains import Array
from opbayes.verdicts import SAFETY_FACTOR

RUNS = {1: 800, 3: 300, 10: 100, 30: 40, 100: 15, 300: 5}
CHAINS, DRAWS, AUTOCORRELATION = 4, 1000, 0.4
LEVELS = (1, 0.1, 0.01)

Right = tuple[Stated, Array]
"""A posterior of x, and the draws that it makes of normal scores."""


def _correlated(scores: Array, rng: np.random.Generator) -> Right:
    size = scores.shape[-1]
    cov = rng.uniform(-0.98, 0.98) ** np.abs(np.arange(size) - np.arange(size)[:, None])
    return {"x": stats.multivariate_normal(cov=cov)}, scores @ np.linalg.cholesky(cov).T


def _skewed(scores: Array, rng: np.random.Generator) -> Right:
    shapes = rng.uniform(0.1, 2, scores.shape[-1])
    return {"x": stats.lognorm(shapes)}, np.exp(shapes * scores)


def _simplex(scores: Array, rng: np.random.Generator) -> Right:
    alpha = np.exp(rng.uniform(-1, 3, scores.shape[-1]))
    parts = special.gammaincinv(alpha, special.ndtr(scores))
    if alpha.size == 1:
        return {"x": stats.gamma(alpha)}, parts
    return {"x": stats.dirichlet(alpha)}, parts / parts.sum(axis=-1, keepdims=True)


def _discrete(scores: Array, rng: np.random.Generator) -> Right:
    means = np.exp(rng.uniform(-6, 3, scores.shape[-1]))
    tables = stats.poisson.cdf(np.arange(100), means[:, None])
    counts = [np.searchsorted(table, special.ndtr(scores[..., i])) for i, table in enumerate(tables)]
    return {"x": stats.poisson(means)}, np.stack(counts, axis=-1).astype(float)


def _by_exact_draws(scores: Array, rng: np.random.Generator) -> Right:
    """Lognormal elements, from nearly normal to very heavy, with one factor in common."""
    size = scores.shape[-1]
    spreads = rng.uniform(0.1, 3, size)
    cov = (0.5 + 0.5 * np.eye(size)) * np.outer(spreads, spreads)
    logs = stats.multivariate_normal(cov=cov)
    posterior = ob.JointPosterior(
        logpdf=lambda values: logs.logpdf(np.log(values["x"])) - np.log(values["x"]).sum(axis=-1),
        rvs=lambda count, rng: {"x": np.exp(logs.rvs(count, rng)).reshape(count, size)},
    )
    return posterior, np.exp(scores @ np.linalg.cholesky(cov).T)


KINDS: tuple[Callable[[Array, np.random.Generator], Right], ...] = (
    _correlated,
    _skewed,
    _simplex,
    _discrete,
    _by_exact_draws,
)


def trial(size: int, index: int, seed: int) -> ob.CrossCheck:
    rng = np.random.default_rng([seed, size, index])
    noise = rng.standard_normal((CHAINS, DRAWS + 50, size))
    scores = signal.lfilter([np.sqrt(1 - AUTOCORRELATION**2)], [1, -AUTOCORRELATION], noise, axis=1)[:, 50:]
    posterior, draws = KINDS[index % len(KINDS)](scores, rng)
    return ob.cross_check(None, posterior=posterior, draws={"x": draws}, seed=int(rng.integers(2**32)))


def alarms(check: ob.CrossCheck) -> Array:
    """For each of `LEVELS`, the statistics that would fail if that rate were spent. At most so many are expected."""
    assert check.z_limit is not None
    tails = special.ndtr([-abs(row.z) for row in check.rows])
    rates = check.false_alarm / SAFETY_FACTOR * tails / special.ndtr(-check.z_limit)
    return np.sum(rates[:, None] < LEVELS, axis=0)


def table(seed: int, scale: float) -> Iterator[str]:
    yield f"| Elements | Runs | Failed | Inconclusive | {' | '.join(f'Alarms at {level:g}' for level in LEVELS)} |"
    yield "|--:" * (4 + len(LEVELS)) + "|"
    for size, runs in RUNS.items():
        verdicts, counts = Counter[str](), np.zeros(len(LEVELS))
        for index in range(runs := round(scale * runs)):
            verdicts[(check := trial(size, index, seed)).verdict] += 1
            counts += alarms(check)
        found = " | ".join(f"{count:.0f} ({level * runs:g})" for count, level in zip(counts, LEVELS, strict=True))
        yield f"| {size} | {runs:,} | {verdicts['fail']} | {verdicts['inconclusive']} | {found} |"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--scale", type=float, default=1, help="multiplies the number of runs")
    options = parser.parse_args()
    for line in table(options.seed, options.scale):
        print(line, flush=True)
