"""The size of a step's error, and how well the grid resolves the fields, from their modes."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from pba_hydro.harness.barrier import kept
from pba_hydro.spectral.grid import Grid

_TAIL_WIDTH = 0.1  # of the retained modes of an axis
_ROUNDING = 450  # a departure from uniformity of so many times the precision (1e-13 in float64) is no signal

_Modes = Complex[Array, "field *modes"]


def error_ratio(grid: Grid, before: _Modes, after: _Modes, error: _Modes, rtol: Array, dim: int) -> Array:
    """The step's error over its allowance: `rtol` times the departure from a steady uniform state.

    The first fields are ln N, the `dim` components of w, and ln Θ.
    """
    grid, before, after, error, rtol = jax.lax.stop_gradient((grid, before, after, error, rtol))
    *sizes, wave_error = _root_sums([kept(grid.power(modes)) for modes in (before, after, error)])
    departure, means = jnp.maximum(*sizes), grid.mean(after)
    imbalance = jnp.abs(means[0] + means[dim + 1] / 2)  # ln(N√Θ), which is zero when steady
    rounding = 4 * jnp.finfo(departure.dtype).eps * (1 + departure + jnp.abs(means[0]))
    waves = wave_error / (rtol * departure + rounding)
    uniform = jnp.abs(grid.mean(error)).max() / (rtol * (departure + imbalance) + rounding)
    return jnp.where(jnp.isfinite(departure), jnp.maximum(waves, uniform), jnp.nan)


def tail_and_wavenumber(grid: Grid, modes: _Modes) -> tuple[Float[Array, ""], Float[Array, ""]]:
    """The share of the amplitude in the shortest waves that the grid keeps, and the root-mean-square |k|.

    Rounding error has no tail, and counts as the box's longest wave.
    """
    power = kept(grid.power(modes))
    in_tail = functools.reduce(
        jnp.logical_or,
        (
            np.abs(m) > (1 - _TAIL_WIDTH) * cut
            for m, cut in zip(grid.mode_numbers, grid.box.highest_modes, strict=True)
        ),
    )
    tail_power = jnp.where(in_tail, power, 0)
    departure, tail, slope = _root_sums([power, tail_power, power * grid.wavenumber_squared])
    floor = no_signal(power.dtype)
    wavenumber = jnp.where(departure > floor, slope / departure, 2 * jnp.pi / grid.box.lengths.max())
    return jnp.where(tail > floor, tail / departure, 0), wavenumber


def longitudinal_wavenumber(grid: Grid, modes: _Modes) -> Float[Array, ""]:
    """The part of the root-mean-square |k| that is due to ln N, ln Θ and the divergence of w."""
    divergence = functools.reduce(jnp.add, (k * modes[1 + i] for i, k in enumerate(grid.wavevector)))
    slopes = grid.wavenumber_squared * grid.power(modes[:: len(modes) - 1]) + grid.power(divergence[None])
    departure, slope = _root_sums([kept(grid.power(modes)), slopes])
    return jnp.where(departure > no_signal(slope.dtype), slope / departure, 0)


def no_signal(dtype: np.dtype) -> float:
    return _ROUNDING * float(np.finfo(dtype).eps)


def _root_sums(arrays: list[Array]) -> Array:
    # As one sum, which is less to compile.
    return jnp.sqrt(jnp.stack(arrays).sum(axis=range(1, arrays[0].ndim + 1)))
