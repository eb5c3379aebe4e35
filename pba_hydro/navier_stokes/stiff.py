"""The stiff part of a step: the whole linear dynamics about a uniform state, mode by mode.

Any stiff part leaves the scheme's order intact, so neither its shells nor derivatives need it to be exact.

Within a step the velocity is scaled by s/s(middle), where s is the growing mean free path. That makes
pressure and viscosity grow alike, as s², so their balance at short wavelengths holds throughout the step.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from pba_hydro.harness.barrier import kept
from pba_hydro.navier_stokes.equations import Equations, Modes
from pba_hydro.navier_stokes.shells import Blocks, Shells, table_of
from pba_hydro.problem.box import stretch_rate
from pba_hydro.spectral.transforms import times
from pba_hydro.stepping.phi import Matrices
from pba_hydro.theory.dispersion import real_dispersion_matrix, shear_rate


class ScaledStep:
    """Between modes and the variables that the scheme steps: `Blocks` with a scaled velocity.

    The step has the size `h`, begins at the modes `start`, and x is a fraction of it. s grows at `rate`.
    """

    def __init__(self, shells: Shells, rate: Array, h: Array, start: Modes) -> None:
        self._shells, self._rate, self._h = shells, rate, h
        self._start = kept(times(self._scale(0.0, start), start))

    def modes_at(self, x: Array | float, change: Blocks) -> Modes:
        return times(1 / self._scale(x, self._start), self._start + self._shells.join(change))

    def slope_at(self, x: Array, modes: Modes, rates: Modes) -> Blocks:
        """From the modes there, and their ∂τ."""
        growth_of_scale = times(self._rate * _is_velocity(modes), modes)
        return self._shells.split(kept(times(self._scale(x, modes), rates + growth_of_scale)))

    def at_edge(self, slope: Blocks) -> Blocks:
        """An unscaled slope at the start into the step, or the step's slope at its end out of it."""
        scale = self._scale(0.0, slope.longitudinal)
        return Blocks(times(scale, slope.longitudinal), times(scale[1:2], slope.transverse))

    def _scale(self, x: Array | float, like: Array) -> Array:
        return jnp.exp(self._rate * self._h * (x - 0.5) * _is_velocity(like))


def _is_velocity(modes: Array) -> np.ndarray:
    """All fields but the first and the last, shaped to multiply `modes`."""
    return np.pad(np.ones(len(modes) - 2, bool), 1).reshape(-1, *[1] * (modes.ndim - 1))


def stiff_table(
    equations: Equations, shells: Shells, diffusivity: Array, temperature: Array, tau: Array
) -> Matrices:
    """L about the uniform state with this √Θ/N and Θ, for a step whose middle is `tau`."""
    equations, diffusivity, temperature, tau = jax.lax.stop_gradient(
        (equations, diffusivity, temperature, tau)
    )
    gas = equations.gas
    # A uniform state is the cooling state in other units of length, time and velocity.
    thermal_speed = jnp.sqrt(temperature)
    density = thermal_speed / diffusivity
    k = shells.wavenumber * equations.stretch(tau) / density
    is_velocity = np.array([False, True, False])
    units = jnp.where(is_velocity, thermal_speed, 1)
    M = jnp.moveaxis(real_dispersion_matrix(gas, k), 0, -1) * (units[:, None] / units[None, :])[..., None]
    rate = density * thermal_speed
    scaling = stretch_rate(gas, equations.grid.box)
    longitudinal = rate * M + scaling * np.diag(is_velocity)[..., None]
    return table_of(longitudinal, rate * shear_rate(gas, k) + scaling)
