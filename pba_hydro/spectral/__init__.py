"""The nonlinear equations on a periodic grid, as pure JAX functions."""
