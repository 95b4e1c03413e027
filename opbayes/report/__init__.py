"""The HTML report, and its plots for matplotlib in `opbayes.report.plots`."""

from opbayes.report.page import render

__all__ = ["render"]
