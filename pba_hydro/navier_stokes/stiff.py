"""The stiff part of a step: the whole linear dynamics about a uniform state, mode by mode.

It acts on (ln N, i k·w, ln Θ) through a real 3×3 matrix and on the transverse velocity through a number.
Both depend on |k| alone, so they are tabulated on shells of |k| and not computed for every mode. Any
stiff part leaves the scheme's order intact, so neither the shells nor derivatives need it to be exact.

A table holds each shell's matrix, and then the shells' numbers, three at a time as diagonal matrices.
"""

import functools
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float, Int

from pba_hydro.harness.arrays import is_traced
from pba_hydro.harness.barrier import kept
from pba_hydro.harness.compiling import compiled
from pba_hydro.navier_stokes.equations import Equations, Modes
from pba_hydro.problem.box import stretch_rate
from pba_hydro.problem.fields import stack
from pba_hydro.spectral.transforms import Grid, times, times_i
from pba_hydro.stepping.phi import Matrices
from pba_hydro.theory.dispersion import real_dispersion_matrix, shear_rate

_FEWEST_SHELLS, _MOST_SHELLS = 36, 288


class Blocks(NamedTuple):
    """Modes, in the basis in which the stiff part falls into two blocks."""

    longitudinal: Complex[Array, "3 *modes"]
    transverse: Complex[Array, "component *modes"]


class Shells(eqx.Module):
    """The modes, grouped by |k| in shells of equal logarithmic width. Shell 0 is the mean."""

    wavenumber: Float[Array, " shell"]  # of each shell's longest wave, so that sparse shells are exact
    rows: Int[Array, "3 *modes 1"]  # where a flattened column of a table holds each mode's matrix
    number: Int[Array, "1 *modes 1"]  # where a flattened table holds each mode's number
    mirror: Float[Array, "axis *modes"]  # the reflection along this vector turns k onto the first axis
    excess: Float[Array, "*modes"]  # the first component of the reflected k, over the shell's |k|

    def split(self, modes: Modes) -> Blocks:
        rho, *w, theta = jnp.unstack(modes)
        parallel, *transverse = self._reflected(w)
        return Blocks(jnp.stack([rho, times_i(times(self.excess, parallel)), theta]), jnp.stack(transverse))

    def join(self, blocks: Blocks) -> Modes:
        rho, divergence, theta = jnp.unstack(blocks.longitudinal)
        parallel = times_i(times(-1 / self.excess, divergence))
        return stack(rho, self._reflected([parallel, *jnp.unstack(blocks.transverse)]), theta)

    def apply(self, matrices: Float[Array, "term 3 3 shell"], vectors: Blocks) -> Blocks:
        # Flat look-ups, a column at a time and all at the same places: XLA makes one quick loop of these.
        columns = kept(matrices.swapaxes(1, 2).reshape(len(matrices), 3, -1))
        longitudinal, transverse = [], []
        for term, (entries, others) in enumerate(zip(*map(jnp.unstack, vectors), strict=True)):
            for j, entry in enumerate(jnp.split(entries, 3)):
                longitudinal.append(times(_look_up(columns[term, j], self.rows), entry))
            transverse.append(times(_look_up(columns[term], self.number), others))
        return Blocks(functools.reduce(jnp.add, longitudinal), functools.reduce(jnp.add, transverse))

    def _reflected(self, w: Any) -> list[Array]:
        along = functools.reduce(jnp.add, map(times, self.mirror, w))
        return [w[i] - times(self.mirror[i], along) if i < len(self.mirror) else w[i] for i in range(len(w))]


def shells_of(grid: Grid) -> Shells:
    """In NumPy unless the lengths are traced, so that there is less to compile."""
    return _traced_shells(grid) if is_traced(grid) else jax.device_put(_shells(grid, np))


@compiled
def _traced_shells(grid: Grid) -> Shells:
    return _shells(jax.lax.stop_gradient(grid), jnp)


def _shells(grid: Grid, xp: Any) -> Shells:
    count = min(max(3 * (max(grid.box.shape) // 2), _FEWEST_SHELLS), _MOST_SHELLS)
    lengths, numbers = xp.asarray(grid.box.lengths), grid.mode_numbers
    first, *others = ((2 * np.pi * m).astype(lengths.dtype) / lengths[axis] for axis, m in enumerate(numbers))
    k, lowest = xp.sqrt(sum(part**2 for part in (first, *others))), 2 * np.pi / lengths.max()
    is_mean, k = k == 0, xp.maximum(k, lowest)
    width = xp.log(k.max() / lowest + 1) / (count - 2)
    index = xp.where(is_mean, 0, 1 + xp.round(xp.log(k / lowest) / width)).astype(np.int32)
    longest = xp.full(count, k.max())
    if xp is np:
        np.minimum.at(longest, index, k)
    else:
        longest = longest.at[index].min(k)

    size, sign = count + count // 3, np.where(numbers[0] < 0, -1, 1).astype(k.dtype)
    normal = [first + sign * k, *others]
    length = xp.sqrt(sum(part**2 for part in normal) / 2)
    return Shells(
        wavenumber=longest * (np.arange(count) > 0),
        rows=xp.stack([index + row * size for row in range(3)])[..., None],
        number=(4 * size * (index % 3) + count + index // 3)[None, ..., None],
        mirror=xp.stack([part / length for part in normal]),
        excess=-sign * k / longest[index],
    )


def _look_up(table: Array, places: Array) -> Array:
    numbers = jax.lax.GatherDimensionNumbers(offset_dims=(), collapsed_slice_dims=(0,), start_index_map=(0,))
    return jax.lax.gather(table.ravel(), places, numbers, (1,), mode="promise_in_bounds")


def stiff_table(
    equations: Equations, shells: Shells, diffusivity: Array, temperature: Array, tau: Array
) -> Matrices:
    """L about the uniform state with this √Θ/N and Θ, for a velocity that is scaled by s/s(`tau`).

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
    rate = density * thermal_speed
    scaling = stretch_rate(gas, equations.grid.box)
    longitudinal = rate * M + scaling * np.diag(is_velocity)[..., None]
    transverse = (rate * shear_rate(gas, k) + scaling).reshape(-1, 3).T
    return jnp.concatenate([longitudinal, np.eye(3, dtype=bool)[..., None] * transverse[None]], -1)
