"""The draws of a run as netCDF, in memory."""

import io
from collections.abc import Iterator, Mapping
from pathlib import Path

from opbayes.errors import InputError
from opbayes.sampling.runs import Run


def netcdf(run: Run) -> bytes:
    """netCDF-4 is HDF5 with dimension scales. Written directly, it takes a fifth of the time of `to_netcdf`.

    h5py is kept away from the disk, since it can crash the process when that is full.
    """
    import h5py

    buffer = io.BytesIO()
    with h5py.File(buffer, "w", track_order=True) as root:
        for name, dataset in run.layout().items():
            group = root.create_group(name, track_order=True)
            for dimension, labels in dataset.coords.items():
                group.create_dataset(dimension, data=labels).make_scale(dimension)
            for key, (dimensions, values) in dataset.variables.items():
                is_bool = values.dtype == bool
                stored = group.create_dataset(key, data=values.astype("int8" if is_bool else "float64"))
                if is_bool:
                    stored.attrs["dtype"] = "bool"  # xarray's mark
                for axis, dimension in zip(stored.dims, dimensions, strict=True):
                    axis.attach_scale(group[dimension])
    return buffer.getvalue()


class SavedRuns(Mapping[tuple[str, str], Run]):
    """Holds the files' bytes, so that nothing that happens to the files later matters. Decodes them on demand."""

    def __init__(self, files: Mapping[tuple[str, str], Path]) -> None:
        self._files = files
        self._contents = {key: _content(file) for key, file in files.items()}

    def __getitem__(self, key: tuple[str, str]) -> Run:
        import xarray as xr

        content = self._contents[key]
        try:
            if isinstance(content, OSError):
                raise content
            with xr.open_datatree(io.BytesIO(content), engine="h5netcdf") as tree:
                groups = {
                    name: {str(k): v.to_numpy() for k, v in tree[name].data_vars.items()} for name in tree.children
                }
            return Run(groups["posterior"], groups["sample_stats"], groups.get("observed_data", {}))
        except (OSError, ValueError, KeyError) as error:
            raise InputError(f"{self._files[key]} is missing or damaged ({error}); run validate again") from None

    def __contains__(self, key: object) -> bool:
        return key in self._files

    def __iter__(self) -> Iterator[tuple[str, str]]:
        return iter(self._files)

    def __len__(self) -> int:
        return len(self._files)


def _content(file: Path) -> bytes | OSError:
    """A missing file matters only to one who asks for its draws."""
    try:
        return file.read_bytes()
    except OSError as error:
        return error
