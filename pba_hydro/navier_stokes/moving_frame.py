"""The frame that moves with the mean flow, in which each step is taken.

That is exact, as the equations are Galilean invariant, and it removes a drift s·k·w that grows without bound.
"""

import functools

import jax
import jax.numpy as jnp
from jaxtyping import Array

from pba_hydro.harness.barrier import kept
from pba_hydro.navier_stokes.equations import Equations, Modes
from pba_hydro.problem.box import stretch_rate
from pba_hydro.spectral.transforms import times, times_i
from pba_hydro.theory.guards import expm1_ratio


def drift(equations: Equations, tau: Array, elapsed: Array, flow: Array) -> tuple[Array, Array]:
    """The factor by which a uniform `flow` turns each mode in the time `elapsed`, and that flow then."""
    rate = stretch_rate(equations.gas, equations.grid.box) + _flow_rate(equations)
    growth = jax.checkpoint(expm1_ratio)(rate * elapsed)  # or reverse mode keeps each term of its series
    shift = flow * kept(equations.stretch(tau) * elapsed * growth)
    angles = [k * shift[axis] for axis, k in enumerate(equations.grid.wavevector)]
    lines = kept([jax.lax.complex(jnp.cos(angle), -jnp.sin(angle)) for angle in angles])
    return functools.reduce(jnp.multiply, lines)[None], flow * jnp.exp(_flow_rate(equations) * elapsed)


def slope_gained(equations: Equations, tau: Array, modes: Modes, flow: Array, scaling_rate: Array) -> Modes:
    """What the slope of `modes` gains in a frame that moves faster by `flow`.

    The slope is that of a velocity whose scale grows at `scaling_rate`.
    """
    grid = equations.grid
    turning = equations.stretch(tau) * sum(k * flow[axis] for axis, k in enumerate(grid.wavevector))
    growth = (scaling_rate + _flow_rate(equations)) * flow
    return times_i(times(turning[None], modes)) - grid.uniform(jnp.pad(growth, 1))


def _flow_rate(equations: Equations) -> Array:
    """A uniform flow grows at this rate, as the thermal speed falls."""
    return equations.gas.p * equations.gas.coefficients.xi_T
