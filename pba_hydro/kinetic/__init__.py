"""The Boltzmann equation by Hermite moments, and `solve_kinetic`."""
