"""The second route to capital: simulated years."""
