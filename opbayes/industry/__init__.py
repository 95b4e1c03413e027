"""Priors from industry data. They never see the bank's own losses."""
