"""What changed between two banks: their inputs, and each cell's VaR by cause."""

from opbayes.analysis.changes.banks import BankComparison, compare, useful_workers_for

__all__ = ["BankComparison", "compare", "useful_workers_for"]
