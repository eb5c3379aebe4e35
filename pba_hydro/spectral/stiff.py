"""The stiff part of a step: the whole linear dynamics about a uniform state, mode by mode.

It acts on (ln N, i k·w, ln Θ) through a real 3×3 matrix and on the transverse velocity through a number.
Both depend on |k| alone, so they are tabulated on shells of |k| and not computed for every mode. Any
stiff part leaves the scheme's order intact, so neither the shells nor derivatives need it to be exact.

A table holds each shell's matrix, and then the shells' numbers, three at a time as diagonal matrices.
"""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float, Int

from pba_hydro.problem.box import stretch_rate
from pba_hydro.problem.fields import stack, unstack
from pba_hydro.spectral.equations import Equations, Modes
from pba_hydro.spectral.phi import Matrices
from pba_hydro.spectral.transforms import Grid, times, times_i
from pba_hydro.theory.dispersion import real_dispersion_matrix, shear_rate

_FEWEST_SHELLS, _MOST_SHELLS = 36, 288


class Blocks(NamedTuple):
    """Modes, in the basis in which the stiff part falls into two blocks."""

    longitudinal: Complex[Array, "3 *modes"]
    transverse: Complex[Array, "component *modes"]


class Shells(eqx.Module):
    """The modes, grouped by |k| in shells of equal logarithmic width. Shell 0 is the mean."""

    wavenumber: Float[Array, " shell"]  # of each shell's longest wave, so that sparse shells are exact
    places: Int[Array, "4 *modes"]  # in a flat table: the three rows of a mode's matrix, and its number
    mirror: Float[Array, "axis *modes"]  # the reflection along this vector turns k onto the first axis
    excess: Float[Array, "*modes"]  # the first component of the reflected k, over the shell's |k|

    def __init__(self, grid: Grid) -> None:
        grid = jax.lax.stop_gradient(grid)
        count = shell_count(grid)
        k = jnp.sqrt(grid.wavenumber_squared)
        lowest = 2 * jnp.pi / grid.box.lengths.max()
        width = jnp.log(grid.highest_wavenumber / lowest + 1) / (count - 2)
        k = jnp.where(grid.is_mean, lowest, k)
        index = jnp.where(grid.is_mean, 0, 1 + jnp.round(jnp.log(k / lowest) / width)).astype(jnp.int32)
        longest = jnp.full(count, grid.highest_wavenumber + lowest).at[index].min(k)
        self.wavenumber = longest * (np.arange(count) > 0)
        size = count + count // 3
        number = 4 * size * jax.lax.rem(index, np.int32(3)) + count + jax.lax.div(index, np.int32(3))
        self.places = jnp.stack([index, index + 3 * size, index + 6 * size, number])

        sign = np.where(grid.mode_numbers[0] < 0, -1, 1).astype(k.dtype)
        first, *others = grid.wavevector
        normal = [first + sign * k, *others]
        length = jnp.sqrt(sum(part**2 for part in normal) / 2)
        self.mirror = jnp.stack([part / length for part in normal])
        self.excess = -sign * k / longest[index]

    def split(self, modes: Modes | Sequence[Array]) -> Blocks:
        rho, w, theta = unstack(modes)
        parallel, *transverse = self._reflected(w)
        return Blocks(jnp.stack([rho, times_i(times(self.excess, parallel)), theta]), jnp.stack(transverse))

    def join(self, blocks: Blocks) -> Modes:
        rho, divergence, theta = blocks.longitudinal
        parallel = times_i(times(-1 / self.excess, divergence))
        return stack(rho, self._reflected([parallel, *blocks.transverse]), theta)

    def apply(self, matrices: Float[Array, "term 3 3 shell"], vectors: Blocks, terms: Any = None) -> Blocks:
        # Flat look-ups, a column at a time: XLA fuses these, where it would transpose a block look-up.
        flat, size = matrices.ravel(), matrices.shape[-1]
        rows, number = self.places[:3], self.places[3:]
        longitudinal, transverse = [], []
        for term in terms or range(len(matrices)):
            for j in range(3):
                column = _look_up(flat, rows + (9 * term + j) * size)
                longitudinal.append(times(column, vectors.longitudinal[term, j : j + 1]))
            transverse.append(times(_look_up(flat, number + 9 * term * size), vectors.transverse[term]))
        return Blocks(functools.reduce(jnp.add, longitudinal), functools.reduce(jnp.add, transverse))

    def _reflected(self, w: Any) -> list[Array]:
        along = functools.reduce(jnp.add, map(times, self.mirror, w))
        return [w[i] - times(self.mirror[i], along) if i < len(self.mirror) else w[i] for i in range(len(w))]


def shell_count(grid: Grid) -> int:
    return min(max(3 * (max(grid.box.shape) // 2), _FEWEST_SHELLS), _MOST_SHELLS)


def _look_up(flat: Array, places: Array) -> Array:
    numbers = jax.lax.GatherDimensionNumbers(offset_dims=(), collapsed_slice_dims=(0,), start_index_map=(0,))
    return jax.lax.gather(flat, places[..., None], numbers, (1,), mode="promise_in_bounds")


def stiff_table(
    equations: Equations, shells: Shells, diffusivity: Array, temperature: Array, tau: Array, step: Array
) -> Matrices:
    """Z = h·L about the uniform state with this √Θ/N and Θ, for a velocity that is scaled by s/s(`tau`).

    That scaling makes pressure and viscosity grow alike, as s², so their balance at short wavelengths
    holds throughout a step.
    """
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
    duration = step * density * thermal_speed
    scaling = step * stretch_rate(gas, equations.grid.box)
    longitudinal = duration * M + scaling * np.diag(is_velocity)[..., None]
    transverse = (duration * shear_rate(gas, k) + scaling).reshape(-1, 3).T
    return jnp.concatenate([longitudinal, np.eye(3, dtype=bool)[..., None] * transverse[None]], -1)
