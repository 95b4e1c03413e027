"""From typed columns to loss events, volumes, industry data and opinions."""

from opbayes.registers.register import Register, read_register

__all__ = ["Register", "read_register"]
