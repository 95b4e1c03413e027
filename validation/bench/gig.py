"""GIG quantiles and draws against SciPy, on the paper's frequency posterior."""

from typing import Any

import numpy as np
from scipy import stats

import opbayes as ob
from validation.bench.rows import Row, best_time, best_times, require

NU, OMEGA, PHI = 8.407436138, 21.81487222, 2.8
PEER = "`scipy.stats.geninvgauss`"


def _ours() -> ob.GIG:
    return ob.GIG(nu=NU, omega=OMEGA, phi=PHI)


def _scipy() -> Any:
    return stats.geninvgauss(NU + 1, 2 * np.sqrt(OMEGA * PHI), scale=np.sqrt(PHI / OMEGA))


def _draw(law: Any) -> Any:
    return law.rvs(10**6, np.random.default_rng(0))


def rows() -> list[Row]:
    levels = (np.arange(1000) + 0.5) / 1000
    require(np.allclose(_ours().ppf(levels), _scipy().ppf(levels), rtol=1e-7), "GIG quantiles")
    for make in (_ours, _scipy):
        require(stats.kstest(_draw(make()), _ours().cdf).pvalue > 1e-4, "GIG draws")
    return [
        Row(
            "1,000 GIG quantiles, construction included",
            PEER,
            best_time(lambda: _ours().ppf(levels), 30),
            best_time(lambda: _scipy().ppf(levels), 3),
            1000,
        ),
        Row(
            "A million GIG draws",
            PEER,
            *best_times(lambda: _draw(_ours()), lambda: _draw(_scipy()), 20),
            2,
        ),
    ]
