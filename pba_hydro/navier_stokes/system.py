"""One step of the hydrodynamic equations, arranged so that nothing but accuracy limits its size.

- The linear dynamics, diffusion and sound included, are integrated exactly (`stiff`).
- The step is taken in the frame of the mean flow (`moving_frame`).
- Waves too short to be advected stably are left out of the step, and all that they hold counts as error.
  So a step can exceed the grid's Courant limit only while those waves are negligible.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from pba_hydro.harness.barrier import kept
from pba_hydro.navier_stokes import moving_frame
from pba_hydro.navier_stokes.equations import Equations, Modes, Survey
from pba_hydro.navier_stokes.limits import shortness
from pba_hydro.navier_stokes.shells import Blocks, Shells
from pba_hydro.navier_stokes.stiff import ScaledStep, stiff_table
from pba_hydro.problem.box import require_room, stretch_rate
from pba_hydro.problem.fields import Fields
from pba_hydro.spectral.measures import error_ratio, longitudinal_wavenumber, tail_and_wavenumber
from pba_hydro.spectral.transforms import times
from pba_hydro.stepping import scheme
from pba_hydro.stepping.phi import Matrices, Powers
from pba_hydro.stepping.system import Attempt, Step, System

GAUGES = ("spectral_tail", "shortness", "local_knudsen")
# A wave is left out of a step once its bound on |h k·w| passes this. The bound takes the fastest flow of the
# whole box along every axis at once, so it may exceed the scheme's limit: the error control covers the gap.
_DROPPED_FROM = 1.6 * scheme.COURANT_LIMIT
_DROPPED_WEIGHT = 30  # a dropped wave is lost at every step, where the scheme's errors mostly cancel or decay


class Unknowns(NamedTuple):
    """The last stage of a step leaves `slope` and `survey` to the next."""

    modes: Modes  # without `flow`
    flow: Float[Array, " component"]  # the uniform velocity of the frame in which the next step is taken
    slope: Blocks  # ∂τ of the modes in that frame. For the velocity, ∂τ(s·w)/s
    survey: Survey


class Dense(NamedTuple):
    L: Matrices
    known: Blocks
    local_knudsen: Float[Array, ""]  # at the step's end


class Hydrodynamics(System):
    equations: Equations
    shells: Shells  # they only choose a basis and a stiff part, so they are never differentiated

    gauge_count = len(GAUGES)

    def start(self, fields: Fields) -> Unknowns:
        modes = self.equations.to_modes(fields)
        slope = Blocks(*(self.equations.grid.placed(jnp.zeros_like(part)) for part in (modes[:3], modes[3:])))
        return Unknowns(
            modes, jnp.zeros(len(modes) - 2, modes.real.dtype), slope, self.equations.still_survey()
        )

    def resting(self, y: Unknowns) -> Dense:
        L = jnp.zeros((3, 3, len(self.shells.wavenumber) * 4 // 3), y.flow.dtype)
        known = (jnp.zeros((scheme.KNOWN, *part.shape), part.dtype) for part in y.slope)
        return Dense(L, Blocks(*map(self.equations.grid.placed, known)), y.survey.local_knudsen)

    def attempt(self, tau: Array, y: Unknowns, size: Array, rtol: Array, for_derivative: bool) -> Attempt:
        equations, grid, shells = self.equations, self.equations.grid, jax.lax.stop_gradient(self.shells)
        h, middle = size.astype(y.flow.dtype), tau + size / 2
        is_stable = (h * self._advection_rate(y.survey, middle, grid.wavevector) < _DROPPED_FROM)[None]
        scaled = ScaledStep(shells, self._scaling_rate, h, grid.made_real(y.modes))

        def slope_at(x: Array, change: Blocks) -> tuple[Blocks, Survey]:
            modes = kept(jnp.where(is_stable, scaled.modes_at(x, change), 0))
            rates, survey = equations.rates(tau + x * size, modes, with_survey=x == 1)
            return scaled.slope_at(x, modes, rates), survey

        temperature = jnp.exp(grid.mean(y.modes)[-1])
        diffusivity = scheme.uniform_stiffness(*y.survey.diffusivity)
        L = stiff_table(equations, shells, diffusivity, temperature, middle)
        first = scaled.at_edge(y.slope), y.survey
        taken = scheme.exponential_step(slope_at, first, L, shells, h, for_derivative)
        end = kept(scaled.modes_at(1.0, taken.change))

        error = jnp.where(is_stable, shells.join(taken.error), times(_DROPPED_WEIGHT, end))
        ratio = error_ratio(grid, y.modes, end, error, rtol, equations.gas.dim)
        ended = Unknowns(jnp.where(is_stable, end, 0), y.flow, scaled.at_edge(taken.slope), taken.notes)
        dense = Dense(L, taken.known, ended.survey.local_knudsen)
        gauges = self._gauges(tau, y.modes, y.survey.local_knudsen, is_start=False)
        return Attempt(self._in_next_frame(ended, tau, size), ratio, dense, gauges)

    def _in_next_frame(self, ended: Unknowns, tau: Array, size: Array) -> Unknowns:
        """The frame has drifted during the step. The next also moves with the mean flow that was gained."""
        equations, grid, shells = self.equations, self.equations.grid, jax.lax.stop_gradient(self.shells)
        gained = equations.drift(ended.modes)
        modes = ended.modes - grid.uniform(jnp.pad(gained, 1))
        more = moving_frame.slope_gained(equations, tau + size, modes, gained, self._scaling_rate)
        slope = jax.tree.map(jnp.add, ended.slope, shells.split(kept(more)))
        phase, flow = moving_frame.drift(equations, tau, size.astype(gained.dtype), ended.flow)
        modes, slope = jax.tree.map(lambda part: grid.placed(part * phase), (modes, slope))
        return Unknowns(modes, flow + gained, slope, ended.survey)

    def frame(self, step: Step, powers: Powers, fraction: Array) -> tuple[Fields, Array]:
        y, (_, known, last_knudsen), shells = step.y, step.dense, jax.lax.stop_gradient(self.shells)
        h, x = step.size.astype(y.flow.dtype), fraction.astype(y.flow.dtype)
        change = scheme.change_at(x, powers, shells, h, known)
        phase, flow = moving_frame.drift(self.equations, step.tau, x * h, y.flow)
        modes = kept(ScaledStep(shells, self._scaling_rate, h, y.modes).modes_at(x, change) * phase)
        local_knudsen = y.survey.local_knudsen ** (1 - x) * last_knudsen**x
        gauges = self._gauges(step.tau + fraction * step.size, modes, local_knudsen, is_start=step.size == 0)
        return self.equations.to_fields(modes, flow), gauges

    def require_room(self, frames: int = 0) -> None:
        grid = self.equations.grid
        require_room(grid.box.shape, frames, share=grid.local_share)

    def longest_step(self, tau: Array, y: Unknowns, rtol: Array, any_wave: Array) -> Array:
        gas, grid = self.equations.gas, self.equations.grid
        temperature = jnp.exp(grid.mean(y.modes)[-1])
        collision_rate = temperature / scheme.uniform_stiffness(*y.survey.diffusivity)
        sound = grid.highest_wavenumber * jnp.sqrt(temperature) * self.equations.stretch(tau)
        # Waves shorter than the mean free path relax at the collision rate, and no faster.
        fastest = jnp.minimum(sound, collision_rate) + 4 * gas.p * gas.coefficients.xi_n * collision_rate
        advection = self._advection_rate(y.survey, tau, grid.highest_wavevector)
        phase = scheme.accurate_phase(rtol)
        return jnp.where(
            any_wave, jnp.minimum(phase / fastest, 0.6 * scheme.COURANT_LIMIT / advection), jnp.inf
        )

    @property
    def _scaling_rate(self) -> Array:
        """Within a step the velocity is scaled as s grows. Any rate is exact, so it is not differentiated."""
        return jax.lax.stop_gradient(stretch_rate(self.equations.gas, self.equations.grid.box))

    def _advection_rate(self, survey: Survey, tau: Array, wavevector: tuple[Array, ...]) -> Array:
        """A bound on |k·w|."""
        return self.equations.stretch(tau) * sum(
            jnp.abs(k) * survey.speed[i] for i, k in enumerate(wavevector)
        )

    def _gauges(self, tau: Array, modes: Modes, local_knudsen: Array, is_start: ArrayLike) -> Array:
        equations, tau, modes, local_knudsen = jax.lax.stop_gradient(
            (self.equations, tau, modes, local_knudsen)
        )
        tail, wavenumber = tail_and_wavenumber(equations.grid, modes)
        longitudinal = longitudinal_wavenumber(equations.grid, modes)
        free_path = equations.stretch(tau) * jnp.exp(-equations.grid.mean(modes)[0])
        waves = shortness(wavenumber * free_path, longitudinal * free_path, is_start)
        return jnp.stack([tail, waves.astype(tail.dtype), local_knudsen])
