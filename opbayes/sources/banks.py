"""Industry data as the user gives it, sorted by bank."""

from collections.abc import Iterable, Mapping

import numpy as np
from numpy.typing import ArrayLike, NDArray

from opbayes.domains import Array, positive_array
from opbayes.errors import InputError

LossesByBank = ArrayLike | Iterable[ArrayLike] | Mapping[str, ArrayLike]


def bank_sums(codes: NDArray[np.intp], values: Array, banks: int = 0) -> Array:
    return np.bincount(codes, values, banks).astype(np.float64)


def require_one_each(name: str, found: int, expected: int) -> None:
    if found != expected:
        raise InputError(f"{name} has {found} entries for {expected} observations; give one for each")


def bank_codes(banks: ArrayLike, size: int) -> NDArray[np.intp]:
    index: dict[str, int] = {}
    codes = np.array([index.setdefault(str(bank), len(index)) for bank in np.ravel(banks).tolist()], dtype=np.intp)
    require_one_each("banks", codes.size, size)
    if missing := [index[text] for text in ("", "None", "nan", "<NA>") if text in index]:
        entry = np.isin(codes, missing).argmax() + 1
        raise InputError(f"entry {entry} of banks is missing; name its bank or remove the observation")
    return codes


def losses_by_bank(losses: LossesByBank, banks: ArrayLike | None) -> tuple[Array, NDArray[np.intp], int]:
    """All losses, the index of each one's bank, and the number of banks."""
    if banks is not None:
        amounts = positive_array("losses", losses)
        codes = bank_codes(banks, amounts.size)
        return amounts, codes, int(codes.max(initial=-1)) + 1
    groups = list(losses.values() if isinstance(losses, Mapping) else losses if isinstance(losses, Iterable) else [0])
    if any(np.ndim(group) == 0 for group in groups):
        raise InputError("losses must hold a list for each bank; for one flat list, give each loss's bank in `banks`")
    arrays = [positive_array(f"the losses of bank {number}", group) for number, group in enumerate(groups, 1)]
    codes = np.repeat(np.arange(len(arrays)), [array.size for array in arrays])
    return np.concatenate([np.empty(0), *arrays]), codes, len(arrays)
