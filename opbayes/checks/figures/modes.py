"""A printed mode must be where the density is highest."""

from collections.abc import Callable

import numpy as np

from opbayes.audit import Held
from opbayes.checks.figures.printed import Printed
from opbayes.domains import Array

_LADDER = np.geomspace(1e-3, 1, 19)
_ELSEWHERE = np.linspace(-4.5, 4.5, 37)
_LEAST_GAIN = 2e-6  # in the log density; a quadrature's marginals are accurate to a tenth of it


def hold_mode(
    printed: Printed, mode: float, log_density: Callable[[Array], Array], scale: float, check: str, note: str = ""
) -> Held:
    """A mode at the edge of the mass is held only against its neighbours, since two edges can both be infinite."""
    (low, high), others = printed.law.support(), printed.law.from_score(_ELSEWHERE)
    width = min(scale, printed.scale(np.inf))
    if not low <= mode <= high:
        return printed.held("mode", check, 0, f"the mode of {printed.name} is printed as {mode:.7g}, outside its range")
    beside = mode + width * np.append(-_LADDER, _LADDER)
    x = np.concatenate([[mode], beside, others if others[0] < mode < others[-1] else []])
    x = x[(x > low) & (x < high) & ((np.abs(x) > 1e-140) | (low < 0))]
    close = np.abs(x - mode) <= 1.01 * _LADDER[0] * width
    if close.all() or not close.any():
        return printed.beyond("mode", "it rests on values beyond floating point")
    logs = log_density(x)
    gains = logs - logs[close].max()
    least = _LEAST_GAIN + 1e-13 * abs(logs[close].max())
    problem = printed.mismatch("mode", mode, x[np.argmax(gains)], scale) if gains.max() > least else None
    # A wrong mode shows from where the density has fallen by that much, on either side.
    level = np.abs(x - mode)[gains >= -2 * least].max(initial=0)
    if level > width / 2 and not problem:
        return printed.beyond("mode", "the density is flat around it")
    return printed.held("mode", check, 2 * max(level, _LADDER[0] * width) / scale, problem, note)
