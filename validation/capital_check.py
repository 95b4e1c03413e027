"""The power and the false alarms of the capital check: python -m validation.capital_check [seeds]"""

import dataclasses
import sys
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy import stats

import opbayes as ob
from opbayes.capital import CellCapital, summarise
from opbayes.checks.capital.cell import CapitalCheck, check_cell_capital
from opbayes.checks.capital.estimates import REPLICATES
from opbayes.verdicts import FALSE_ALARM
from validation.right_cells import CELLS

BANK = Path(__file__).parents[1] / "models" / "bank" / "bank.toml"
SHARE = FALSE_ALARM / 169  # of one check among the bank's
ERROR = 0.03


def caught(capital: CellCapital, seed: int) -> int:
    """Of the two VaRs that are off by `ERROR`."""
    wrong = (dataclasses.replace(capital, var=factor * capital.var) for factor in (1 - ERROR, 1 + ERROR))
    return sum(check_cell_capital(one, seed=seed, false_alarm=SHARE).verdict == "fail" for one in wrong)


def z_score(check: CapitalCheck) -> float:
    first = check.comparisons[0]
    return (first.simulated - first.probability) / first.standard_error


def row(name: str, capitals: list[CellCapital], seeds: Iterator[int], runs: int, scores: list[float]) -> str:
    start = time.process_time()
    checks = [check_cell_capital(one, seed=next(seeds), false_alarm=SHARE) for one in capitals for _ in range(runs)]
    seconds, failed = (time.process_time() - start) / len(checks), [c for c in checks if c.verdict != "pass"]
    for check in failed:
        print(f"{name}: {check.reason}", file=sys.stderr)
    head = f"| {name} | {len(failed)} of {len(checks)} |"
    if not (ordinary := [check for check in checks if check.detectable_too_low is not None]):
        return f"{head} – | – | – | {seconds:.2f} |"
    scores += (z := [z_score(check) for check in ordinary])
    stated = [max(check.detectable_too_low or 0, check.detectable_too_high or 0) for check in ordinary]
    shown = sum(caught(capital, next(seeds)) for capital in capitals)
    return (
        f"{head} {np.mean(z):+.1f} ± {np.std(z):.1f} | {np.median(stated):.1%}, {max(stated):.1%} | "
        f"{shown} of {2 * len(capitals)} | {seconds:.2f} |"
    )


def main(runs: int = 20) -> None:
    warnings.simplefilter("ignore", ob.ModelWarning)
    seeds, scores, bank = iter(range(10**9)), list[float](), ob.load_model(BANK)
    print("| Cell | Right, yet no pass | z | Stated error: median, largest | 3% caught | Seconds |")
    print("|---|---|---|---|---|---|")
    cells = (ob.Cell(c.frequency, c.severity) for c in bank.cells.values() if c.frequency and c.severity)
    print(row("the bank's cells", [summarise(cell, bank.capital) for cell in cells], seeds, 1 + runs // 8, scores))
    for name, make in CELLS.items():
        print(row(name, [summarise(make())], seeds, runs, scores), flush=True)
    for limit in (1, 2, 3, 4):
        expected = 2 * stats.t.sf(limit, REPLICATES - 1) * len(scores)
        print(f"|z| > {limit}: {np.count_nonzero(np.abs(scores) > limit)} of {len(scores)}; {expected:.1f} expected")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
