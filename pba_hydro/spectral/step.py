"""One step of the hydrodynamic equations, arranged so that nothing but accuracy limits its size.

- The linear dynamics, diffusion and sound included, are integrated exactly (`stiff`, `scheme`).
- The step is taken in the frame of the mean flow. That is exact, as the equations are Galilean invariant,
  and it removes a drift s·k·w that grows without bound.
- Waves too short to be advected stably are left out of the step, and all that they hold counts as error.
  So a step can exceed the grid's Courant limit only while those waves are negligible.
"""

from typing import NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from pba_hydro.problem.box import stretch_rate
from pba_hydro.problem.fields import Fields
from pba_hydro.spectral import scheme
from pba_hydro.spectral.equations import Equations, Modes, Survey
from pba_hydro.spectral.measures import error_ratio, tail_and_wavenumber
from pba_hydro.spectral.phi import Matrices
from pba_hydro.spectral.stepping import Attempt, Step, System
from pba_hydro.spectral.stiff import Blocks, Shells, shell_count, stiff_table
from pba_hydro.spectral.transforms import times
from pba_hydro.theory.guards import expm1_ratio

GAUGES = ("spectral_tail", "knudsen", "local_knudsen")
_DROPPED_WEIGHT = (
    30  # a dropped wave is lost at every step, where the scheme's errors largely cancel or decay
)
_ANY_WAVE_PHASE = 8  # the fastest wave may turn by this times rtol^(1/4) in a step that must follow it


class Unknowns(NamedTuple):
    modes: Modes
    survey: Survey  # from the last stage of the step before, which spares the transforms of a look of its own


class Dense(NamedTuple):
    Z: Matrices
    known: Blocks
    local_knudsen: Float[Array, ""]  # at the step's end


