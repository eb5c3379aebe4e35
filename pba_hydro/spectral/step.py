"""One step of given size, arranged so that nothing but accuracy limits that size.

- The linear dynamics, diffusion and sound included, are integrated exactly (`stiff`, `scheme`).
- The step is taken in the frame of the mean flow. That is exact, as the equations are Galilean invariant,
  and it removes a drift s·k·w that grows without bound.
- Waves too short to be advected stably are left out of the step, and all that they hold counts as error.
  So a step can exceed the grid's Courant limit only while those waves are negligible.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from pba_hydro.problem.box import stretch_rate
from pba_hydro.problem.fields import unstack
from pba_hydro.spectral.equations import Background, Equations, Modes
from pba_hydro.spectral.scheme import Blocks, exponential_step
from pba_hydro.spectral.stiff import Shells, stiff_blocks
from pba_hydro.spectral.transforms import times
from pba_hydro.theory.guards import expm1_ratio

COURANT_LIMIT = 2.8  # of a fourth-order Runge-Kutta scheme on the imaginary axis
_DROPPED_WEIGHT = 30  # the scheme's estimate overstates its error about this much; a dropped wave does not


def background_of(equations: Equations, modes: Modes) -> Background:
    equations, modes = jax.lax.stop_gradient((equations, modes))
    return equations.background(modes - _mean_flow(equations, modes))


def advection_rate(equations: Equations, background: Background, tau: Array) -> Float[Array, "*modes"]:
    """A bound on |k·w| for each mode."""
    wavevector = equations.grid.wavevector
    return equations.stretch(tau) * sum(jnp.abs(k) * background.speed[i] for i, k in enumerate(wavevector))


def take_step(
    equations: Equations, shells: Shells, background: Background, tau: Array, modes: Modes, step: Array
) -> tuple[Modes, Modes]:
    """The modes at `tau + step`, and their error."""
    gas, grid = equations.gas, equations.grid
    rate, h = stretch_rate(gas, grid.box), step.astype(gas.p.dtype)
    middle = tau + step / 2
    is_velocity = jnp.expand_dims(jnp.pad(jnp.ones(gas.dim, bool), 1), range(1, modes.ndim))
    is_stable = (h * advection_rate(equations, background, middle) < COURANT_LIMIT)[None]

    def growth(fraction: Array | float) -> Array:
        """s/s(middle), by which the stiff part expects the velocity to be scaled."""
        return jnp.exp(rate * h * (fraction - 0.5)).astype(h.dtype)

    def scale(fraction: Array | float) -> Array:
        return jnp.where(is_velocity, growth(fraction), 1)

    mean_flow = _mean_flow(equations, modes)
    start = times(scale(0.0), grid.made_real(modes) - mean_flow)

    def slope(fraction: Array, change: Blocks) -> Blocks:
        modes = times(1 / scale(fraction), jnp.where(is_stable, start + shells.join(change), 0))
        ln_N_rate, w_rate, ln_T_rate = unstack(equations.rates(tau + fraction * step, modes))
        scaled_rate = [times(growth(fraction), w_rate[i] + times(rate, modes[1 + i])) for i in range(gas.dim)]
        return shells.split([times(h, part) for part in (ln_N_rate, *scaled_rate, ln_T_rate)])

    stiff = stiff_blocks(equations, shells, background, middle, h)
    change, estimate = exponential_step(slope, stiff, [jnp.zeros_like(part) for part in shells.split(start)])
    end = times(1 / scale(1.0), start + shells.join(change))
    error = jnp.where(is_stable, shells.join(estimate), _DROPPED_WEIGHT * end)
    end = jnp.where(is_stable, end, 0)

    drift_rate = gas.p * gas.coefficients.xi_T
    shift = equations.drift(modes) * equations.stretch(tau) * h * expm1_ratio((rate + drift_rate) * h)
    for axis, k in enumerate(grid.wavevector):
        # A reciprocal, which XLA evaluates once. It would repeat a bare sine and cosine for every mode.
        angle = k * shift[axis]
        end = end * (1 / jax.lax.complex(jnp.cos(angle), jnp.sin(angle)))[None]
    return grid.placed(end + mean_flow * jnp.exp(drift_rate * h)), error


def _mean_flow(equations: Equations, modes: Modes) -> Array:
    return equations.grid.uniform(jnp.pad(equations.drift(modes), 1))
