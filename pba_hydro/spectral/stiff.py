"""The stiff part of a step: the whole linear dynamics about a uniform state, mode by mode.

It acts on (ln N, i k·w, ln Θ) through a real 3×3 matrix and on the transverse velocity through a number.
Both depend on |k| alone, so they are tabulated on shells of |k| and not computed for every mode. Any
stiff part leaves the scheme's order intact, so neither the shells nor derivatives need it to be exact.
"""

import functools
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from pba_hydro.problem.box import stretch_rate
from pba_hydro.problem.fields import stack, unstack
from pba_hydro.spectral.equations import Background, Equations, Modes
from pba_hydro.spectral.phi import phi_functions
from pba_hydro.spectral.scheme import Blocks
from pba_hydro.spectral.transforms import Grid, times, times_i
from pba_hydro.theory.dispersion import real_dispersion_matrix, shear_rate

_FRACTIONS = (0.25, 0.5, 1.0)


class Shells(eqx.Module):
    """The modes, grouped by |k| in shells of equal logarithmic width. Shell 0 is the mean."""

    wavenumber: Float[Array, " shell"]  # of each shell's longest wave, so that sparse shells are exact
    index: Int[Array, "*modes"]
    direction: Float[Array, "axis *modes"]
    excess: Float[Array, "*modes"]  # |k| over its shell's

    def __init__(self, grid: Grid) -> None:
        grid = jax.lax.stop_gradient(grid)
        count = min(max(2 * max(grid.box.shape), 32), 512)
        k = jnp.sqrt(grid.wavenumber_squared)
        lowest = 2 * jnp.pi / grid.box.lengths.max()
        width = jnp.log(k.max() / lowest + 1) / (count - 2)
        k = jnp.where(grid.is_mean, lowest, k)
        self.index = jnp.where(grid.is_mean, 0, 1 + jnp.round(jnp.log(k / lowest) / width)).astype(jnp.int32)
        longest = jnp.full(count, k.max()).at[self.index].min(k)
        self.wavenumber = longest.at[0].set(0)
        self.direction = jnp.stack([k_axis / k for k_axis in grid.wavevector])
        self.excess = k / longest[self.index]

    def split(self, modes: Modes | list[Array]) -> Blocks:
        """The longitudinal and the transverse block."""
        rho, w, theta = unstack(modes)
        parallel = functools.reduce(jnp.add, map(times, self.direction, w))
        longitudinal = [rho, times_i(times(self.excess, parallel)), theta]
        return [jnp.stack(longitudinal), jnp.stack(self._plus_parallel(w, -parallel))]

    def join(self, blocks: Blocks) -> Modes:
        (rho, divergence, theta), transverse = blocks
        parallel = -times_i(times(1 / self.excess, divergence))
        return stack(rho, self._plus_parallel(transverse, parallel), theta)

    def _plus_parallel(self, w: Any, parallel: Array) -> list[Array]:
        axes = len(self.direction)
        return [w[i] + times(self.direction[i], parallel) if i < axes else w[i] for i in range(len(w))]


class TabulatedBlock(eqx.Module):
    """A small matrix Z for each shell, and its φ functions. A 1×1 matrix acts on every row."""

    index: Int[Array, "*modes"]
    Z: Float[Array, "n n shell"]
    phis: tuple[Float[Array, "order n n shell"], ...]

    def times(self, vector: Array) -> Array:
        return self._apply(self.Z, vector)

    def phi(self, order: int, fraction: float, vector: Array) -> Array:
        return self._apply(self.phis[_FRACTIONS.index(fraction)][order - 1], vector)

    def _apply(self, table: Array, vector: Array) -> Array:
        # Flat look-ups, a column at a time: XLA fuses these, where it would transpose a block look-up.
        n, _, shells = table.shape
        rows = shells * np.arange(n, dtype=np.int32).reshape(n, *[1] * self.index.ndim) + self.index[None]
        columns = (
            table[:, j].ravel().at[rows].get(mode="promise_in_bounds", wrap_negative_indices=False)
            for j in range(n)
        )
        return functools.reduce(
            jnp.add, (times(column, vector[j][None] if n > 1 else vector) for j, column in enumerate(columns))
        )


def stiff_blocks(
    equations: Equations, shells: Shells, background: Background, tau: Array, step: Array
) -> list[TabulatedBlock]:
    """Z = h·L, for a velocity that is scaled by s/s(`tau`).

    That scaling makes pressure and viscosity grow alike, as s², so their balance at short wavelengths
    holds throughout a step.
    """
    equations, tau, step = jax.lax.stop_gradient((equations, tau, step))
    gas = equations.gas
    # A uniform state is the cooling state in other units of length, time and velocity.
    thermal_speed = jnp.sqrt(background.temperature)
    density = thermal_speed / background.diffusivity
    k = shells.wavenumber * equations.stretch(tau) / density
    units = jnp.array([1, thermal_speed, 1])
    M = jnp.moveaxis(real_dispersion_matrix(gas, k), 0, -1) * (units[:, None] / units[None, :])[..., None]
    duration = step * density * thermal_speed
    scaling = step * stretch_rate(gas, equations.grid.box)
    longitudinal = (duration * M).at[1, 1].add(scaling)
    transverse = (duration * shear_rate(gas, k) + scaling)[None, None]
    return [TabulatedBlock(shells.index, Z, phi_functions(Z)) for Z in (longitudinal, transverse)]
