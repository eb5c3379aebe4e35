"""Direct simulation Monte Carlo of probabilistic ballistic annihilation."""

from dsmc.cooling.driver import homogeneous
from dsmc.cooling.result import HomogeneousRun
from dsmc.harness.runtime import configure_jax

__all__ = ["HomogeneousRun", "homogeneous"]

configure_jax()
