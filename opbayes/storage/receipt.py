"""A hidden file that says what opbayes put beside the results, so that it never deletes what it did not write."""

from __future__ import annotations

import dataclasses
import hashlib
import json
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from opbayes.storage.replace import Stage

RECEIPT = ".opbayes.json"
REPORT, WORKBOOK = "report.html", "results.xlsx"


@dataclass(frozen=True)
class Receipt:
    """`files` has the SHA-256 of the report and the workbook. `origin` tells one model file from another."""

    files: dict[str, str] = field(default_factory=dict)
    origin: str | None = None

    @classmethod
    def read(cls, directory: Path) -> Receipt:
        """An absent or damaged one vouches for no file."""
        try:
            stored = json.loads((directory / RECEIPT).read_bytes())
            files = {name: stored["files"][name] for name in (REPORT, WORKBOOK) if name in stored["files"]}
            return cls(files, stored["origin"])
        except (OSError, ValueError, TypeError, KeyError):
            return cls()

    def write(self, stage: Stage) -> None:
        if self.files or self.origin:
            stage.write(RECEIPT, json.dumps(dataclasses.asdict(self)).encode())

    def unchanged(self, directory: Path) -> list[str]:
        """The files that are still as opbayes wrote them."""
        present = [name for name in self.files if (directory / name).is_file()]
        return [name for name in present if _digest((directory / name).read_bytes()) == self.files[name]]

    def adding(self, files: Mapping[str, bytes]) -> Receipt:
        return Receipt(self.files | {name: _digest(content) for name, content in files.items()}, self.origin)


def origin(model_file: Path, directory: Path) -> str:
    """A digest of the way from the results to their model file. It shows no path, and holds when both are moved."""
    try:
        way = Path(os.path.relpath(model_file.resolve(), directory.resolve()))
    except ValueError:  # on another drive
        way = model_file.resolve()
    return _digest(os.fsencode(way.as_posix()))


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
