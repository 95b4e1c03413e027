"""Compile a PyMC model once, swap its data, and run NUTS. PyMC is imported only when a model is built."""
