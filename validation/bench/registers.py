"""Time and peak memory of reading a large register: `python -m validation.bench.registers`.

Each read runs in a new process. Time is CPU time without imports; memory is the whole process's peak.
"""

import csv
import datetime
import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from opbayes.basel import BUSINESS_LINES, EVENT_TYPES
from validation.bench.rows import Row

SMALL, LARGE = 100_000, 1_000_000
YEARS = (2005, 2024)
HEADER = ("ID", "Date", "Line", "Event", "Amount", "Description")
FORMS = {"clean": "clean CSV", "messy": "cp1252, semicolons, 1.234,50 €, timestamps", "xlsx": "xlsx"}
ROOT = Path(__file__).parents[2]


def _rows(size: int) -> tuple[Iterator[tuple[int, datetime.datetime, str, str, float, str]], float]:
    """Made-up events, with nearly all times and amounts distinct, and their total."""
    rng = np.random.default_rng(size)
    times = np.datetime64(f"{YEARS[0]}-01-01") + rng.integers(20 * 365 * 86_400, size=size).astype("timedelta64[s]")
    amounts = np.round(1000 + rng.lognormal(9, 2, size), 2)
    columns = zip(
        times.tolist(), rng.choice(BUSINESS_LINES, size), rng.choice(EVENT_TYPES, size), amounts.tolist(), strict=True
    )
    rows = (
        (n, when, str(line), str(event), amount, f"Event {n}, as entered by the desk")
        for n, (when, line, event, amount) in enumerate(columns)
    )
    return rows, float(amounts.sum())


def _write(path: Path, form: str, size: int) -> float:
    rows, total = _rows(size)
    if form == "xlsx":
        from openpyxl import Workbook

        book = Workbook(write_only=True)
        sheet = book.create_sheet()
        sheet.append(HEADER)
        for row in rows:
            sheet.append(row)
        book.save(path)
        return total
    messy, swap = form == "messy", str.maketrans(",.", ".,")
    with path.open("w", newline="", encoding="cp1252" if messy else "utf-8") as file:
        writer = csv.writer(file, delimiter=";" if messy else ",")
        writer.writerow(HEADER)
        for number, when, line, event, amount, text in rows:
            date, shown = (
                (f"{when:%d.%m.%Y %H:%M:%S}", f"{amount:,.2f} €".translate(swap)) if messy else (when.date(), amount)
            )
            writer.writerow((number, date, line, event, shown, text))
    return total


def _read(reader: str, path: str) -> dict[str, float]:
    """Runs in the new process."""
    import pandas as pd  # which Arrow would otherwise import while opbayes is timed

    if reader == "pandas":
        start = time.process_time()
        total = pd.read_csv(path, parse_dates=["Date"]).groupby(["Line", "Event"])["Amount"].sum().sum()
    else:
        from opbayes.registers import read_register
        from opbayes.tables import fast_scan  # noqa: F401

        start = time.process_time()
        register = read_register(path, amount="Amount", date="Date", by=["Line", "Event"], years=YEARS)
        total = sum(register.losses(cell).sum() for cell in register.cells)
    return {"seconds": time.process_time() - start, "megabytes": _peak_megabytes(), "total": float(total)}


def _peak_megabytes() -> float:
    if sys.platform == "linux":  # where ru_maxrss starts from the parent's peak
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def _measure(reader: str, path: Path, total: float) -> dict[str, float]:
    command = [sys.executable, "-m", "validation.bench.registers", reader, str(path)]
    result = json.loads(subprocess.run(command, cwd=ROOT, stdout=subprocess.PIPE, check=True).stdout)
    if abs(result["total"] / total - 1) > 1e-10:
        raise AssertionError(f"{reader} read a total of {result['total']} from {path.name}, not {total}")
    return result


def rows() -> list[Row]:
    """The best of seven reads each, in turns. On a virtual machine, the cost of fresh memory varies severalfold."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "register"
        total = _write(path, "clean", LARGE)
        runs = [[_measure(reader, path, total)["seconds"] for reader in ("opbayes", "pandas")] for _ in range(7)]
    ours, theirs = map(min, zip(*runs, strict=True))
    note = "CPU time. opbayes also hashes the file, checks every row, and looks for totals, copies and repeated IDs"
    return [Row(f"Read a clean register of {LARGE:,} rows", "pandas, reading and grouping", ours, theirs, 1 / 4, note)]


def report(forms: tuple[str, ...] = ("clean", "messy", "xlsx")) -> str:
    """A Markdown table. Writing the large workbook takes most of the time."""
    lines = [
        f"| Register of {LARGE:,} rows × {len(HEADER)} columns | Time ÷ that of {SMALL:,} rows "
        "| Time ÷ `pandas.read_csv` on the clean CSV | Peak memory |",
        "|---|---|---|---|",
    ]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "register"
        peer = _measure("pandas", path, _write(path, "clean", LARGE))
        for form in forms:
            small, large = (_measure("opbayes", path, _write(path, form, size)) for size in (SMALL, LARGE))
            ratios = " | ".join(f"{large['seconds'] / other['seconds']:.1f}" for other in (small, peer))
            lines.append(f"| {FORMS[form]} | {ratios} | {large['megabytes']:.0f} MB |")
    lines.append(f"| clean CSV, by pandas | | 1 | {peer['megabytes']:.0f} MB |")
    return "\n".join(lines)


if __name__ == "__main__":
    print(json.dumps(_read(*sys.argv[1:])) if sys.argv[1:] else report())
