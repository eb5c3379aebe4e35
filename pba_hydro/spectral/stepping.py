"""Adaptive time stepping: one attempt at a step, and the march through the output times."""

import enum
from typing import Literal

import equinox as eqx
import equinox.internal as eqxi
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from pba_hydro.problem.fields import Fields
from pba_hydro.spectral.equations import Background, Equations, Modes
from pba_hydro.spectral.scheme import ERROR_ORDER
from pba_hydro.spectral.step import COURANT_LIMIT, advection_rate, background_of, take_step
from pba_hydro.spectral.stiff import Shells

_CHECKPOINTS = 48  # states that reverse mode stores, however long the run


class Status(enum.IntEnum):
    """How a run ended."""

    OK = 0
    MAX_STEPS = 1
    STEP_TOO_SMALL = 2
    NOT_FINITE = 3


class State(eqx.Module):
    """All that the next step depends on."""

    tau: Float[Array, ""]
    modes: Modes
    step_size: Float[Array, ""]
    steps: Int[Array, ""]
    rejected_steps: Int[Array, ""]
    status: Int[Array, ""]


def starting_state(equations: Equations, fields: Fields, tau: Array, rtol: Array) -> State:
    zero = jnp.zeros((), jnp.int32)
    first_step = jax.lax.stop_gradient(rtol) ** (1 / ERROR_ORDER)
    return State(tau, equations.to_modes(fields), first_step, zero, zero, zero)


def _error_ratio(equations: Equations, before: Modes, after: Modes, error: Modes, rtol: Array) -> Array:
    """The step's error over its allowance: `rtol` times the departure from a steady uniform state."""
    grid = equations.grid
    departure = jnp.sqrt(jnp.maximum(grid.power(before).sum(), grid.power(after).sum()))
    means = grid.mean(after)
    imbalance = jnp.abs(means[0] + means[-1] / 2)  # ln(N√Θ), which is zero when steady
    rounding = 4 * jnp.finfo(departure.dtype).eps * (1 + departure + jnp.abs(means[0]))
    waves = jnp.sqrt(grid.power(error).sum()) / (rtol * departure + rounding)
    uniform = jnp.abs(grid.mean(error)).max() / (rtol * (departure + imbalance) + rounding)
    return jnp.where(jnp.isfinite(departure), jnp.maximum(waves, uniform), jnp.nan)


def _longest_step_for_any_wave(
    equations: Equations, background: Background, tau: Array, rtol: Array
) -> Array:
    """A step that would also follow waves which the fields lack, and the error estimate cannot see."""
    gas = equations.gas
    collision_rate = background.temperature / background.diffusivity
    sound = jnp.sqrt(equations.grid.wavenumber_squared.max() * background.temperature) * equations.stretch(
        tau
    )
    # Waves shorter than the mean free path relax at the collision rate, and no faster.
    fastest = jnp.minimum(sound, collision_rate) + 4 * gas.p * gas.coefficients.xi_n * collision_rate
    advection = advection_rate(equations, background, tau).max()
    return jnp.minimum(8 * rtol ** (1 / ERROR_ORDER) / fastest, 0.5 * COURANT_LIMIT / advection)


def _attempt(
    equations: Equations, shells: Shells, state: State, target: Array, rtol: Array, any_wave: bool
) -> State:
    background = background_of(equations, state.modes)
    proposal = state.step_size
    if any_wave:
        limit = _longest_step_for_any_wave(*jax.lax.stop_gradient((equations, background, state.tau, rtol)))
        proposal = jnp.minimum(proposal, limit)
    arrives = state.tau + 1.01 * proposal >= target
    tau = jnp.where(arrives, target, state.tau + proposal)
    modes, error = take_step(equations, shells, background, state.tau, state.modes, tau - state.tau)

    step = jax.lax.stop_gradient(tau - state.tau)
    ratio = _error_ratio(*jax.lax.stop_gradient((equations, state.modes, modes, error, rtol)))
    accepted = ratio <= 1
    factor = jnp.clip(jnp.nan_to_num(0.9 * ratio ** (-1 / ERROR_ORDER)), 0.1, 5.0)
    # A step cut short by an output time says nothing against the longer one.
    step_size = jnp.maximum(step * factor, jnp.where(accepted & arrives & (factor > 1), proposal, 0))
    stalled = ~accepted & (step_size < 4 * jnp.finfo(tau.dtype).eps * jnp.maximum(tau, 1))
    failure = jnp.where(jnp.isfinite(ratio), Status.STEP_TOO_SMALL, Status.NOT_FINITE)
    tau, modes = jnp.where(accepted, tau, state.tau), jnp.where(accepted, modes, state.modes)
    status = jnp.where(stalled, failure, Status.OK).astype(jnp.int32)
    return State(tau, modes, step_size, state.steps + accepted, state.rejected_steps + ~accepted, status)


def march(
    equations: Equations,
    state: State,
    targets: Float[Array, " time"],
    rtol: Array,
    attempts: Array,
    derivative: Literal["forward", "reverse"] | None = None,
) -> tuple[State, Modes]:
    """Step to each target in turn. Returns the last state, and the modes at the targets (NaN if not reached).

    It pauses after `attempts` tries at a step; calling it again from there gives the same bits as an
    unbroken march. `derivative` names the kind of differentiation that the loop will undergo.
    """
    shells = Shells(equations.grid)
    last_attempt = state.steps + state.rejected_steps + attempts

    def unfinished(carry: tuple[State, Array, Array]) -> Array:
        state, reached, _ = carry
        allowed = state.steps + state.rejected_steps < last_attempt
        return (reached < len(targets)) & (state.status == Status.OK) & allowed

    def advance(carry: tuple[State, Array, Array]) -> tuple[State, Array, Array]:
        state, reached, frames = carry
        state = _attempt(equations, shells, state, targets[reached], rtol, any_wave=derivative is not None)
        arrived = state.tau == targets[reached]
        if derivative == "reverse":
            frames = frames.at[reached].set(state.modes, pred=arrived)  # type: ignore[call-arg]
        else:
            frames = frames.at[reached].set(jnp.where(arrived, state.modes, jnp.nan))
        return state, reached + arrived, frames

    start = (
        state,
        jnp.zeros((), jnp.int32),
        jnp.full((len(targets), *state.modes.shape), jnp.nan, state.modes.dtype),
    )
    if derivative == "reverse":
        state, _, frames = eqxi.while_loop(
            unfinished,
            advance,
            start,
            buffers=lambda carry: carry[2],
            kind="checkpointed",
            checkpoints=_CHECKPOINTS,
        )
    else:
        state, _, frames = jax.lax.while_loop(unfinished, advance, start)
    return state, frames