class Hydrodynamics(System):
    equations: Equations
    _shells: Shells | None = None

    error_order = scheme.ERROR_ORDER
    gauge_count = len(GAUGES)
    reuses_last_stage = True

    @property
    def shells(self) -> Shells:
        """They only choose a basis and a stiff part, on which no derivative depends."""
        assert self._shells is not None
        return jax.lax.stop_gradient(self._shells)

    def prepared(self) -> Self:
        return eqx.tree_at(
            lambda it: it._shells, self, Shells(self.equations.grid), is_leaf=lambda it: it is None
        )

    def start(self, fields: Fields) -> Unknowns:
        return Unknowns(self.equations.to_modes(fields), self.equations.still_survey())

    def resting(self, y: Unknowns) -> Dense:
        Z = jnp.zeros((3, 3, shell_count(self.equations.grid) * 4 // 3), self.equations.gas.p.dtype)
        return Dense(Z, scheme.resting(_zero(y.modes)), y.survey.local_knudsen)

    def attempt(self, tau: Array, y: Unknowns, size: Array, rtol: Array) -> Attempt:
        equations, shells, grid = self.equations, self.shells, self.equations.grid
        h, rate = size.astype(equations.gas.p.dtype), stretch_rate(equations.gas, grid.box)
        middle, is_velocity = tau + size / 2, _is_velocity(y.modes)
        is_stable = (h * self._advection_rate(y.survey, middle, grid.wavevector) < scheme.COURANT_LIMIT)[None]
        modes = grid.made_real(y.modes)
        start = times(self._scale(h, 0.0, modes), modes - self._mean_flow(modes))

        def slope(fraction: Array, change: Blocks) -> tuple[Blocks, Survey]:
            scale = self._scale(h, fraction, start)
            modes = times(1 / scale, jnp.where(is_stable, start + shells.join(change), 0))
            rates, survey = equations.rates(tau + fraction * size, modes, with_survey=fraction == 1)
            return shells.split(times(h * scale, rates + times(rate * is_velocity, modes))), survey

        temperature = jnp.exp(grid.mean(modes)[-1])
        Z = stiff_table(equations, shells, _stiff_diffusivity(y.survey), temperature, middle, h)
        change, estimate, known, survey = scheme.exponential_step(slope, Z, shells, _zero(modes), y.survey)
        end = self._moved(tau, h, 1.0, modes, change)
        error = jnp.where(is_stable, shells.join(estimate), _DROPPED_WEIGHT * end)
        end = grid.placed(jnp.where(is_stable, end, 0))
        ratio = error_ratio(*jax.lax.stop_gradient((grid, modes, end, error, rtol)))
        gauges = self._gauges(tau, modes, y.survey.local_knudsen)
        return Attempt(Unknowns(end, survey), ratio, Dense(Z, known, survey.local_knudsen), gauges)

    def frame(self, step: Step, fraction: Array) -> tuple[Fields, Array]:
        (modes, survey), (Z, known, last_knudsen) = step.y, step.dense
        h, x = step.size.astype(Z.dtype), fraction.astype(Z.dtype)
        change = scheme.change_at(x, jax.lax.stop_gradient(Z), self.shells, known)
        modes = self._moved(step.tau, h, x, modes, change)
        local_knudsen = survey.local_knudsen ** (1 - x) * last_knudsen**x
        return self.equations.to_fields(modes), self._gauges(
            step.tau + fraction * step.size, modes, local_knudsen
        )

    def longest_step(self, tau: Array, y: Unknowns, rtol: Array, any_wave: Array) -> Array:
        gas, grid = self.equations.gas, self.equations.grid
        temperature = jnp.exp(grid.mean(y.modes)[-1])
        collision_rate = temperature / _stiff_diffusivity(y.survey)
        sound = grid.highest_wavenumber * jnp.sqrt(temperature) * self.equations.stretch(tau)
        # Waves shorter than the mean free path relax at the collision rate, and no faster.
        fastest = jnp.minimum(sound, collision_rate) + 4 * gas.p * gas.coefficients.xi_n * collision_rate
        advection = self._advection_rate(y.survey, tau, grid.highest_wavevector)
        phase = _ANY_WAVE_PHASE * rtol ** (1 / scheme.ERROR_ORDER)
        return jnp.where(
            any_wave, jnp.minimum(phase / fastest, 0.5 * scheme.COURANT_LIMIT / advection), jnp.inf
        )

    def _advection_rate(self, survey: Survey, tau: Array, wavevector: tuple[Array, ...]) -> Array:
        """A bound on |k·w|."""
        return self.equations.stretch(tau) * sum(
            jnp.abs(k) * survey.speed[i] for i, k in enumerate(wavevector)
        )

    def _scale(self, h: Array, fraction: Array | float, modes: Modes) -> Array:
        """s/s(middle) for the velocity, by which the stiff part expects it to be scaled, and 1 otherwise."""
        rate = stretch_rate(self.equations.gas, self.equations.grid.box)
        return jnp.exp(rate * h * (fraction - 0.5) * _is_velocity(modes))

    def _mean_flow(self, modes: Modes) -> Array:
        return self.equations.grid.uniform(jnp.pad(self.equations.drift(modes), 1))

    def _moved(self, tau: Array, h: Array, fraction: Array | float, modes: Modes, change: Blocks) -> Modes:
        """`modes` after a scaled `change` in the frame of the mean flow, back in the frame of the box."""
        equations, gas, mean_flow = self.equations, self.equations.gas, self._mean_flow(modes)
        scaled = times(self._scale(h, 0.0, modes), modes - mean_flow) + self.shells.join(change)
        moved = times(1 / self._scale(h, fraction, modes), scaled)
        elapsed, drift_rate = fraction * h, gas.p * gas.coefficients.xi_T
        growth = expm1_ratio((stretch_rate(gas, equations.grid.box) + drift_rate) * elapsed)
        shift = equations.drift(modes) * equations.stretch(tau) * elapsed * growth
        for axis, k in enumerate(equations.grid.wavevector):
            # A reciprocal, which XLA evaluates once. It would repeat a bare sine and cosine for every mode.
            angle = k * shift[axis]
            moved = moved * (1 / jax.lax.complex(jnp.cos(angle), jnp.sin(angle)))[None]
        return moved + mean_flow * jnp.exp(drift_rate * elapsed)

    def _gauges(self, tau: Array, modes: Modes, local_knudsen: Array) -> Array:
        equations, tau, modes, local_knudsen = jax.lax.stop_gradient(
            (self.equations, tau, modes, local_knudsen)
        )
        tail, wavenumber = tail_and_wavenumber(equations.grid, modes)
        knudsen = wavenumber * equations.stretch(tau) * jnp.exp(-equations.grid.mean(modes)[0])
        return jnp.stack([tail, knudsen, local_knudsen])


def _stiff_diffusivity(survey: Survey) -> Array:
    """The uniform √Θ/N that best stands for the fields in the stiff terms."""
    low, high = survey.diffusivity
    return jnp.maximum((low + high) / 2, scheme.LEAST_STIFFNESS * high)


def _is_velocity(modes: Modes) -> np.ndarray:
    return np.expand_dims(np.pad(np.ones(len(modes) - 2, bool), 1), tuple(range(1, modes.ndim)))


def _zero(modes: Modes) -> Blocks:
    return Blocks(jnp.zeros_like(modes[:3]), jnp.zeros_like(modes[3:]))
