"""The homogeneous cooling state, and the map between physical and rescaled time."""

import functools
from typing import Any, NamedTuple

import equinox as eqx
from jaxtyping import Array, ArrayLike

from pba_hydro.harness.arguments import as_floats
from pba_hydro.harness.arrays import array_module
from pba_hydro.theory.gas import Gas
from pba_hydro.theory.guards import expm1_ratio, log1p_ratio
from pba_hydro.theory.plain import compiled_if_traced
from pba_hydro.theory.printing import described


class CoolingLaw(NamedTuple):
    """The formulas of `Cooling`, for NumPy or JAX numbers. A stored result needs no `Gas` to use them."""

    p: Any
    xi_n: Any
    xi_T: Any

    def density(self, tau: Any) -> Any:
        return array_module(self, tau).exp(-2 * self.p * self.xi_n * tau)

    def temperature(self, tau: Any) -> Any:
        return array_module(self, tau).exp(-2 * self.p * self.xi_T * tau)

    def time(self, tau: Any) -> Any:
        return tau * expm1_ratio(self.p * (2 * self.xi_n + self.xi_T) * tau)

    def tau(self, t: Any) -> Any:
        return t * log1p_ratio(self.p * (2 * self.xi_n + self.xi_T) * t)


class Cooling(eqx.Module):
    """The uniform gas that starts from n = T = 1, with dτ = n √T dt.

    Attributes:
        gamma_n, gamma_v: exponents of the late decay of density and thermal speed, n ∝ t^(−gamma_n).
            At p = 0 nothing decays, and they are the limits for small p.
    """

    gamma_n: Array
    gamma_v: Array
    _law: CoolingLaw

    def __repr__(self) -> str:
        return described("Cooling", {"gamma_n": self.gamma_n, "gamma_v": self.gamma_v})

    def density(self, tau: ArrayLike) -> Array:
        """n = exp(−2 p xi_n τ)."""
        return _evaluate("density", self._law, as_floats("tau", tau))

    def temperature(self, tau: ArrayLike) -> Array:
        """T = exp(−2 p xi_T τ)."""
        return _evaluate("temperature", self._law, as_floats("tau", tau))

    def time(self, tau: ArrayLike) -> Array:
        """Physical time t = (exp(aτ) − 1)/a, with a = p (2 xi_n + xi_T)."""
        return _evaluate("time", self._law, as_floats("tau", tau))

    def tau(self, t: ArrayLike) -> Array:
        """Rescaled time at the physical time `t`: the inverse of `time`."""
        return _evaluate("tau", self._law, as_floats("t", t))


@compiled_if_traced
def cooling(gas: Gas) -> Cooling:
    """The cooling state of `gas`: its decay exponents, density, temperature and clock."""
    xi_n, xi_T = gas.coefficients.xi_n, gas.coefficients.xi_T
    gamma_n = xi_n / (xi_n + xi_T / 2)
    return Cooling(gamma_n, 1 - gamma_n, CoolingLaw(gas.p, xi_n, xi_T))


@functools.partial(compiled_if_traced, static_argnums=(0,))
def _evaluate(formula: str, law: CoolingLaw, when: Array) -> Array:
    return getattr(law, formula)(when)
