"""The annual loss under insurance with an annual limit, which needs simulation."""
