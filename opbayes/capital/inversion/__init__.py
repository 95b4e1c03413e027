"""The law of an annual loss, by Fourier inversion of its transform."""
