"""The moment equations on a grid, with their stiff part, as `stepping` takes them."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import ClassVar, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from pba_hydro.harness.barrier import kept
from pba_hydro.kinetic.equations import Moments
from pba_hydro.kinetic.hermite import Basis, hermite_basis
from pba_hydro.kinetic.stiff import Modes, Relaxation, relaxation_of
from pba_hydro.kinetic.truncation import Truncation
from pba_hydro.problem.box import require_room
from pba_hydro.problem.fields import Fields
from pba_hydro.spectral.grid import Grid
from pba_hydro.spectral.measures import error_ratio, tail_and_wavenumber
from pba_hydro.stepping import scheme
from pba_hydro.stepping.phi import Matrices, Powers
from pba_hydro.stepping.system import Attempt, Status, Step, System
from pba_hydro.theory.models import CollisionRule

DIVERGENCE = (
    "the Hermite series diverges, as it does in flows beyond about Mach 2, in steep fronts, for hard spheres "
    "at large p, and once the waves are shorter than the mean free path. Lower the amplitude, end earlier, "
    "refine the grid, or use simulate_particles"
)
_WORKING_BYTES = 300  # for each moment at each grid point, as benchmarks/kinetic.py measures, rounded up
STRIP_POINTS = 150  # worked on at once, so that their products of two moments stay in the processor's cache


class Frame(NamedTuple):
    fields: Fields
    stress: Float[Array, "component normal *grid"]
    heat_flux: Float[Array, "component *grid"]


class Unknowns(NamedTuple):
    modes: Modes
    slope: Modes
    extremes: Float[Array, " quantity"]  # the largest of −N√Θ, N√Θ, √Θ, and |w| along each axis
    truncation: Truncation
    gauges: Float[Array, " gauge"]


class Dense(NamedTuple):
    L: Matrices
    relaxation: Relaxation  # whose eigenvectors another machine may choose otherwise
    known: Complex[Array, "term moment *modes"]


class Kinetics(System):
    """The gauges are the truncation error, the spectral tail and the Knudsen number.

    `cooling_error` is the part of the truncation error that the cooling state has by itself. The other
    attributes are the arguments of `Moments`.
    """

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
    relaxation: Relaxation = None  # type: ignore[assignment]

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
        return dataclasses.replace(self, moments=moments, relaxation=relaxation_of(moments))

    def start(self, fields: Fields) -> Unknowns:
        frame = jnp.stack([jnp.log(fields.density), *fields.velocity, jnp.log(fields.temperature)])
        widths = [(0, self.basis.size - len(frame))] + [(0, 0)] * self.grid.axes
        modes = jnp.pad(self.grid.to_modes(frame), widths)
        extremes, gauges = jnp.ones(3 + self.grid.axes).at[0].set(-1), jnp.zeros(self.gauge_count)
        return Unknowns(modes, jnp.zeros_like(modes), extremes, Truncation.none(modes), gauges)

    def resting(self, y: Unknowns) -> Dense:
        size = self.basis.size
        nothing = Relaxation(jnp.zeros(size), jnp.eye(size), jnp.eye(size))
        known = jnp.zeros((scheme.KNOWN, *y.modes.shape), y.modes.dtype)
        return Dense(jnp.zeros((1, 1, size)), nothing, known)

    def rates(self, tau: Array, modes: Modes) -> tuple[Modes, Array]:
        """∂τ of the modes, and the `extremes` of the fields."""
        # JAX hashes the function. A method's hash is that of its traced arrays, and a partial has its own.
        at_points = jax.checkpoint(functools.partial(self._at_points))
        return self.grid.pointwise(at_points, modes, modes[:0], self._stretch(tau), STRIP_POINTS)

    def attempt(self, tau: Array, y: Unknowns, size: Array, rtol: Array, for_derivative: bool) -> Attempt:
        relaxation, extremes = jax.lax.stop_gradient((self.relaxation, y.extremes))
        start = self.grid.made_real(y.modes)

        def slope_at(x: Array, change: Modes) -> tuple[Modes, Array]:
            rates, extremes = self.rates(tau + x * size, kept(start + relaxation.join(change)))
            return relaxation.split(rates), extremes

        L = relaxation.table(scheme.uniform_stiffness(-extremes[0], extremes[1]))
        first = relaxation.split(y.slope), extremes
        taken = scheme.exponential_step(slope_at, first, L, relaxation, size, for_derivative)
        modes, slope = start + relaxation.join(taken.change), relaxation.join(taken.slope)

        # The fields keep their places in the eigenbasis, and the moments their size.
        ratio = error_ratio(self.grid, y.modes, modes, taken.error, rtol, self.dim)
        end = Unknowns(modes, slope, taken.notes, *self._measured(y, tau, size, modes))
        status = jnp.where(y.truncation.has_diverged, Status.TRUNCATION, Status.OK)
        return Attempt(end, ratio, Dense(L, relaxation, taken.known), y.gauges, status)

    def frame(self, step: Step, powers: Powers, fraction: Array) -> tuple[Frame, Array]:
        relaxation = jax.lax.stop_gradient(step.dense.relaxation)
        change = scheme.change_at(fraction, powers, relaxation, step.size, step.dense.known)
        modes = step.y.modes + relaxation.join(change)
        values = self.grid.to_values(modes[: hermite_basis(self.dim, 3).size])
        ln_N, w, ln_T = self.moments.frame_of(values)
        fluxes = self.moments.fluxes(values.reshape(len(values), -1))
        stress, heat_flux = (flux.reshape(*flux.shape[:-1], *ln_N.shape) for flux in fluxes)
        _, gauges = self._measured(step.y, step.tau, fraction * step.size, modes)
        return Frame(Fields(jnp.exp(ln_N), w, jnp.exp(ln_T)), stress, heat_flux), gauges

    def longest_step(self, tau: Array, y: Unknowns, rtol: Array, any_wave: Array) -> Array:
        """The limit of stability. The error control alone would keep crossing it, and fill short waves."""
        _, collision_rate, root_T, *flow = y.extremes
        top_speed = np.polynomial.hermite_e.hermegauss(self.order + 1)[0].max()
        advection = sum(k * w for k, w in zip(self.grid.highest_wavevector, flow, strict=True))
        streaming = self._stretch(tau) * (top_speed * root_T * self.grid.highest_wavenumber + advection)
        # The rate at which a uniform state returns to N√Θ = 1, which a derivative may see and the run not.
        cooling = collision_rate * (self.decay[0] + self.decay[1] / 2)
        phase = jnp.minimum(scheme.accurate_phase(rtol), scheme.COURANT_LIMIT)
        return jnp.minimum(jnp.where(any_wave, phase, scheme.COURANT_LIMIT) / streaming, phase / cooling)

    def _stretch(self, tau: Array) -> Array:
        return jnp.exp(self.rescaling[0] * tau)

    def _at_points(self, values: Array, _: Array, gradients: list[Array]) -> tuple[Array, Array]:
        unknowns, *gradients = (part.reshape(len(part), -1) for part in (values, *gradients))
        ln_N, w, ln_T = self.moments.frame_of(jax.lax.stop_gradient(unknowns))
        rate = jnp.exp(ln_N + ln_T / 2)
        local = jnp.stack([-rate, rate, jnp.exp(ln_T / 2), *jnp.abs(w[: self.grid.axes])])
        return self.moments.rates(unknowns, gradients).reshape(values.shape), local.max(axis=1)

    def _measured(self, y: Unknowns, tau: Array, time: Array, modes: Modes) -> tuple[Truncation, Array]:
        """The truncation estimate and the gauges at `tau + time`, from `y` at `tau`."""
        self, y, tau, time, modes = jax.lax.stop_gradient((self, y, tau, time, modes))
        truncation = y.truncation.after(time, self.grid, self.basis, y.modes, modes)
        tail, wavenumber = tail_and_wavenumber(self.grid, modes[: self.dim + 2])
        knudsen = wavenumber * self._stretch(tau + time) * jnp.exp(-self.grid.mean(modes)[0])
        gauges = [truncation.error + self.cooling_error, tail, jnp.where(truncation.has_signal, knudsen, 0)]
        return truncation, jnp.stack(gauges)
