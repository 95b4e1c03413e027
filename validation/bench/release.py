"""Against the first release, run from `git archive`."""

import io
import json
import math
import re
import shutil
import subprocess
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from validation.bench import two_unknowns
from validation.bench.commands import BANK, measure
from validation.bench.rows import Row, require

RELEASE = "69f8f0f"
ROOT = Path(__file__).parents[2]
_TURNS = 5


class _Validated(NamedTuple):
    seconds: float
    megabytes: float
    var: float


@contextmanager
def _release() -> Iterator[Path]:
    archive = subprocess.run(["git", "archive", RELEASE, "opbayes"], cwd=ROOT, capture_output=True, check=True).stdout
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
        yield Path(folder)


def fit_rows() -> list[Row]:
    rows = []
    with _release() as release:
        for family, name in (("gpd", "GPD"), ("lognormal", "truncated lognormal")):
            ours, theirs = (
                json.loads(measure(["-P", two_unknowns.__file__, family], package=tree).output)
                for tree in (ROOT, release)
            )
            require(Path(theirs["package"]).is_relative_to(release), "the release's own code")
            require(math.isclose(ours["var"], theirs["var"], rel_tol=2e-4), f"the VaR of the {name}")
            work = f"`fit` of negative binomial × {name}, 2,000 losses"
            rows.append(Row(work, "the first release", ours["seconds"], theirs["seconds"], 4, "processor time"))
    return rows


def bank_rows() -> list[Row]:
    """The best of several runs, taken in turns, so that a slow spell of the machine falls on both."""
    with _release() as release:
        pairs = [(_validate_bank(ROOT), _validate_bank(release)) for _ in range(_TURNS)]
    require(all(math.isclose(a.var, b.var, rel_tol=2e-4) for a, b in pairs), "the bank's sum of VaRs")
    ours, theirs = zip(*pairs, strict=True)
    ratios = [b.seconds / a.seconds for a, b in pairs]
    memory = " against ".join(f"{max(run.megabytes for run in runs):,.0f} MB" for runs in (ours, theirs))
    note = f"{min(ratios):.2f}× to {max(ratios):.2f}× in {_TURNS} turns; {memory}"
    work, peer = "`validate` on `models/bank/`, with the study and all checks", "the first release, without them"
    return [Row(work, peer, min(run.seconds for run in ours), min(run.seconds for run in theirs), 1, note)]


def _validate_bank(package: Path) -> _Validated:
    """Without its one workshop, which the first release cannot read."""
    with tempfile.TemporaryDirectory() as scratch:
        bank, out = shutil.copytree(BANK.parent, Path(scratch) / "bank") / BANK.name, Path(scratch) / "out"
        bank.write_text(re.sub(r"\[\[cells.*\.workshops\]\]\n(.+\n)+", "", BANK.read_text("utf-8")), "utf-8")
        run = measure(["-P", "-m", "opbayes", "validate", bank, "--out", out], memory=True, package=package)
        total = json.loads((out / "results.json").read_bytes())["total"]
    return _Validated(run.seconds, run.megabytes, total["sum_of_vars"])
