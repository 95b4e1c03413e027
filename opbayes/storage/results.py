"""Saved results: results.json, the draws as netCDF, and the report beside them."""

from __future__ import annotations

import json
import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from opbayes.analysis.results import FORMAT, Results
from opbayes.errors import InputError
from opbayes.sampling.runs import Run
from opbayes.storage.replace import replacing

RESULTS, REPORT = "results.json", "report.html"
_DRAWS_FILE = re.compile(r"draws/[a-z0-9-]+\.nc")


def save_results(results: Results, directory: str | os.PathLike[str], *, report: str | None = None) -> Path:
    """Write the results, and the page `report` if given. Earlier results there are replaced whole or not at all."""
    directory = Path(directory)
    files = _draw_files(results)
    earlier = check_destination(directory)
    with replacing(directory, earlier, last=RESULTS) as stage:
        for key in results.runs:
            _write_draws(results.runs[key], stage / files[key])
        if report is not None:
            (stage / REPORT).write_text(report, encoding="utf-8")
        (stage / RESULTS).write_text(results.to_json() + "\n", encoding="utf-8")
    return directory


def save_report(report: str, directory: Path) -> Path:
    with replacing(directory, [REPORT], last=REPORT) as stage:
        (stage / REPORT).write_text(report, encoding="utf-8")
    return directory / REPORT


def check_destination(directory: Path) -> list[str]:
    """The files of an earlier run in `directory`. Raises if saving there would fail, or destroy anything else."""
    existing = next(path for path in (directory, *directory.absolute().parents) if os.path.lexists(path))
    if not existing.is_dir() or not os.access(existing, os.W_OK | os.X_OK):
        raise InputError(f"{existing} is not a folder that can be written to; choose another one for the results")
    if not (directory / RESULTS).exists():
        if (directory / REPORT).exists():
            raise InputError(f"{directory / REPORT} is not from an earlier run; move it, or choose another folder")
        return []
    try:
        return [RESULTS, REPORT, *_draw_files(_read(directory / RESULTS)).values()]
    except InputError as error:
        raise InputError(f"{error}. It was left as it is; move it, or choose another folder") from None


def load_results(path: str | os.PathLike[str]) -> Results:
    """Read saved results, from their folder or their JSON file. Draws are read when they are asked for."""
    file = Path(path) / RESULTS if Path(path).is_dir() else Path(path)
    record = _read(file)
    return Results(record, _SavedRuns({key: file.parent / name for key, name in _draw_files(record).items()}))


def _read(file: Path) -> dict[str, Any]:
    try:
        record = json.loads(file.read_bytes(), parse_constant=_refuse)  # bytes, so that a BOM or UTF-16 is detected
    except OSError as error:
        raise InputError(f"{file}: {error.strerror}; give a folder that `opbayes validate` wrote") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{file} is not the JSON that opbayes wrote: {error}") from None
    if not isinstance(record, dict) or not isinstance(record.get("format"), int) or "versions" not in record:
        raise InputError(f"{file} does not hold opbayes results")
    if record["format"] > FORMAT:
        raise InputError(f"{file} has format {record['format']}, and this opbayes reads up to {FORMAT}; upgrade it")
    cells = record.get("cells")
    if not isinstance(cells, dict) or not all(isinstance(cell, dict) for cell in cells.values()):
        raise InputError(f"{file} is damaged: it has no cells")
    return record


def _refuse(token: str) -> None:
    raise ValueError(f"it holds {token}")


def _draw_files(record: Mapping[str, Any]) -> dict[tuple[str, str], str]:
    files = {
        (name, part): str(model["draws_file"])
        for name, cell in record["cells"].items()
        for part, model in cell.items()
        if isinstance(model, dict) and "draws_file" in model
    }
    if odd := [file for file in files.values() if not _DRAWS_FILE.fullmatch(file)]:
        raise InputError(f"the results are damaged: {odd[0]!r} is not the name of a file of draws")
    return files


def _write_draws(run: Run, file: Path) -> None:
    """netCDF-4 is HDF5 with dimension scales. Written directly, it takes a fifth of the time of `to_netcdf`."""
    import h5py

    file.parent.mkdir(exist_ok=True)
    with h5py.File(file, "w", track_order=True) as root:
        for name, dataset in run.groups().items():
            group = root.create_group(name, track_order=True)
            for dimension, labels in dataset.coords.items():
                group.create_dataset(dimension, data=labels.to_numpy()).make_scale(dimension)
            for key, variable in dataset.data_vars.items():
                is_bool = variable.dtype == bool
                stored = group.create_dataset(key, data=variable.to_numpy().astype("int8" if is_bool else "float64"))
                if is_bool:
                    stored.attrs["dtype"] = "bool"  # xarray's mark
                for axis, dimension in zip(stored.dims, variable.dims, strict=True):
                    axis.attach_scale(group[dimension])


class _SavedRuns(Mapping[tuple[str, str], Run]):
    def __init__(self, files: dict[tuple[str, str], Path]) -> None:
        self._files = files

    def __getitem__(self, key: tuple[str, str]) -> Run:
        import xarray as xr

        try:
            with xr.open_datatree(self._files[key], engine="h5netcdf") as tree:
                groups = {
                    name: {str(k): v.to_numpy() for k, v in tree[name].data_vars.items()} for name in tree.children
                }
        except (OSError, ValueError) as error:
            raise InputError(f"{self._files[key]} is missing or damaged ({error}); run validate again") from None
        return Run(groups["posterior"], groups["sample_stats"], groups["observed_data"])

    def __contains__(self, key: object) -> bool:
        return key in self._files

    def __iter__(self) -> Iterator[tuple[str, str]]:
        return iter(self._files)

    def __len__(self) -> int:
        return len(self._files)
