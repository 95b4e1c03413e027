"""The self-contained page of a comparison."""

from opbayes.analysis.changes import BankComparison
from opbayes.report import changes, waterfall
from opbayes.report.page import environment


def render_comparison(comparison: BankComparison) -> str:
    """One HTML page that loads nothing and runs no script."""
    page = environment().get_template("comparison.html")
    return page.render(comparison=comparison, changes=changes, waterfall=waterfall) + "\n"
