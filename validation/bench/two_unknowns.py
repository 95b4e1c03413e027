"""Times `fit` on a cell with two unknowns on each side, and prints JSON. It runs under any release of opbayes."""

import json
import sys
import time
import warnings

import numpy as np

import opbayes as ob


def cell(family: str, size: int = 2000) -> ob.BankCell:
    """On synthetic losses of ten years."""
    rng = np.random.default_rng(0)
    losses, counts = 1 + 1.5 * rng.pareto(1.6, size), rng.multinomial(size, rng.dirichlet([60] * 10))
    frequency = ob.NegativeBinomialFrequency(
        ob.Gamma(shape=4, scale=0.01875 * size), counts, dispersion=ob.Gamma(shape=2, scale=25)
    )
    if family == "gpd":
        scale = ob.Gamma(shape=2, scale=1)
        return ob.BankCell(frequency, ob.GPDSeverity(ob.Gamma(shape=4, scale=0.5), losses, threshold=1, scale=scale))
    sigma = ob.Gamma(shape=8, scale=0.25)
    return ob.BankCell(frequency, ob.LognormalSeverity(ob.Normal(mean=0, sd=2), losses, threshold=1, sigma=sigma))


if __name__ == "__main__":
    warnings.simplefilter("ignore", ob.ModelWarning)
    seconds = []
    for _ in range(3):
        start = time.process_time()
        results = ob.fit(ob.Bank({"cell": cell(sys.argv[1])}))
        seconds.append(time.process_time() - start)
    print(json.dumps({"seconds": min(seconds), "var": results["total"]["sum_of_vars"], "package": ob.__file__}))
