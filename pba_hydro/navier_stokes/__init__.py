"""The hydrodynamic equations, their stiff part, and `solve`."""
