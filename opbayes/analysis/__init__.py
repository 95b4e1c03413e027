"""Runs fit and validate over the cells of a bank, and returns the results record."""

from opbayes.analysis.bank import Bank, BankCell
from opbayes.analysis.results import Results
from opbayes.analysis.run import fit, validate

__all__ = ["Bank", "BankCell", "Results", "fit", "validate"]
