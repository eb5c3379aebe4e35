"""The homogeneous cooling state, and the map between physical and rescaled time."""

import equinox as eqx
from jaxtyping import Array, ArrayLike

from pba_hydro.harness.arguments import as_floats
from pba_hydro.harness.arrays import array_module
from pba_hydro.theory.gas import Gas
from pba_hydro.theory.guards import expm1_ratio, log1p_ratio
from pba_hydro.theory.plain import compiled_if_traced
from pba_hydro.theory.printing import described


class Cooling(eqx.Module):
    """The uniform gas that starts from n = T = 1, with dτ = n √T dt.

    Attributes:
        gamma_n, gamma_v: exponents of the late decay of density and thermal speed, n ∝ t^(−gamma_n).
            At p = 0 nothing decays, and they are the limits for small p.
    """

    gamma_n: Array
    gamma_v: Array
    _density_rate: Array
    _temperature_rate: Array
    _clock_rate: Array

    def __repr__(self) -> str:
        return described("Cooling", {"gamma_n": self.gamma_n, "gamma_v": self.gamma_v})

    def density(self, tau: ArrayLike) -> Array:
        """n = exp(−2 p xi_n τ)."""
        return _decay(self._density_rate, as_floats("tau", tau))

    def temperature(self, tau: ArrayLike) -> Array:
        """T = exp(−2 p xi_T τ)."""
        return _decay(self._temperature_rate, as_floats("tau", tau))

    def time(self, tau: ArrayLike) -> Array:
        """Physical time t = (exp(aτ) − 1)/a, with a = p (2 xi_n + xi_T)."""
        return _time(self._clock_rate, as_floats("tau", tau))

    def tau(self, t: ArrayLike) -> Array:
        """Rescaled time at the physical time `t`: the inverse of `time`."""
        return _tau(self._clock_rate, as_floats("t", t))


@compiled_if_traced
def cooling(gas: Gas) -> Cooling:
    """The cooling state of `gas`: its decay exponents, density, temperature and clock."""
    xi_n, xi_T = gas.coefficients.xi_n, gas.coefficients.xi_T
    gamma_n = xi_n / (xi_n + xi_T / 2)
    return Cooling(gamma_n, 1 - gamma_n, 2 * gas.p * xi_n, 2 * gas.p * xi_T, gas.p * (2 * xi_n + xi_T))


@compiled_if_traced
def _decay(rate: Array, tau: Array) -> Array:
    return array_module(rate, tau).exp(-rate * tau)


@compiled_if_traced
def _time(rate: Array, tau: Array) -> Array:
    return tau * expm1_ratio(rate * tau)


@compiled_if_traced
def _tau(rate: Array, t: Array) -> Array:
    return t * log1p_ratio(rate * t)
