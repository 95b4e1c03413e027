"""From typed columns to loss events, volumes, industry data and opinions."""

from opbayes.registers.ledger import read_register
from opbayes.registers.register import Register

__all__ = ["Register", "read_register"]
