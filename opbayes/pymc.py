"""Distributions for your own PyMC models. Importing this module imports PyMC."""

from opbayes.sampling.gig import GIG

__all__ = ["GIG"]
