"""The `opbayes` command."""

from opbayes.cli.commands import main

__all__ = ["main"]
