"""Next year's loss with parameter uncertainty, for a cell and for the bank."""

from opbayes.capital.annual import AnnualLoss, ValueAtRisk
from opbayes.capital.cover.terms import Insurance
from opbayes.capital.settings import CapitalSettings
from opbayes.capital.simulation.simulator import SimulatedVaR
from opbayes.capital.summary import CellCapital, summarise
from opbayes.capital.totals.total import TotalCapital, total

__all__ = [
    "AnnualLoss",
    "CapitalSettings",
    "CellCapital",
    "Insurance",
    "SimulatedVaR",
    "TotalCapital",
    "ValueAtRisk",
    "summarise",
    "total",
]
