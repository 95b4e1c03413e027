"""One description of each chart, from its part of the results. `draw_svg` and `draw_matplotlib` draw them."""

from opbayes.report.charts.capital import exceedance
from opbayes.report.charts.checks import calibration, chain_ranks, density, ecdf_difference
from opbayes.report.charts.criticism import backtest, qq
from opbayes.report.charts.posterior import estimators, sources

__all__ = [
    "backtest",
    "calibration",
    "chain_ranks",
    "density",
    "ecdf_difference",
    "estimators",
    "exceedance",
    "qq",
    "sources",
]
