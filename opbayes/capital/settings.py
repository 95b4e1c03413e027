"""What to compute capital at, and how cells depend on each other: the keys of `[capital]`."""

from __future__ import annotations

import reprlib
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from opbayes import domains
from opbayes.domains import Array
from opbayes.errors import InputError

DEFAULT_LEVEL = 0.999
HIGHEST_LEVEL = 0.999999
MOST_SIMULATIONS = 100_000_000
COPULAS = ("gaussian", "t")
_ROUNDING = 1e-9  # what a matrix that was computed, and not typed, may be off by


@dataclass(frozen=True, kw_only=True)
class CapitalSettings:
    """Settings for the capital of each cell and of the bank.

    level: the probability that next year's loss is at most the VaR.
    floor: the least posterior uncertainty that capital assumes: a cv for a rate or tail index, an sd for `mu`.
    copula: "gaussian" or "t", to add a total under that dependence between the cells' annual losses.
    correlation: the copula's correlation: one number for all pairs, or a matrix in the order of the cells.
    degrees_of_freedom: of the t copula.
    simulations: how many years the copula simulates.
    """

    level: float = DEFAULT_LEVEL
    floor: float | None = None
    copula: Literal["gaussian", "t"] | None = None
    correlation: float | tuple[tuple[float, ...], ...] | None = None
    degrees_of_freedom: float | None = None
    simulations: int = 1_000_000

    def __post_init__(self) -> None:
        object.__setattr__(self, "level", valid_level(self.level))
        object.__setattr__(self, "floor", valid_floor(self.floor))
        if self.copula is not None and (not isinstance(self.copula, str) or self.copula not in COPULAS):
            raise InputError(f'copula must be "gaussian" or "t", not {reprlib.repr(self.copula)}')
        if self.copula is None and self.correlation is not None:
            raise InputError('correlation needs a copula; add copula = "gaussian" or "t"')
        if self.copula is not None and self.correlation is None:
            raise InputError("a copula needs a correlation: one number for all pairs of cells, or a matrix")
        if self.copula == "t" and self.degrees_of_freedom is None:
            raise InputError("the t copula needs degrees_of_freedom, such as 4")
        if self.copula != "t" and self.degrees_of_freedom is not None:
            raise InputError('degrees_of_freedom belongs to the t copula; set copula = "t" or remove it')
        if self.degrees_of_freedom is not None:
            if (freedom := domains.finite("degrees_of_freedom", self.degrees_of_freedom)) < 1:
                raise InputError(f"degrees_of_freedom must be 1 or more, not {freedom:g}")
            object.__setattr__(self, "degrees_of_freedom", freedom)
        if self.correlation is not None:
            object.__setattr__(self, "correlation", _valid_correlation(self.correlation))
        object.__setattr__(self, "simulations", domains.whole("simulations", self.simulations, 1))
        if self.simulations > MOST_SIMULATIONS:
            raise InputError(f"simulations must be at most {MOST_SIMULATIONS}, not {self.simulations}")
        if self.copula is not None and self.simulations < (needed := round(20 / min(self.level, 1 - self.level))):
            raise InputError(f"a copula at the level {self.level:g} needs simulations = {needed} or more")

    def correlation_matrix(self, cells: int) -> Array:
        """The copula's matrix for this many cells with capital. Raises where the correlation does not fit them."""
        if self.correlation is None:
            return np.eye(cells)
        if isinstance(self.correlation, tuple):
            if (size := len(self.correlation)) != cells:
                raise InputError(
                    f"correlation is a {size} × {size} matrix, but {cells} cells have capital; "
                    "give one row and one column for each cell that has both a frequency and a severity"
                )
            return np.array(self.correlation)
        if cells > 1 and self.correlation < -1 / (cells - 1) - _ROUNDING:
            raise InputError(
                f"{cells} cells cannot all have a correlation of {self.correlation:g} with each other; "
                f"it must be at least {-1 / (cells - 1):.4g}"
            )
        return np.where(np.eye(cells, dtype=bool), 1.0, self.correlation)


def valid_level(level: Any) -> float:
    if not 0 < (number := domains.finite("level", level)) < 1:
        raise InputError(f"level must lie strictly between 0 and 1, not {number:g}; write 99.9% as 0.999")
    if number > HIGHEST_LEVEL:
        raise InputError(f"level must be at most {HIGHEST_LEVEL}, not {number:.15g}; rounding hides rarer losses")
    return number


def valid_floor(floor: Any) -> float | None:
    if floor is None:
        return None
    if not 0 < (number := domains.finite("floor", floor)) <= 1:
        raise InputError(f"floor must be above 0 and at most 1, not {number:g}; write 5% as 0.05, or leave it out")
    return number


def _valid_correlation(given: Any) -> float | tuple[tuple[float, ...], ...]:
    if not isinstance(given, list | tuple) and np.ndim(given) == 0:
        if not -1 <= (number := domains.finite("correlation", given)) <= 1:
            raise InputError(f"correlation must lie between -1 and 1, not {number:g}")
        return number
    listed = given if isinstance(given, list | tuple) else np.asarray(given)
    rows = [domains.finite_array(f"row {i} of correlation", row) for i, row in enumerate(listed, 1)]
    if not rows or any(row.size != len(rows) for row in rows):
        raise InputError("correlation must be one number, or a square matrix with a row and a column for each cell")
    matrix = np.array(rows)
    for broken, rule in (
        (np.abs(matrix) > 1 + _ROUNDING, "have entries between -1 and 1"),
        (np.eye(len(rows), dtype=bool) & (np.abs(matrix - 1) > _ROUNDING), "have 1 on its diagonal"),
        (np.abs(matrix - matrix.T) > _ROUNDING, "be symmetric"),
    ):
        if broken.any():
            i, j = np.argwhere(broken)[0]
            raise InputError(f"correlation must {rule}, but row {i + 1}, column {j + 1} is {matrix[i, j]:g}")
    if (smallest := np.linalg.eigvalsh(matrix)[0]) < -_ROUNDING * len(rows):
        raise InputError(
            f"correlation is not positive semi-definite (its smallest eigenvalue is {smallest:.3g}), so no cells can "
            "have all these correlations at once; move the entries that contradict each other towards 0"
        )
    return tuple(tuple(row) for row in matrix.tolist())
