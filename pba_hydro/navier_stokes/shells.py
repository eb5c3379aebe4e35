"""The basis in which the linear dynamics are simple, and tables that act in it.

They act on (ln N, i k·w, ln Θ) through a real 3×3 matrix, and on the transverse velocity through a number.
Both depend on |k| alone, so they are tabulated on shells of |k| and not computed for every mode.
"""

import functools
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float, Int

from pba_hydro.harness.arrays import array_module, is_traced
from pba_hydro.harness.barrier import kept
from pba_hydro.navier_stokes.equations import Modes
from pba_hydro.problem.fields import stack
from pba_hydro.spectral.grid import Grid
from pba_hydro.spectral.transforms import times, times_i
from pba_hydro.stepping.phi import Matrices

_FEWEST_SHELLS, _MOST_SHELLS = 36, 288


class Blocks(NamedTuple):
    """Modes, in the basis in which the stiff part falls into two blocks."""

    longitudinal: Complex[Array, "3 *modes"]
    transverse: Complex[Array, "component *modes"]


class Shells(eqx.Module):
    """The modes, grouped by |k| in shells of equal logarithmic width. Shell 0 is the mean."""

    wavenumber: Float[Array, " shell"]  # of each shell's longest wave, so that sparse shells are exact
    index: Int[Array, "*modes"]  # each mode's shell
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

    def apply(self, tables: Float[Array, "term 3 3 entry"], vectors: Blocks) -> Blocks:
        """The sum over the terms of table times vector."""
        longitudinal, transverse = [], []
        for term, table in enumerate(jnp.unstack(tables)):
            matrices, numbers = kept(_contents(table, len(self.wavenumber)))
            for j in range(3):
                longitudinal.append(times(self._by_mode(matrices[:, j]), vectors.longitudinal[term, j, None]))
            transverse.append(times(self._by_mode(numbers[None]), vectors.transverse[term]))
        return Blocks(functools.reduce(jnp.add, longitudinal), functools.reduce(jnp.add, transverse))

    def _by_mode(self, rows: Float[Array, "row shell"]) -> Float[Array, "row *modes"]:
        return rows.at[:, self.index].get(mode="promise_in_bounds", wrap_negative_indices=False)

    def _reflected(self, w: Any) -> list[Array]:
        along = functools.reduce(jnp.add, map(times, self.mirror, w))
        return [w[i] - times(self.mirror[i], along) if i < len(self.mirror) else w[i] for i in range(len(w))]


def shells_of(grid: Grid) -> Shells:
    """In NumPy unless the lengths are traced, so that there is less to compile."""
    return jax.jit(_shells)(jax.lax.stop_gradient(grid)) if is_traced(grid) else jax.device_put(_shells(grid))


def _shells(grid: Grid) -> Shells:
    xp = array_module(grid)
    count = min(max(3 * (max(grid.box.shape) // 2), _FEWEST_SHELLS), _MOST_SHELLS)
    lengths, numbers, (first, *others) = xp.asarray(grid.box.lengths), grid.mode_numbers, grid.wavevector
    k, lowest = xp.sqrt(sum(part**2 for part in (first, *others))), 2 * np.pi / lengths.max()
    is_mean, k = k == 0, xp.maximum(k, lowest)
    width = xp.log(k.max() / lowest + 1) / (count - 2)
    index = xp.where(is_mean, 0, 1 + xp.round(xp.log(k / lowest) / width)).astype(np.int32)
    longest = xp.full(count, k.max())
    if xp is np:
        np.minimum.at(longest, index, k)
    else:
        longest = longest.at[index].min(k)

    sign = np.where(numbers[0] < 0, -1, 1).astype(k.dtype)
    normal = [first + sign * k, *others]
    length = xp.sqrt(sum(part**2 for part in normal) / 2)
    return Shells(
        wavenumber=longest * (np.arange(count) > 0),
        index=index,
        mirror=xp.stack([part / length for part in normal]),
        excess=-sign * k / longest[index],
    )


def table_of(matrices: Float[Array, "3 3 shell"], numbers: Float[Array, " shell"]) -> Matrices:
    """Both as one list of matrices, as the scheme takes them. The numbers go in threes, on diagonals."""
    diagonals = np.eye(3, dtype=bool)[..., None] * numbers.reshape(-1, 3).T[None]
    return jnp.concatenate([matrices, diagonals], -1)


def _contents(table: Matrices, shells: int) -> tuple[Float[Array, "3 3 shell"], Float[Array, " shell"]]:
    """Undoes `table_of`."""
    return table[..., :shells], jnp.stack([table[i, i, shells:] for i in range(3)], -1).ravel()
