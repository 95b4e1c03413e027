"""Against the first release, run from `git archive`."""

import io
import json
import math
import subprocess
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from validation.bench import two_unknowns
from validation.bench.commands import BANK, measure
from validation.bench.rows import Row, require

RELEASE = "69f8f0f"
ROOT = Path(__file__).parents[2]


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
    with _release() as release, tempfile.TemporaryDirectory() as scratch:
        ours, theirs = (
            measure(["-P", "-m", "opbayes", "validate", BANK, "--out", Path(scratch) / name], memory=True, package=tree)
            for name, tree in (("ours", ROOT), ("theirs", release))
        )
    work, peer = "`validate` on `models/bank/`, with the study and all checks", "the first release, without them"
    return [
        Row(work, peer, ours.seconds, theirs.seconds, 1, f"{ours.megabytes:,.0f} MB against {theirs.megabytes:,.0f}")
    ]
