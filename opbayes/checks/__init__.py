"""Checks that hold one route against another. Each takes a model and returns a record."""
