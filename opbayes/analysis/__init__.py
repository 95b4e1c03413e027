"""Runs fit and validate over the cells of a bank."""
