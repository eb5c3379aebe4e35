"""The coefficients of the hydrodynamic equations, from the collision rule."""
