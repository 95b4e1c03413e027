"""How often model criticism raises a finding: on data from the model itself, and on data with a known fault.

Run `python -m validation.findings`. docs/report.md gives the figures.
"""

import argparse
from collections.abc import Callable
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from opbayes.criticism import FALSE_ALARM, criticise
from opbayes.distributions import Gamma, Normal
from opbayes.domains import Array
from opbayes.evidence.experts import Experts
from opbayes.modelfile import load_model
from opbayes.models import Frequency, LognormalSeverity, Model, ParetoSeverity, PoissonFrequency, Severity

BANK = Path(__file__).parent.parent / "models" / "bank" / "bank.toml"
Generator = np.random.Generator


def findings(model: Model, cells: int, rng: Generator) -> tuple[str, ...]:
    """The findings on one of the two models of a cell, in a run of so many cells."""
    frequency = model if isinstance(model, Frequency) else None
    severity = model if isinstance(model, Severity) else None
    return criticise(frequency, severity, false_alarm=FALSE_ALARM / cells / 2, seed=rng).findings


def simulated(model: Model, rng: Generator) -> Model:
    return model.simulate({name: law.rvs(random_state=rng) for name, law in model.priors.items()}, rng)


def _counts(counts: ArrayLike, opinion: float = 50) -> Model:
    return PoissonFrequency(Gamma.from_mean_cv(mean=50, cv=0.5), counts, experts=Experts([opinion], cv=0.3))


def _pareto(losses: Array) -> Model:
    return ParetoSeverity(Gamma.from_mean_cv(mean=2, cv=0.5), losses, threshold=1)


def _lognormal(losses: Array) -> Model:
    return LognormalSeverity(Normal(mean=0, sd=1), losses, sigma=1)


def _heavy_top(rng: Generator) -> Array:
    losses = rng.lognormal(0, 1, 500)
    return np.where(losses > 3.6, 3.6 * (1 + rng.pareto(1.2, 500)), losses)


FAULTS: dict[str, Callable[[Generator], Model]] = {
    "10 years of about 50 losses, with variance 3 × mean": lambda rng: _counts(rng.negative_binomial(25, 1 / 3, 10)),
    "the same, with variance 6 × mean": lambda rng: _counts(rng.negative_binomial(10, 1 / 6, 10)),
    "the rate grows 8% a year": lambda rng: _counts(rng.poisson(50 * 1.08 ** (np.arange(10) - 4.5))),
    "an opinion (cv 0.3) is 3 times the rate": lambda rng: _counts(rng.poisson(50, 10), 150),
    "500 lognormal losses fitted as Pareto": lambda rng: _pareto(np.exp(np.abs(rng.normal(0, 1, 500)))),
    "500 losses with a Pareto top tenth, as lognormal": lambda rng: _lognormal(_heavy_top(rng)),
    "one of 100 lognormal losses is in the wrong unit": lambda rng: _lognormal(
        rng.lognormal(0, 1, 100) * np.append(1000, np.ones(99))
    ),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--banks", type=int, default=40)
    parser.add_argument("--repeats", type=int, default=50)
    options, rng = parser.parse_args(), np.random.default_rng(0)
    cells = load_model(BANK).cells
    models = [model for cell in cells.values() for model in cell.models.values()]
    for name, make in FAULTS.items():
        data = [make(rng) for _ in range(options.repeats)]
        alone, among = (np.mean([bool(findings(one, count, rng)) for one in data]) for count in (1, len(cells)))
        print(f"{name}: found in {alone:.0%} of runs of one cell, and {among:.0%} of runs of {len(cells)}", flush=True)
    flagged = 0
    for done in range(1, options.banks + 1):
        flagged += bool([text for model in models for text in findings(simulated(model, rng), len(cells), rng)])
        print(f"right banks with any finding: {flagged} of {done}", flush=True)
    runs = [
        any(findings(simulated(model, rng), 1, rng) for model in cell.models.values())
        for cell in cells.values()
        for _ in range(options.repeats // 5)
    ]
    print(f"right cells, each run alone, with any finding: {sum(runs)} of {len(runs)}")


if __name__ == "__main__":
    main()
