"""The homogeneous cooling state, and the map between physical and rescaled time."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from dsmc.harness.arguments import as_floats
from pba_hydro.theory.gas import Gas
from pba_hydro.theory.guards import expm1_ratio, log1p_ratio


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

    def density(self, tau: ArrayLike) -> Array:
        """n = exp(−2 p xi_n τ)."""
        return jnp.exp(-self._density_rate * as_floats("tau", tau))

    def temperature(self, tau: ArrayLike) -> Array:
        """T = exp(−2 p xi_T τ)."""
        return jnp.exp(-self._temperature_rate * as_floats("tau", tau))

    def time(self, tau: ArrayLike) -> Array:
        """Physical time t = (exp(aτ) − 1)/a, with a = p (2 xi_n + xi_T)."""
        return _time(self._clock_rate, as_floats("tau", tau))

    def tau(self, t: ArrayLike) -> Array:
        """Rescaled time at the physical time `t`: the inverse of `time`."""
        return _tau(self._clock_rate, as_floats("t", t))

    @property
    def _clock_rate(self) -> Array:
        return self._density_rate + self._temperature_rate / 2


@jax.jit
def cooling(gas: Gas) -> Cooling:
    """The cooling state of `gas`: its decay exponents, density, temperature and clock."""
    xi_n, xi_T = gas.coefficients.xi_n, gas.coefficients.xi_T
    gamma_n = xi_n / (xi_n + xi_T / 2)
    return Cooling(gamma_n, 1 - gamma_n, 2 * gas.p * xi_n, 2 * gas.p * xi_T)


@jax.jit
def _time(rate: Array, tau: Array) -> Array:
    return tau * expm1_ratio(rate * tau)


@jax.jit
def _tau(rate: Array, t: Array) -> Array:
    return t * log1p_ratio(rate * t)
