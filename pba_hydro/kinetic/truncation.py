"""An estimate of the error that cutting the Hermite series makes, from the run itself.

The moments beyond the cut would take energy from a wave, at about the collision rate. The two highest
degrees that are kept, the top, stand in for them. So a wave of amplitude A is off by about ∫ top²/A dτ.
That is worked out for all waves together, which overlooks a weak field beside a strong one, and for each
Fourier mode on its own, which overstates the error of harmonics. The geometric mean of the two follows
the worst field's true error best. validation/kinetic.py calibrates it against higher orders.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Complex, Float

from pba_hydro.kinetic.hermite import Basis
from pba_hydro.spectral.grid import Grid
from pba_hydro.spectral.measures import no_signal

_CALIBRATION = 0.52  # times the order: about the ratio of the true error to the geometric mean
_DIVERGED = 0.3  # of the estimate for all waves together. Runs that pass it are wholly wrong, or overflow


class Loss(NamedTuple):
    """What some waves have lost to the top, and their largest amplitude so far."""

    lost: Array
    amplitude: Array

    def after(self, time: Array, power: Array, top_before: Array, top_now: Array) -> "Loss":
        """By the trapezoidal rule, since the top's power may double within a step."""
        amplitude = jnp.maximum(self.amplitude, jnp.sqrt(power))
        return Loss(self.lost + time * (top_before / self.amplitude + top_now / amplitude) / 2, amplitude)

    @property
    def share(self) -> Array:
        return self.lost / self.amplitude


class Truncation(NamedTuple):
    """`error` is the largest so far, for any field, of its waves' error over their largest size so far."""

    error: Float[Array, ""]
    together: Loss
    by_mode: Loss
    peaks: Float[Array, "3 *modes"]  # the largest power so far of density, velocity and temperature

    @staticmethod
    def none(modes: Complex[Array, "moment *modes"]) -> "Truncation":
        zero, zeros = jnp.zeros((), modes.real.dtype), jnp.zeros_like(modes[0].real)
        floor = no_signal(zero.dtype)
        return Truncation(zero, Loss(zero, zero + floor), Loss(zeros, zeros + floor), jnp.stack([zeros] * 3))

    def after(self, time: Array, grid: Grid, basis: Basis, before: Array, modes: Array) -> "Truncation":
        """`time` later, when the unknowns have gone from `before` to `modes`."""
        d = basis.dim
        fields = jnp.stack([grid.power(part) for part in (modes[:1], modes[1 : d + 1], modes[d + 1 : d + 2])])
        power = fields.sum(axis=0)
        (top_before, sum_before), (top, top_sum) = (_top_power(grid, basis, each) for each in (before, modes))
        together = self.together.after(time, power.sum(), sum_before, top_sum)
        by_mode = self.by_mode.after(time, power + top, top_before, top)

        peaks = jnp.maximum(self.peaks, fields)
        weights = peaks.reshape(3, -1)
        variances = weights @ by_mode.share.ravel() ** 2 / (weights.sum(axis=1) + no_signal(peaks.dtype) ** 2)
        error = _CALIBRATION * basis.order * jnp.sqrt(together.share * jnp.sqrt(variances.max()))
        return Truncation(jnp.maximum(self.error, error), together, by_mode, peaks)

    @property
    def has_signal(self) -> Array:
        return self.together.amplitude > no_signal(self.error.dtype)

    @property
    def has_diverged(self) -> Array:
        return self.together.share > _DIVERGED


def _top_power(grid: Grid, basis: Basis, modes: Array) -> tuple[Array, Array]:
    """In each wave, and in all of them together with the mean."""
    top = _merged(modes[(basis.degrees < basis.order - 1).sum() :])
    power = grid.power(top)
    return power, power.sum() + grid.mean(top)[0] ** 2


def _merged(modes: Complex[Array, "moment *modes"]) -> Complex[Array, "1 *modes"]:
    """One field that has, in each mode, the power of all of `modes`."""
    return jnp.sqrt((modes.real**2 + modes.imag**2).sum(axis=0, keepdims=True)).astype(modes.dtype)
