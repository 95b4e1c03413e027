"""Saving, opening and exporting results."""
