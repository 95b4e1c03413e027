"""Time and peak memory of the main job on the synthetic bank, and on ten copies of it."""

import dataclasses
import sys
import tempfile

import opbayes as ob
from opbayes.analysis import executors
from opbayes.report import render
from validation.bench.commands import BANK, measure


def validate_copies(copies: int) -> None:
    bank = ob.load_model(BANK)
    cells = {f"{name} ({copy})": cell for copy in range(copies) for name, cell in bank.cells.items()}
    results = ob.validate(dataclasses.replace(bank, cells=cells))
    with executors.local_cores(executors.available_cores()) as executor:
        page = render(results, executor=executor)
    with tempfile.TemporaryDirectory() as out:
        ob.save_results(results, out, report=page)
    print(results.verdict)


def report() -> str:
    runs = {56 * copies: measure(["-m", "validation.bench.scale", copies], memory=True) for copies in (1, 10)}
    lines = ["| Cells | Time | Ratio | Peak memory, all processes | Verdict |", "|--:|--:|--:|--:|---|"]
    for cells, run in runs.items():
        ratio = run.seconds / runs[56].seconds
        lines.append(
            f"| {cells} | {run.seconds:.0f} s | {ratio:.1f}× | {run.megabytes:,.0f} MB | {run.output.strip()} |"
        )
    return "\n".join(lines)


if __name__ == "__main__":
    validate_copies(int(sys.argv[1]))
