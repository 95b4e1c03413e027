"""One description of each chart, from its part of the results. `draw_svg` and `draw_matplotlib` draw them."""

from opbayes.report.charts.capital import exceedance, past_years
from opbayes.report.charts.checks import calibration, chain_ranks, density, ecdf_difference
from opbayes.report.charts.criticism import backtest, qq
from opbayes.report.charts.posterior import estimators, peers, sources
from opbayes.report.charts.study import candidates, mean_excess, tail_index

__all__ = [
    "backtest",
    "calibration",
    "candidates",
    "chain_ranks",
    "density",
    "ecdf_difference",
    "estimators",
    "exceedance",
    "mean_excess",
    "past_years",
    "peers",
    "qq",
    "sources",
    "tail_index",
]
