"""A cap on one loss, and insurance."""
