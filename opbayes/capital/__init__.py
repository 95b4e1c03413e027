"""Next year's loss with parameter uncertainty, for a cell and for the bank."""

from opbayes.capital.settings import CapitalSettings

__all__ = ["CapitalSettings"]
