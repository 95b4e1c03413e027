"""Write the synthetic tables of bank.toml: `python models/bank/make_data.py [DIR]`.

Nothing here describes a real bank, consortium or expert. Amounts are in thousand EUR, gross income in billion EUR.
"""

import csv
import datetime
import sys
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from opbayes.basel import BUSINESS_LINES, EVENT_TYPES

SEED = 2007
YEARS = range(2015, 2025)
THRESHOLD = 10
PEERS = [f"Peer {number:02}" for number in range(1, 21)]

INCOME = dict(zip(BUSINESS_LINES, (0.15, 0.45, 1.6, 0.8, 0.2, 0.12, 0.25, 0.13), strict=True))  # in the first year
# The industry's mean number of losses a year for each billion of income. Rows are lines; columns are event types.
RATES = np.array(
    [
        [0.15, 0.3, 2.0, 5.0, 0.15, 0.1, 8.0],
        [0.4, 0.4, 1.5, 3.0, 0.1, 4.0, 60.0],
        [5.0, 110.0, 8.0, 14.0, 1.5, 1.2, 35.0],
        [0.8, 14.0, 1.2, 6.0, 0.2, 0.8, 18.0],
        [1.0, 12.0, 0.8, 1.2, 0.15, 6.0, 25.0],
        [0.15, 1.5, 0.8, 3.0, 0.1, 2.5, 55.0],
        [0.2, 0.5, 1.5, 6.0, 0.1, 1.5, 30.0],
        [3.0, 3.0, 10.0, 28.0, 0.15, 1.5, 22.0],
    ]
)
RATE_SHAPE, TAIL_SHAPE = 2.5, 30  # of the Gamma laws by which banks differ
TAIL_INDICES = dict(zip(EVENT_TYPES, (1.35, 1.7, 1.8, 1.25, 1.5, 1.55, 1.5), strict=True))

# The cells that bank.toml models in another way.
LOGNORMAL = {  # mu, sigma
    ("Retail Banking", "External Fraud"): (1.9, 1.3),
    ("Payment & Settlement", "External Fraud"): (2.3, 1.2),
    ("Retail Banking", "Employment Practices & Workplace Safety"): (3.2, 1.1),
    ("Agency Services", "Execution, Delivery & Process Management"): (2.8, 1.5),
    ("Trading & Sales", "Execution, Delivery & Process Management"): (3.0, 1.7),
}
GPD_SCALES = {
    ("Commercial Banking", "External Fraud"): 45,
    ("Retail Banking", "Clients, Products & Business Practices"): 25,
}
DISPERSIONS = {("Retail Banking", "External Fraud"): 12}
RARE_AND_LARGE = {  # threshold, rate, tail index
    ("Trading & Sales", "Internal Fraud"): (500, 0.4, 1.3),
    ("Corporate Finance", "Clients, Products & Business Practices"): (250, 3.0, 1.3),
}

# The consortium's tables use Basel's codes.
CODES = {line: f"BL{number}" for number, line in enumerate(BUSINESS_LINES, 1)}
CODES |= {event: f"ET{number}" for number, event in enumerate(EVENT_TYPES, 1)}

Cell = tuple[str, str]
CELLS = [(line, event) for line in BUSINESS_LINES for event in EVENT_TYPES]


def income(line: str, year: int) -> float:
    return round(INCOME[line] * 1.025 ** (year - YEARS[0]), 3)


def draw_losses(rng: np.random.RandomState, cell: Cell, tail_index: float, count: int) -> Any:
    if cell in LOGNORMAL:
        return rng.lognormal(*LOGNORMAL[cell], count)
    excess = rng.pareto(tail_index, count)
    if cell in GPD_SCALES:
        return THRESHOLD + tail_index * GPD_SCALES[cell] * excess
    return RARE_AND_LARGE.get(cell, (THRESHOLD,))[0] * (1 + excess)


