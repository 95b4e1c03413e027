"""What differs between PyMC 5 with ArviZ 0.x and PyMC 6 with ArviZ 1.x, and their noise."""

import logging
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib import metadata
from typing import Any

from opbayes.domains import Array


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


def container(groups: Mapping[str, Any]) -> Any:
    """xarray datasets by group name, as `InferenceData` before ArviZ 1 and as a `DataTree` from then on."""
    with quiet():
        if metadata.version("arviz").startswith("0."):
            import arviz as az

            return az.InferenceData(**groups)
        import xarray as xr

        return xr.DataTree.from_dict(dict(groups))


def group(holder: Any, name: str) -> dict[str, Array] | None:
    """The variables of one group of either container, chain and draw first; None if there is no such group."""
    dataset: Any = getattr(holder, name, None)
    if not hasattr(dataset, "data_vars"):
        return None
    return {
        str(key): variable.transpose("chain", "draw", ...).to_numpy() for key, variable in dataset.data_vars.items()
    }
