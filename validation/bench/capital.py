"""VaR against GEMAct, aggregate and plain simulation. Every answer is checked before its time counts."""

import contextlib
import io
import logging
import math
import time
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np

from opbayes.capital import summarise
from opbayes.distributions import GIG, Gamma, Normal
from opbayes.models import LognormalSeverity, ParetoSeverity, PoissonFrequency
from opbayes.models.cell import Cell
from validation.bench.rows import Row, best_time

LEVEL, ACCURACY = 0.999, 1e-4
# From tests/reference/capital.json.
KNOWN_VAR = 5853.06  # Poisson(100) losses that are lognormal(0, 2)
HEAVY_VAR = 8702.21
LOGNORMAL_VAR = 5809.37
GRID_ENDS = (1.1, 1.5, 2.5)  # in VaRs: the peers are told where the answer lies, and get the best of these
SIMULATION_ERROR = 0.01
TYPICAL_CELL_SECONDS = 0.1


def rows() -> list[Row]:
    return [known_parameters(), with_uncertainty(), typical_cell()]


def known_parameters() -> Row:
    def ours() -> float:
        cell = Cell(PoissonFrequency(Gamma(shape=1, scale=1)), LognormalSeverity(Normal(mean=0, sd=1), sigma=2))
        return float(cell.annual_loss(fixed={"rate": 100, "mu": 0}).quantile(LEVEL))

    _require("opbayes", ours(), KNOWN_VAR, ACCURACY)
    timings = {}
    with warnings.catch_warnings(), contextlib.redirect_stderr(io.StringIO()):  # both peers log as they go
        warnings.simplefilter("ignore")
        for name, peer in (("GEMAct", _gemact), ("aggregate", _aggregate)):
            log2, run = _smallest_grid(name, peer)
            timings[name] = best_time(run, 10), log2
    faster = min(timings, key=lambda name: timings[name][0])
    note = "; ".join(f"{name} {1e3 * seconds:.1f} ms on 2^{log2} points" for name, (seconds, log2) in timings.items())
    work = "VaR to 1e-4, known parameters, grid search included"
    return Row(work, faster, best_time(ours, 50), timings[faster][0], 5, note)


def with_uncertainty() -> Row:
    def ours() -> float:
        return float(_heavy_cell().annual_loss().quantile(LEVEL))

    _require("opbayes", ours(), HEAVY_VAR, SIMULATION_ERROR / 100)
    loss = _heavy_cell().annual_loss()
    below, above = loss.sf(HEAVY_VAR * np.array([0.999, 1.001]))
    years = math.ceil(LEVEL * (1 - LEVEL) / (SIMULATION_ERROR * (below - above) / 0.002) ** 2)
    start = time.perf_counter()
    simulated = _simulate(_heavy_cell(), years)
    seconds = time.perf_counter() - start
    _require("simulation", simulated, HEAVY_VAR, 5 * SIMULATION_ERROR)
    var = loss.value_at_risk(LEVEL)
    note = f"{years:.2g} years for a standard error of 1%; our error is at most {var.error / var.value:.1g}"
    return Row("VaR with parameter uncertainty", "NumPy simulation", best_time(ours, 20), seconds, 100, note)


def typical_cell() -> Row:
    def ours() -> float:
        frequency = PoissonFrequency(GIG(nu=60, omega=6.5, phi=72))
        return summarise(Cell(frequency, LognormalSeverity(Normal(mean=1, sd=0.4), sigma=2))).var

    _require("opbayes", ours(), LOGNORMAL_VAR, ACCURACY)
    work, note = "All capital figures of a typical cell", "VaR, shortfall and both exceedance curves"
    return Row(work, f"a budget of {TYPICAL_CELL_SECONDS} s", best_time(ours, 10), TYPICAL_CELL_SECONDS, 1, note)


def _heavy_cell() -> Cell:
    return Cell(PoissonFrequency(GIG(nu=30, omega=6, phi=20)), ParetoSeverity(GIG(nu=5, omega=7, phi=4), threshold=1))


def _simulate(cell: Cell, years: int, batch: int = 100_000) -> float:
    """The parameters come from our own sampler, since SciPy's would flatter us."""
    rng, kept = np.random.default_rng(1), []
    for _ in range(batches := math.ceil(years / batch)):
        counts = rng.poisson(cell.frequency.posterior["rate"].rvs(batch, rng))
        index = cell.severity.posterior["tail_index"].rvs(batch, rng)
        with np.errstate(over="ignore"):
            losses = np.exp(rng.standard_exponential(counts.sum()) / np.repeat(index, counts))
        totals = np.bincount(np.repeat(np.arange(batch), counts), losses, batch)
        kept.append(np.partition(totals, -batch // 100)[-batch // 100 :].copy())
    return float(np.sort(np.concatenate(kept))[-round((1 - LEVEL) * batches * batch)])


def _gemact(log2: int, step: float) -> float:
    from gemact import lossmodel

    model = lossmodel.LossModel(
        lossmodel.Severity(dist="lognormal", par={"shape": 2, "scale": 1}),
        lossmodel.Frequency(dist="poisson", par={"mu": 100}),
        aggr_loss_dist_method="fft",
        n_aggr_dist_nodes=2**log2,
        n_sev_discr_nodes=2**log2,
        sev_discr_step=step,
        tilt=True,
    )
    return float(model.ppf(LEVEL))


def _aggregate(log2: int, step: float) -> float:
    import aggregate

    logging.getLogger("aggregate").setLevel(logging.ERROR)
    model = aggregate.Aggregate("cell", exp_en=100, freq_name="poisson", sev_name="lognorm", sev_a=2, sev_scale=1)
    model.update(log2=log2, bs=step, normalize=False)
    return float(model.q(LEVEL))


def _smallest_grid(name: str, peer: Callable[[int, float], float]) -> tuple[int, Callable[[], float]]:
    for log2 in range(10, 21):
        for end in GRID_ENDS:
            run = partial(peer, log2, end * KNOWN_VAR / 2**log2)
            if abs(run() / KNOWN_VAR - 1) <= ACCURACY:
                return log2, run
    raise AssertionError(f"{name} did not reach {KNOWN_VAR} on any grid")


def _require(name: str, found: float, expected: float, tolerance: float) -> None:
    if not abs(found / expected - 1) <= tolerance:
        raise AssertionError(f"{name} gave {found:.7g} where {expected} is right")
