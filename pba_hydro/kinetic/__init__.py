"""The Boltzmann equation by Hermite moments, on the grid and step control of `spectral`."""