def register(rng: np.random.RandomState, truth: dict[Cell, tuple[float, float]]) -> Iterator[Sequence[Any]]:
    for cell, (rate, tail_index) in truth.items():
        for year in YEARS:
            mean = rate * income(cell[0], year)
            if cell in DISPERSIONS:
                mean *= rng.gamma(DISPERSIONS[cell], 1 / DISPERSIONS[cell])
            amounts = draw_losses(rng, cell, tail_index, rng.poisson(mean))
            if cell not in LOGNORMAL:  # some small losses are recorded although they need not be
                amounts = np.append(amounts, rng.uniform(2, THRESHOLD - 0.1, rng.poisson(mean / 20)))
            for amount in amounts:
                yield datetime.date(year, 1, 1) + datetime.timedelta(int(rng.randint(365))), *cell, f"{amount:.2f}"


def industry_counts(rng: np.random.RandomState) -> Iterator[Sequence[Any]]:
    for peer in PEERS:
        size = rng.lognormal(3.2, 0.6)  # its income over all its years, in years of ours
        for (line, event), mean in zip(CELLS, RATES.flat, strict=True):
            volume = round(size * INCOME[line], 2)
            count = rng.poisson(volume * rng.gamma(RATE_SHAPE, mean / RATE_SHAPE))
            yield peer, CODES[line], CODES[event], count, volume


def industry_losses(rng: np.random.RandomState) -> Iterator[Sequence[Any]]:
    for peer in PEERS:
        for event, mean in TAIL_INDICES.items():
            for excess in rng.pareto(rng.gamma(TAIL_SHAPE, mean / TAIL_SHAPE), rng.poisson(60)):
                yield peer, CODES[event], f"{2 * THRESHOLD * (1 + excess):.1f}"


def opinions(rng: np.random.RandomState, truth: dict[Cell, tuple[float, float]]) -> Iterator[Sequence[Any]]:
    """A frequency and a scenario for about half of the Pareto cells, scattered about the truth."""
    for cell, (rate, tail_index) in truth.items():
        if cell in LOGNORMAL | GPD_SCALES | RARE_AND_LARGE or rng.rand() < 0.45:
            continue
        yearly = rate * income(cell[0], YEARS[-1] + 1)
        yield *cell, "Workshop A", "any", f"{1 / (yearly * rng.gamma(4, 1 / 4)):.2g}"
        if yearly > 0.5:
            for expert, years in (("Workshop A", 20), ("Workshop B", 50)):
                above = THRESHOLD * (yearly * years) ** (1 / (tail_index * rng.gamma(16, 1 / 16)))
                yield *cell, expert, f"{float(f'{above:.2g}'):.0f}", years


def write(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, lineterminator="\n").writerows(
            [[f"Synthetic data: made by make_data.py with seed {SEED}"], header, *rows]
        )


def main(folder: Path) -> None:
    rng = np.random.RandomState(SEED)  # unlike a Generator's, its stream is the same in every NumPy
    truth = {
        cell: (
            rng.gamma(RATE_SHAPE, mean / RATE_SHAPE),
            max(1.15, rng.gamma(TAIL_SHAPE, TAIL_INDICES[cell[1]] / TAIL_SHAPE)),
        )
        for cell, mean in zip(CELLS, RATES.flat, strict=True)
    } | {cell: (rate, tail_index) for cell, (_, rate, tail_index) in RARE_AND_LARGE.items()}
    cell = ("Business line", "Event type")
    volumes = [(year, line, income(line, year)) for line in BUSINESS_LINES for year in (*YEARS, YEARS[-1] + 1)]
    folder.mkdir(parents=True, exist_ok=True)
    write(folder / "losses.csv", ("Date", *cell, "Gross loss"), sorted(register(rng, truth)))
    write(folder / "volumes.csv", ("Year", cell[0], "Gross income"), volumes)
    write(folder / "industry_counts.csv", ("Bank", *cell, "Losses", "Gross income"), industry_counts(rng))
    write(folder / "industry_losses.csv", ("Bank", cell[1], "Gross loss"), industry_losses(rng))
    write(folder / "opinions.csv", (*cell, "Expert", "Loss above", "Once in years"), opinions(rng, truth))


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent)
