"""The moment equations on a grid, with their scheme, as the step control of `spectral` takes them."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import ClassVar, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from pba_hydro.kinetic import scheme
from pba_hydro.kinetic.collisions import fastest_relaxation
from pba_hydro.kinetic.equations import Moments
from pba_hydro.kinetic.hermite import Basis, hermite_basis
from pba_hydro.kinetic.truncation import Truncation, merged
from pba_hydro.problem.box import require_room
from pba_hydro.problem.fields import Fields
from pba_hydro.spectral.grid import Grid
from pba_hydro.spectral.measures import error_ratio, tail_and_wavenumber
from pba_hydro.stepping.system import Attempt, Status, Step, System
from pba_hydro.theory.models import CollisionRule

Modes = Complex[Array, "moment *modes"]

DIVERGENCE = (
    "the Hermite series diverges, as it does in flows beyond about Mach 2, in steep fronts, for hard spheres "
    "at large p, and once the waves are shorter than the mean free path. Lower the amplitude, end earlier, "
    "refine the grid, or use simulate_particles"
)
# Times rtol^(1/5), the step in units of the fastest rate at which a wave that the run lacks is followed.
_ANY_WAVE_STEP = 24
_WORKING_BYTES = 300  # for each moment at each grid point, as benchmarks/kinetic.py measures, rounded up
STRIP_POINTS = 150  # worked on at once, so that their products of two moments stay in the processor's cache


class Frame(NamedTuple):
    fields: Fields
    stress: Float[Array, "component normal *grid"]
    heat_flux: Float[Array, "component *grid"]


class Unknowns(NamedTuple):
    modes: Modes
    slope: Modes
    maxima: Float[Array, " quantity"]  # over the grid, of N√Θ, of √Θ, and of |w| along each axis
    truncation: Truncation
    gauges: Float[Array, " gauge"]


class Kinetics(System):
    """The gauges are the truncation error, the spectral tail and the Knudsen number.

    `cooling_error` is the part of the truncation error that the cooling state has by itself. The other
    attributes are the arguments of `Moments`.
    """

    error_order: ClassVar[int] = scheme.ERROR_ORDER
    gauge_count: ClassVar[int] = 3
    failures: ClassVar[Mapping[Status, str]] = {
        Status.MAX_STEPS: (
            "it used up max_steps. The steps shorten as the mean free path grows, so end earlier, use a "
            "coarser grid, or raise max_steps"
        ),
        **dict.fromkeys((Status.STEP_TOO_SMALL, Status.NOT_FINITE, Status.TRUNCATION), DIVERGENCE),
    }

    grid: Grid
    rule: CollisionRule = eqx.field(static=True)
    dim: int = eqx.field(static=True)
    order: int = eqx.field(static=True)
    p: Array
    sonine: Array
    rescaling: Array
    decay: Array
    cooling_error: Array
    moments: Moments = None  # type: ignore[assignment]

    @property
    def basis(self) -> Basis:
        return hermite_basis(self.dim, self.order)

    def require_room(self, frames: int = 0) -> None:
        require_room(
            self.grid.box.shape,
            frames,
            working_bytes=self.basis.size * _WORKING_BYTES,
            frame_bytes=8 * (2 + self.dim * (2 + self.dim)),
            order=self.order,
        )

    def prepared(self) -> Self:
        moments = Moments(self.rule, self.dim, self.order, self.p, self.sonine, self.rescaling, self.decay)
        return dataclasses.replace(self, moments=moments)

    def start(self, fields: Fields) -> Unknowns:
        frame = jnp.stack([jnp.log(fields.density), *fields.velocity, jnp.log(fields.temperature)])
        widths = [(0, self.basis.size - len(frame))] + [(0, 0)] * self.grid.axes
        modes = jnp.pad(self.grid.to_modes(frame), widths)
        maxima, gauges = jnp.ones(2 + self.grid.axes), jnp.zeros(self.gauge_count)
        return Unknowns(modes, jnp.zeros_like(modes), maxima, Truncation.none(modes), gauges)

    def resting(self, y: Unknowns) -> scheme.Slopes:
        return jnp.zeros((scheme.STAGES, *y.modes.shape), y.modes.dtype)

    def attempt(self, tau: Array, y: Unknowns, size: Array, rtol: Array) -> Attempt:
        def slope_at(fraction: Array, modes: Modes) -> tuple[Modes, Array]:
            at_points = jax.checkpoint(functools.partial(self._at_points))
            return self.grid.pointwise(
                at_points, modes, modes[:0], self._stretch(tau + fraction * size), STRIP_POINTS
            )

        modes, error, slopes, maxima = scheme.take_step(slope_at, y.modes, y.slope, size)
        constant, *compared = jax.lax.stop_gradient((self, y.modes, modes, error))
        before, after, difference = map(self._as_fields, compared)
        ratio = error_ratio(constant.grid, before, after, difference, rtol)
        end = Unknowns(modes, slopes[-1], maxima, *self._measured(y.truncation, tau, size, modes))
        status = jnp.where(y.truncation.has_diverged, Status.TRUNCATION, Status.OK)
        return Attempt(end, ratio, slopes, y.gauges, status)

    def frame(self, step: Step, fraction: Array) -> tuple[Frame, Array]:
        modes = scheme.interpolated(step.y.modes, step.dense, step.size, fraction)
        values = self.grid.to_values(modes[: hermite_basis(self.dim, 3).size])
        ln_N, w, ln_T = self.moments.frame_of(values)
        fluxes = self.moments.fluxes(values.reshape(len(values), -1))
        stress, heat_flux = (flux.reshape(*flux.shape[:-1], *ln_N.shape) for flux in fluxes)
        _, gauges = self._measured(step.y.truncation, step.tau, fraction * step.size, modes)
        return Frame(Fields(jnp.exp(ln_N), w, jnp.exp(ln_T)), stress, heat_flux), gauges

    def longest_step(self, tau: Array, y: Unknowns, rtol: Array, any_wave: Array) -> Array:
        """The limit of stability. The error control alone would keep crossing it, and fill short waves."""
        collision_rate, root_T, *flow = y.maxima
        elastic, annihilating = fastest_relaxation(self.rule, self.dim, self.order)
        relaxation = collision_rate * ((1 - self.p) * elastic + self.p * annihilating)
        top_speed = np.polynomial.hermite_e.hermegauss(self.order + 1)[0].max()
        advection = sum(k * w for k, w in zip(self.grid.highest_wavevector, flow, strict=True))
        streaming = self._stretch(tau) * (top_speed * root_T * self.grid.highest_wavenumber + advection)
        accurate = jnp.where(any_wave, _ANY_WAVE_STEP * rtol ** (1 / self.error_order), jnp.inf)
        return jnp.minimum(scheme.STABILITY_LIMIT, accurate) / jnp.hypot(relaxation, streaming)

    def _stretch(self, tau: Array) -> Array:
        return jnp.exp(self.rescaling[0] * tau)

    def _at_points(self, values: Array, _: Array, gradients: list[Array]) -> tuple[Array, Array]:
        unknowns, *gradients = (part.reshape(len(part), -1) for part in (values, *gradients))
        ln_N, w, ln_T = self.moments.frame_of(jax.lax.stop_gradient(unknowns))
        speeds = jnp.stack([jnp.exp(ln_N + ln_T / 2), jnp.exp(ln_T / 2), *jnp.abs(w[: self.grid.axes])])
        return self.moments.rates(unknowns, gradients).reshape(values.shape), speeds.max(axis=1)

    def _as_fields(self, modes: Modes) -> Modes:
        """ln N first and ln Θ last, as the solver has them, with all the moments as one field between."""
        ln_T_row = self.dim + 1
        return jnp.concatenate([modes[:ln_T_row], merged(modes[ln_T_row + 1 :]), modes[ln_T_row][None]])

    def _measured(
        self, before: Truncation, tau: Array, time: Array, modes: Modes
    ) -> tuple[Truncation, Array]:
        """The truncation estimate and the gauges at `tau + time`."""
        self, before, tau, time, modes = jax.lax.stop_gradient((self, before, tau, time, modes))
        truncation = before.after(time, self.grid, self.basis, modes)
        tail, wavenumber = tail_and_wavenumber(self.grid, modes[: self.dim + 2])
        knudsen = wavenumber * self._stretch(tau + time) * jnp.exp(-self.grid.mean(modes)[0])
        gauges = [truncation.error + self.cooling_error, tail, jnp.where(truncation.has_signal, knudsen, 0)]
        return truncation, jnp.stack(gauges)
