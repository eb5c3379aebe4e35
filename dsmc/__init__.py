"""Direct simulation Monte Carlo of probabilistic ballistic annihilation."""

from dsmc.uniform.engine import homogeneous
from dsmc.uniform.result import HomogeneousRun

__all__ = ["HomogeneousRun", "homogeneous"]
