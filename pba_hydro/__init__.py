"""Direct simulation Monte Carlo of probabilistic ballistic annihilation."""

from dsmc.harness.runtime import configure_jax

configure_jax()
