"""Direct simulation Monte Carlo of probabilistic ballistic annihilation."""

from dsmc.harness.runtime import configure_jax
from dsmc.uniform.driver import homogeneous
from dsmc.uniform.result import HomogeneousRun

__all__ = ["HomogeneousRun", "homogeneous"]

configure_jax()
