"""Realistic faults, planted one at a time, and the checks that catch each: `python -m validation.faults`."""
