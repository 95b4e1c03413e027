"""One statement as it was given, against each place from which it is read back."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from opbayes.audit import Held
from opbayes.covered import Covered

CHECK = "read-back"
TOLERANCE = 1e-6
TWIN, MODEL, RESULTS = "the twin", "the model", "the results"


def read_back(
    key: str,
    figure: str,
    given: ArrayLike,
    places: Mapping[str, ArrayLike | None],
    *,
    what: str = "",
    error: ArrayLike = 0,
    tolerance: float = TOLERANCE,
) -> Held:
    """`what` names it in a message. `error` is allowed beyond the relative `tolerance`. None is no value."""
    wanted, what, problem = np.array(given, dtype=float, ndmin=1), what or figure[0].lower() + figure[1:], None
    for place, value in places.items():
        if value is None or problem:
            continue
        if (found := np.array(value, dtype=float, ndmin=1)).shape != wanted.shape:
            problem = f"{what}: {wanted.size:,} were given, but there are {found.size:,} in {place}"
        elif not (same := np.isclose(found, wanted, rtol=tolerance, atol=error)).all():
            index = int(np.argmin(same))
            entry = f", entry {index + 1}" if wanted.size > 1 else ""
            problem = f"{what}{entry}: {wanted[index]:.8g} by the inputs, but {found[index]:.8g} in {place}"
    return Held(Covered(key, figure, CHECK, tolerance), problem)
