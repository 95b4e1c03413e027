"""Write the tutorial's synthetic register: `python models/tutorial/make_data.py [DIR]`.

Nothing here describes a real bank. Amounts are in EUR.
"""

import datetime
import sys
from pathlib import Path

import numpy as np
import xlsxwriter

SEED = 2007
YEARS = range(2015, 2025)
RATE, THRESHOLD = 40, 10_000
# Most losses are routine, and exceed the threshold by a lognormal amount. The others are Pareto.
MU, SIGMA = np.log(9_000), 0.8
TAIL_SHARE, TAIL_FROM, TAIL_INDEX = 0.2, 40_000, 1.6
HEADER = ["Event ID", "Date", "Business line", "Event type", "Gross loss (EUR)", "Recovery (EUR)"]


def bookings(rng: np.random.Generator) -> list[list[object]]:
    """One event in twenty is booked in two parts, and one in ten has a recovery beside its net loss."""
    rows: list[list[object]] = []
    for year in YEARS:
        for number, day in enumerate(np.sort(rng.integers(365, size=rng.poisson(RATE))).tolist(), start=1):
            in_tail = rng.random() < TAIL_SHARE
            net = TAIL_FROM * (1 + rng.pareto(TAIL_INDEX)) if in_tail else THRESHOLD + rng.lognormal(MU, SIGMA)
            date = datetime.date(year, 1, 1) + datetime.timedelta(day)
            event = [f"E{year}-{number:03}", date, "Retail Banking", "External Fraud"]
            recovery = round(net * rng.uniform(0.1, 0.5)) if rng.random() < 0.1 else 0
            second_part = round(0.3 * net) if rng.random() < 0.05 else 0
            rows.append([*event, round(net) + recovery - second_part, recovery or None])
            if second_part:
                rows.append([*event, second_part, None])
    return rows


def write(folder: Path) -> None:
    with xlsxwriter.Workbook(folder / "losses.xlsx", {"default_date_format": "yyyy-mm-dd"}) as book:
        book.set_properties({"created": datetime.datetime(2025, 1, 1)})  # so that every run writes the same file
        sheet = book.add_worksheet("Losses")
        sheet.set_column(0, len(HEADER) - 1, 18)
        sheet.write(0, 0, f"Synthetic data: made by make_data.py with seed {SEED}")
        for number, row in enumerate([HEADER, *bookings(np.random.default_rng(SEED))], start=1):
            sheet.write_row(number, 0, row)


if __name__ == "__main__":
    write(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent)
