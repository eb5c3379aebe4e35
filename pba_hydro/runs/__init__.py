"""The engines on the one driver, and sweeps."""
