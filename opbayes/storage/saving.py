"""Saving results: results.json, the draws as netCDF, and the report and the workbook beside them."""

from __future__ import annotations

import dataclasses
import hashlib
import itertools
import json
import os
import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from opbayes.analysis.executors import Failure
from opbayes.analysis.results import Results
from opbayes.errors import InputError
from opbayes.storage import draws
from opbayes.storage.opening import RESULTS, draw_files, read_record, refuse_half_saved
from opbayes.storage.replace import Stage, locked, staging
from opbayes.storage.workbook import workbook_bytes

UNFINISHED = "unfinished"
RECEIPT = ".opbayes.json"
REPORT, WORKBOOK = "report.html", "results.xlsx"


class ForeignFileError(InputError):
    """A file of the user's own has the name of the workbook."""


@dataclass(frozen=True)
class Saved:
    """Where the files went, and what their owner should be told."""

    directory: Path
    remarks: list[str]


def save_results(results: Results, directory: str | os.PathLike[str], *, report: str | None = None) -> Path:
    """Write the results; with the page `report`, also that and the workbook. Returns the folder that was written.

    Earlier results there are replaced whole or not at all. A run that was cut short, or in which every cell failed,
    replaces none: it goes into a folder within theirs.
    """
    saved = save(results, Path(directory), {} if report is None else {REPORT: report.encode()})
    remarks = saved.remarks
    if report is not None:
        try:
            remarks += save_beside(results, saved.directory / RESULTS, WORKBOOK, workbook_bytes(results))
        except Exception as error:
            remarks.append(f"The results are saved, but there is no new {WORKBOOK}: {Failure.of(error).message}")
    for remark in (*remarks, *left_over(saved.directory)):
        warnings.warn(remark, stacklevel=2)
    return saved.directory


def save(results: Results, directory: Path, beside: Mapping[str, bytes], model_file: Path | None = None) -> Saved:
    """The results, their draws and the files `beside` them, in one swap."""
    files = draw_files(results)
    check_destination(directory, report=REPORT in beside)
    with staging(directory) as stage:
        for key in results.runs:
            stage.write(files[key], draws.netcdf(results.runs[key]))
        stage.write(RESULTS, f"{results.to_json()}\n".encode())
        with locked(directory):  # what is there is read only now, since another run may just have saved
            target = directory if _is_whole(results) else _without_finished_cells(directory)
            earlier, receipt = _earlier(target), Receipt.read(target)
            ours = receipt.unchanged(target)
            renamed = _making_way(target, [name for name in beside if name not in ours])
            edited = {name: sha for name, sha in receipt.files.items() if name not in ours}
            for name, content in beside.items():
                stage.write(name, content)
            Receipt(edited, origin(model_file, target) if model_file else None).adding(beside).write(stage)
            replaced = [RESULTS, *draw_files(earlier).values()] if earlier else []
            stage.swap(target, [*replaced, *ours, RECEIPT], last=RESULTS, renamed=renamed)
    remarks = _kept(target, renamed)
    if target != directory:
        why = "This run was cut short" if "cut_short" in results else "Every cell of this run failed"
        remarks.append(f"{why}, so it is saved in {target}. The earlier results in {directory} are untouched.")
    return Saved(target, remarks)


def save_beside(results: Results, file: Path, name: str, content: bytes) -> list[str]:
    """Adds the report or the workbook to the results that are saved in `file`. Returns what their owner should know."""
    directory = file.parent
    with staging(directory) as stage, locked(directory):
        if not _holds(file, results):
            raise InputError(f"another run has meanwhile replaced the results in {directory}")
        receipt = Receipt.read(directory)
        # Earlier releases left no receipt, and wrote reports but no workbooks.
        if name == WORKBOOK and name not in receipt.files and os.path.lexists(directory / name):
            raise ForeignFileError(f"{directory / name} is not from an earlier run, so it stays; move it to get ours")
        ours = [name] if name in receipt.unchanged(directory) else []
        renamed = {} if ours else _making_way(directory, [name])
        stage.write(name, content)
        receipt.adding({name: content}).write(stage)
        stage.swap(directory, [*ours, RECEIPT], last=name, renamed=renamed)
    return _kept(directory, renamed)


