"""Whole commands, each in a new process."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import psutil

import opbayes as ob
from validation.bench import plain_script
from validation.bench.rows import Row, require

MODELS = Path(__file__).parents[2] / "models"
PAPER, BANK = MODELS / "paper.toml", MODELS / "bank" / "bank.toml"
PEER = "`pm.sample` and `az.summary` on the same models"


@dataclass(frozen=True)
class Measured:
    seconds: float
    megabytes: float
    output: str


def measure(
    arguments: Sequence[object], repeats: int = 1, memory: bool = False, package: Path | None = None
) -> Measured:
    """The fastest of several runs of Python. Memory is the peak of the sum over its processes.

    `package` is the folder to import opbayes from.
    """
    environment = os.environ | ({} if package is None else {"PYTHONPATH": str(package)})
    runs = []
    for _ in range(repeats):
        with tempfile.TemporaryFile("w+") as output:
            start, peak = time.perf_counter(), 0
            process = psutil.Popen(
                [sys.executable, *map(str, arguments)], stdout=output, stderr=subprocess.DEVNULL, env=environment
            )
            while memory and process.poll() is None:
                peak = max(peak, _resident(process))
                time.sleep(0.25)
            require(process.wait() == 0, f"{arguments} did not succeed")
            seconds = time.perf_counter() - start
            output.seek(0)
            runs.append(Measured(seconds, peak / 1e6, output.read()))
    return min(runs, key=lambda run: run.seconds)


def _resident(process: psutil.Process) -> int:
    try:
        return sum(member.memory_info().rss for member in (process, *process.children(recursive=True)))
    except psutil.NoSuchProcess:
        return 0


def _validate_against_script(work: str, file: Path, target: float, repeats: int) -> Row:
    models = [model for cell in ob.load_model(file).cells.values() for model in cell.models.values()]
    with tempfile.TemporaryDirectory() as scratch:
        numbers = Path(scratch) / "models.json"
        numbers.write_text(json.dumps([plain_script.numbers(model) for model in models]))
        ours = measure(["-m", "opbayes", "validate", file, "--out", Path(scratch) / "out"], repeats)
        theirs = measure(["-P", plain_script.__file__, numbers], repeats)
    for model, means in zip(models, json.loads(theirs.output), strict=True):
        for name, law in model.posterior.items():
            require(abs(means[name] - law.mean()) < 0.3 * law.std(), f"the plain script's mean of {name}")
    return Row(work, PEER, ours.seconds, theirs.seconds, target)


def rows() -> list[Row]:
    fitted, imported = measure(["-m", "opbayes", "fit", PAPER], 7), measure(["-c", "import scipy.stats, pandas"], 7)
    require("8.543" in fitted.output, "the paper's VaR")
    return [
        Row(
            "`fit` on one cell, new process", "`import scipy.stats, pandas`", fitted.seconds, imported.seconds, 1 / 1.5
        ),
        _validate_against_script("`validate` on the paper's example, new process, report included", PAPER, 1, 3),
    ]


def bank_rows() -> list[Row]:
    return [_validate_against_script("`validate` on `models/bank/`", BANK, 5, 1)]
