"""What differs between PyMC 5 with ArviZ 0.x and PyMC 6 with ArviZ 1.x, their noise, and their caches."""

from __future__ import annotations

import atexit
import logging
import os
import shutil
import tempfile
import uuid
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from arviz import InferenceData
    from xarray import Dataset, DataTree


@contextmanager
def quiet() -> Iterator[None]:
    """Silence the notices that say nothing about the user's model: BLAS, caching, and ArviZ's future."""
    logger = logging.getLogger("pytensor")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FutureWarning)
            warnings.simplefilter("ignore", DeprecationWarning)
            warnings.filterwarnings("ignore", message=r"(?s).*(BLAS|object mode|Cannot cache)")
            yield
    finally:
        logger.setLevel(level)


def container(groups: Mapping[str, Dataset]) -> InferenceData | DataTree:
    """xarray datasets by group name, as `InferenceData` before ArviZ 1 and as a `DataTree` from then on."""
    with quiet():
        if metadata.version("arviz").startswith("0."):
            import arviz as az

            return az.InferenceData(**groups)
        import xarray as xr

        return xr.DataTree.from_dict(dict(groups))


def _can_write(folder: str) -> bool:
    """Whether the folder takes new entries, or could be made. Permissions alone do not tell, so it tries."""
    path = Path(os.path.expanduser(folder))
    try:
        probe = next(part for part in (path, *path.parents) if part.exists()) / f".opbayes-{uuid.uuid4().hex}"
        probe.mkdir()
        probe.rmdir()
    except (OSError, StopIteration):
        return False
    return True


def _move_unwritable_caches() -> None:
    """ArviZ 0.23 and PyTensor fail on import if they cannot write under HOME, and matplotlib complains.

    They, and Numba, are pointed at a temporary folder through the environment, which worker processes inherit.
    """
    env, moves = os.environ, {}
    if os.name != "posix":
        return
    if not _can_write(f"{env.get('XDG_CACHE_HOME') or '~/.cache'}/arviz"):
        moves["XDG_CACHE_HOME"] = ""
    if not env.get("MPLCONFIGDIR") and not _can_write(f"{env.get('XDG_CONFIG_HOME') or '~/.config'}/matplotlib"):
        moves["MPLCONFIGDIR"] = ""
    if "compiledir=" not in (flags := env.get("PYTENSOR_FLAGS", "")) and not _can_write("~/.pytensor"):
        moves["PYTENSOR_FLAGS"] = f"{flags},base_compiledir=".lstrip(",")
    if moves:
        with suppress(OSError):  # with nowhere to write, whatever needs none of these libraries still runs
            folder = tempfile.mkdtemp(prefix="opbayes-caches-")
            atexit.register(shutil.rmtree, folder, ignore_errors=True)
            env.update({name: prefix + folder for name, prefix in moves.items()})


_move_unwritable_caches()  # on import, since the libraries are imported in many places, and by the user