def check_destination(directory: Path, *, report: bool) -> Results | None:
    """The earlier results in `directory`, if any. Raises if saving there would fail, or destroy anything else."""
    require_writable(directory)
    with locked(directory):
        earlier = _earlier(directory)
        if report and earlier is None and (directory / REPORT).exists():
            raise InputError(f"{directory / REPORT} is not from an earlier run; move it, or choose another folder")
    return earlier


def require_writable(directory: Path) -> None:
    existing = next(path for path in (directory, *directory.absolute().parents) if os.path.lexists(path))
    if not existing.is_dir() or not os.access(existing, os.W_OK | os.X_OK):
        raise InputError(f"{existing} is not a folder that can be written to; choose another one for the results")


def left_over(directory: Path) -> list[str]:
    """A warning for a report or workbook that lies beside the results without being known to describe them."""
    ours = Receipt.read(directory).unchanged(directory)
    others = [name for name in (REPORT, WORKBOOK) if name not in ours and (directory / name).exists()]
    return [f"{directory / name} was left as it is, and may describe other results." for name in others]


def _earlier(directory: Path) -> Results | None:
    if not (directory / RESULTS).exists():
        refuse_half_saved(directory)
        return None
    try:
        draw_files(earlier := read_record(directory / RESULTS))
    except InputError as error:
        raise InputError(f"{error}. It was left as it is; move it, or choose another folder") from None
    return earlier


def _holds(file: Path, results: Results) -> bool:
    text = results.to_json()
    with suppress(OSError):  # reading the record says what is wrong
        if file.read_bytes().strip() == text.encode():
            return True
    return read_record(file).to_json() == text


def _is_whole(results: Results) -> bool:
    return "cut_short" not in results and _has_finished_cells(results)


def _has_finished_cells(results: Results | None) -> bool:
    return results is not None and any("error" not in cell for cell in results.content["cells"].values())


def _without_finished_cells(directory: Path) -> Path:
    """The folder itself, or else the first one within it where there is no finished work to lose."""
    numbered = (directory / f"{UNFINISHED}-{number}" for number in itertools.count(2))
    folders = itertools.chain((directory, directory / UNFINISHED), numbered)
    return next(folder for folder in folders if not _has_finished_cells(_earlier(folder)))


def _making_way(directory: Path, names: list[str]) -> dict[str, str]:
    """A free name for each of these files that exists."""

    def free(file: Path) -> str:
        others = (file.with_stem(f"{file.stem}-kept-{number}") for number in itertools.count(1))
        return next(other.name for other in others if not os.path.lexists(other))

    return {name: free(directory / name) for name in names if (directory / name).is_file()}


def _kept(directory: Path, renamed: Mapping[str, str]) -> list[str]:
    return [
        f"The earlier {name} may hold changes of yours, so it is kept as {directory / other}."
        for name, other in renamed.items()
    ]


@dataclass(frozen=True)
class Receipt:
    """A hidden file that says what opbayes put beside the results, so that it never deletes what it did not write.

    `files` has the SHA-256 of the report and the workbook. `origin` tells one model file from another.
    """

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
        return [name for name in present if digest((directory / name).read_bytes()) == self.files[name]]

    def adding(self, files: Mapping[str, bytes]) -> Receipt:
        return Receipt(self.files | {name: digest(content) for name, content in files.items()}, self.origin)


def origin(model_file: Path, directory: Path) -> str:
    """A digest of the way from the results to their model file. It shows no path, and holds when both are moved."""
    try:
        way = Path(os.path.relpath(model_file.resolve(), directory.resolve()))
    except ValueError:  # on another drive
        way = model_file.resolve()
    return digest(os.fsencode(way.as_posix()))


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
