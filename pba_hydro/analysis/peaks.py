"""`peak`: the true maximum in time of a quantity, with a place and a value that can be differentiated.

A first run samples the quantity, and finds the highest hump. A second gives it at a few times across that
hump, and the maximum is that of the polynomial through them. Only the second run is differentiated.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int
from numpy.lib.stride_tricks import sliding_window_view
from numpy.polynomial import chebyshev, polynomial

from pba_hydro.analysis.observables import Observables, observables
from pba_hydro.harness.arguments import as_floats, as_times, choice, whole_number
from pba_hydro.harness.arrays import is_traced
from pba_hydro.harness.compiling import compiled
from pba_hydro.harness.concerns import warn_user
from pba_hydro.navier_stokes.equations import NonlinearEquations
from pba_hydro.navier_stokes.solve import pose
from pba_hydro.problem.box import Box, require_room
from pba_hydro.problem.fields import Fields
from pba_hydro.stepping.integrate import MAX_STEPS, Problem, integrate
from pba_hydro.stepping.observing import Observer
from pba_hydro.theory.gas import Gas
from pba_hydro.theory.printing import brief

NAMES = tuple(
    field.name
    for field in dataclasses.fields(Observables)
    if field.name not in ("k", "mean_velocity") and not field.name.endswith("_spectrum")
)
_STENCIL = 7  # samples from which the values between them are interpolated
_BETWEEN = 16  # such values for each sample, among which the highest hump is chosen
_NODES = chebyshev.chebpts2(7)  # of the second run, across two sample spacings
_TO_COEFFICIENTS = np.linalg.inv(polynomial.polyvander(_NODES, len(_NODES) - 1))
_TO_LAST_TERMS = np.linalg.inv(chebyshev.chebvander(_NODES, len(_NODES) - 1))[-2:]
_NEWTON_STEPS = 4
_ROUNDING = 1000  # times the precision: a quantity that varies less is constant
# A wave with fewer than eight samples to its period has fourth differences above this share of its range.
_ROUGHEST = 8 * np.sin(np.pi / 8) ** 4
# Across a hump of such a wave, the last two Chebyshev terms are under this share of the range. At a corner
# they are some 5% of it.
_SMOOTH = 2e-3


class Peak(eqx.Module):
    """The largest `value` of a quantity, and its time `tau`. `at_end` is true at an end of the interval."""

    tau: Float[Array, ""]
    value: Float[Array, ""]
    at_end: Bool[Array, ""]
    status: Int[Array, ""]

    def __repr__(self) -> str:
        at_end = self.at_end if is_traced(self.at_end) else np.asarray(self.at_end).tolist()
        numbers = f"tau={brief(self.tau)}, value={brief(self.value)}"
        return f"Peak({numbers}, at_end={at_end}, status={brief(self.status)})"


def peak(
    gas: Gas,
    box: Box,
    fields: Fields,
    interval: Any,
    quantity: str | Callable[[Array, Fields], Any],
    rtol: Any = 1e-7,
    *,
    samples: int = 401,
    max_steps: int = MAX_STEPS,
    throw: bool = True,
) -> Peak:
    """The maximum of `quantity` in time. Works under `jit`, `vmap`, `grad` and `jvp`.

    It warns if the maximum is at an end of `interval`, and wherever it may be wrong: if `samples` are too
    few, if the quantity has a corner there, or if it is NaN or +inf at some time.

    Args:
        gas, box, rtol, max_steps, throw: as in `solve`. A failed run with `throw=False` gives NaN.
        fields: the state at the beginning of `interval`.
        interval: the first and the last time.
        quantity: the name of a scalar of `observables`, such as "density_contrast", or a JAX function of
            `(tau, fields)` that gives one number. For a minimum, give its negative.
        samples: evenly spaced times at which to look. They must resolve every hump of the quantity.
    """
    if as_floats("interval", interval).shape != (2,):
        raise ValueError(f"interval must be the first and the last time, as in (0, 40); got {interval!r:.80}")
    ends = as_times(interval)
    count = whole_number("samples", samples, minimum=_STENCIL)
    problem = pose(NonlinearEquations, gas, box, fields, ends, rtol, max_steps)
    require_room(box.shape)
    observer = _Quantity.of(gas, box, quantity, problem)

    constant_problem, constant_observer = jax.lax.stop_gradient((problem, observer))
    times = _times(constant_problem.tau, np.linspace(0, 1, count))
    sampled = integrate(constant_problem._replace(tau=times), throw, constant_observer)
    hump = _highest_hump(sampled.frames, constant_problem.rtol)
    times = _times(ends, _start_and_nodes(hump.window))
    close = integrate(problem._replace(tau=times), throw, observer.since(times[1]))
    found, doubts = _top(ends, hump, close.frames[1:], sampled.status)

    facts = jax.lax.stop_gradient((found.tau, found.at_end, doubts))
    if is_traced(facts):
        jax.debug.callback(_warn, *facts)
    else:
        _warn(*facts)
    return found


class _Quantity(Observer):
    """The quantity from some time on, and 0 before, where an infinite slope would spoil a gradient."""

    def __init__(self, function: Callable[..., Array], values: Any) -> None:
        self.function, self.values, self.shapes = function, values, _one_number

    @classmethod
    def of(cls, gas: Gas, box: Box, quantity: Any, problem: Problem) -> "_Quantity":
        always = np.array(-np.inf, problem.tau.dtype)
        if not callable(quantity):
            name = choice("quantity, if it is not a function,", quantity, NAMES)
            return cls(_named(name), (always, (gas, box)))

        def checked(tau: Array, fields: Fields) -> Array:
            return as_floats("the result of quantity", quantity(tau, fields), scalar=True)

        observer = Observer(checked, problem.system, problem.fields)
        return cls(_zero_before(observer.function), (always, observer.values))

    def since(self, tau: Array) -> "_Quantity":
        return _Quantity(self.function, (jax.lax.stop_gradient(tau), self.values[1]))


@functools.cache  # one function for a name, so that every member of a scan finds it compiled
def _named(name: str) -> Callable[..., Array]:
    return _zero_before(lambda case, tau, fields: getattr(observables(case[0], case[1], fields, tau), name))


def _zero_before(function: Callable[..., Array]) -> Callable[..., Array]:
    def observe(values: tuple[Array, Any], tau: Array, fields: Fields) -> Array:
        first, others = values
        return jax.lax.cond(
            tau >= first, lambda: jnp.asarray(function(others, tau, fields), float), lambda: jnp.zeros(())
        )

    return observe


def _one_number() -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct((), jax.dtypes.canonicalize_dtype(float))


@compiled
def _times(ends: Array, shares: Array) -> Array:
    return (1 - shares) * ends[0] + shares * ends[1]


@compiled
def _start_and_nodes(window: Array) -> Array:
    return jnp.pad(_times(window, (_NODES + 1) / 2), (1, 0))


class _Hump(NamedTuple):
    window: Float[Array, "2"]  # the shares of the interval between which it lies
    highest: Float[Array, ""]  # of the finite samples
    noise: Float[Array, ""]  # a difference in height that means nothing
    is_rough: Bool[Array, ""]  # whether a stretch that the samples do not resolve could hide a higher one
    is_defined: Bool[Array, ""]  # whether no sample is NaN or +inf


class _Doubts(NamedTuple):
    is_undefined: Bool[Array, ""]
    is_unresolved: Bool[Array, ""]


@compiled
def _highest_hump(samples: Float[Array, " sample"], rtol: Array) -> _Hump:
    """Every scale is local, since a hump may be tiny beside the values at other times."""
    values, last = jnp.where(jnp.isfinite(samples), samples, jnp.nan), len(samples) - 1
    highest = jnp.nanmax(values)
    # A run's error at any time comes from the times before.
    climb = highest - jnp.nanmin(jnp.where(np.arange(last + 1) <= jnp.nanargmax(values), values, highest))
    noise = rtol * jnp.minimum(climb, abs(highest)) + _ROUNDING * jnp.finfo(values.dtype).eps * abs(highest)

    between = _interpolated(values - highest)
    ties = between >= jnp.nanmax(between) - noise
    centre = jnp.select([ties[0], ties[-1]], [0, last], jnp.nanargmax(between) / _BETWEEN)
    window = jnp.clip((centre + np.array([-1, 1])) / last, 0, 1)

    roughness = jnp.abs(jnp.diff(values, 4))
    nearby = values[sliding_window_view(np.pad(np.arange(last + 1), 2, "edge"), 9)]
    spread = jnp.nanmax(nearby, axis=1) - jnp.nanmin(nearby, axis=1)
    is_rough = (roughness > _ROUGHEST * spread + 16 * noise) & (values[2:-2] + roughness > highest)
    return _Hump(window, highest, noise, is_rough.any(), (samples < np.inf).all())


def _interpolated(values: Array) -> Array:
    """`_BETWEEN` values for each spacing. Near a NaN there are only the samples themselves."""
    last = len(values) - 1
    places, offsets = np.linspace(0, last, last * _BETWEEN + 1), np.arange(_STENCIL)
    first = np.clip(places.round().astype(int) - _STENCIL // 2, 0, last + 1 - _STENCIL)
    inverse = np.linalg.inv(polynomial.polyvander(offsets, _STENCIL - 1))
    weights = polynomial.polyvander(places - first, _STENCIL - 1) @ inverse
    return (weights * values[first[:, None] + offsets]).sum(axis=1).at[::_BETWEEN].set(values)


@compiled
def _top(ends: Array, hump: _Hump, values: Array, status: Array) -> tuple[Peak, _Doubts]:
    """The maximum of the polynomial in x through the nodes, where x runs from −1 to 1 across the hump."""
    level = jax.lax.stop_gradient(values[0])
    curve = _TO_COEFFICIENTS @ (values - level)

    def derivative(order: int, x: Array) -> Array:
        terms = polynomial.polyder(np.eye(len(curve)), order)
        return jnp.polyval((terms @ curve)[::-1], x, unroll=len(terms))

    # Newton's steps converge on the top, and their derivatives on the top's own.
    def newton_step(_: int, x: Array) -> Array:
        bend = derivative(2, x)
        return jnp.clip(x - jnp.where(bend < 0, derivative(1, x) / jnp.where(bend < 0, bend, 1), 0), -1, 1)

    grid = np.linspace(-1, 1, 129)
    x = jnp.asarray(grid)[(polynomial.polyvander(grid, len(curve) - 1) @ curve).argmax()]
    x = jax.lax.fori_loop(0, _NEWTON_STEPS, newton_step, x)

    error = jnp.abs(_TO_LAST_TERMS @ (values - level)).sum()
    is_smooth = error <= _SMOOTH * jnp.ptp(values) + hump.noise
    as_high = values >= level + derivative(0, x) - hump.noise - error
    at_start, at_stop = (hump.window[0] == 0) & as_high[0], (hump.window[1] == 1) & as_high[-1]
    x = jnp.select([at_start, at_stop], [-1.0, 1.0], x)
    tau, value = _times(ends, _times(hump.window, (x + 1) / 2)), level + derivative(0, x)
    tau, value = jnp.where((status == 0) & jnp.isfinite(value), jnp.stack([tau, value]), jnp.nan)

    is_found = jnp.isfinite(value)
    is_missed = value < hump.highest - hump.noise - _SMOOTH * jnp.ptp(values)
    doubts = _Doubts(
        is_undefined=(status == 0) & ~(hump.is_defined & is_found),
        is_unresolved=is_found & (hump.is_rough | ~is_smooth | is_missed),
    )
    return Peak(tau, value, is_found & (at_start | at_stop), status), doubts


def _warn(tau: Any, at_end: Any, doubts: _Doubts) -> None:
    if doubts.is_undefined:
        outcome = (
            "the peak is NaN" if np.isnan(tau) else "the peak may be wrong: it is that of the other times"
        )
        warn_user(f"the quantity is not finite at some times, so {outcome}.")
    if doubts.is_unresolved:
        warn_user(
            "the quantity changes too fast between its samples, or has a corner, so the peak and its "
            "derivatives may be wrong. Raise samples, or shorten the interval. For a corner, use a smooth "
            "quantity, such as a square in place of abs."
        )
    if at_end:
        warn_user(
            f"the maximum is at an end of the interval, tau = {float(tau):.6g}, so it is no true peak. If "
            "the quantity is still rising there, lengthen the interval."
        )
