"""`peak`: the true maximum in time of a quantity, with a place and a value that can be differentiated.

A first run samples the quantity, and finds the highest hump. A second gives it at a few times across that
hump, and the maximum is that of the polynomial through them. Only the second run is differentiated.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int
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
from pba_hydro.stepping.integrate import MAX_STEPS, integrate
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
_NEWTON_STEPS = 4
_ROUNDING = 1000  # times the precision: a quantity that varies less is constant
# A wave with fewer than eight samples to its period has fourth differences above this share of its range.
_ROUGHEST = 8 * np.sin(np.pi / 8) ** 4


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

    It warns if the maximum is at an end of `interval`, and if `samples` are too few to find it.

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
    observer = Observer(_as_function(gas, box, quantity), problem.system, problem.fields)

    constant_problem, constant_observer = jax.lax.stop_gradient((problem, observer))
    times = _times(constant_problem.tau, np.linspace(0, 1, count))
    sampled = integrate(constant_problem._replace(tau=times), throw, constant_observer)
    hump = _highest_hump(sampled.frames, constant_problem.rtol)
    close = integrate(problem._replace(tau=_times(ends, _start_and_nodes(hump.window))), throw, observer)
    found = _top(ends, hump, close.frames, sampled.status)

    facts = jax.lax.stop_gradient((found.tau, found.at_end, hump.is_rough))
    if is_traced(facts):
        jax.debug.callback(_warn, *facts)
    else:
        _warn(*facts)
    return found


def _as_function(gas: Gas, box: Box, quantity: Any) -> Callable[[Array, Fields], Array]:
    if not callable(quantity):
        name = choice("quantity, if it is not a function,", quantity, NAMES)
        return lambda tau, fields: getattr(observables(gas, box, fields, tau), name)
    return lambda tau, fields: as_floats("the result of quantity", quantity(tau, fields), scalar=True)


@compiled
def _times(ends: Array, shares: Array) -> Array:
    return (1 - shares) * ends[0] + shares * ends[1]


@compiled
def _start_and_nodes(window: Array) -> Array:
    return jnp.pad(_times(window, (_NODES + 1) / 2), (1, 0))


class _Hump(NamedTuple):
    window: Float[Array, "2"]  # the shares of the interval between which it lies
    end: Int[Array, ""]  # −1 if the start is as high as any time, or else 1 if the end is, or else 0
    is_rough: Bool[Array, ""]  # whether a stretch that the samples do not resolve could hide a higher one


@compiled
def _highest_hump(values: Float[Array, " sample"], rtol: Array) -> _Hump:
    last, highest, spread = len(values) - 1, values.max(), jnp.ptp(values)
    places, offsets = np.linspace(0, last, last * _BETWEEN + 1), np.arange(_STENCIL)
    first = np.clip(places.round().astype(int) - _STENCIL // 2, 0, last + 1 - _STENCIL)
    inverse = np.linalg.inv(polynomial.polyvander(offsets, _STENCIL - 1))
    weights = polynomial.polyvander(places - first, _STENCIL - 1) @ inverse
    between = (weights * (values - highest)[first[:, None] + offsets]).sum(axis=1)

    noise = rtol * spread + _ROUNDING * jnp.finfo(values.dtype).eps * jnp.abs(highest)
    ties = between >= between.max() - noise
    end = jnp.where(ties[0], -1, ties[-1])
    centre = jnp.where(end, (end + 1) / 2 * last, between.argmax() / _BETWEEN)
    roughness = jnp.abs(jnp.diff(values, 4))
    is_rough = (roughness > _ROUGHEST * spread + 16 * noise) & (values[2:-2] + roughness > highest)
    return _Hump(jnp.clip((centre + np.array([-1, 1])) / last, 0, 1), end, is_rough.any())


@compiled
def _top(ends: Array, hump: _Hump, values: Array, status: Array) -> Peak:
    """The maximum of the polynomial in x through the nodes, where x runs from −1 to 1 across the hump."""
    level = jax.lax.stop_gradient(values[1])
    curve = _TO_COEFFICIENTS @ (values[1:] - level)

    def derivative(order: int, x: Array) -> Array:
        terms = polynomial.polyder(np.eye(len(curve)), order)
        return jnp.polyval((terms @ curve)[::-1], x, unroll=len(terms))

    # Newton's steps converge on the top, and their derivatives on the top's own.
    def newton_step(_: int, x: Array) -> Array:
        bend = derivative(2, x)
        return jnp.clip(x - jnp.where(bend < 0, derivative(1, x) / jnp.where(bend < 0, bend, 1), 0), -1, 1)

    grid = np.linspace(-1, 1, 129)
    x = jnp.asarray(grid)[(polynomial.polyvander(grid, len(curve) - 1) @ curve).argmax()]
    x = jnp.where(hump.end, hump.end, jax.lax.fori_loop(0, _NEWTON_STEPS, newton_step, x))
    tau, value = _times(ends, _times(hump.window, (x + 1) / 2)), level + derivative(0, x)
    tau, value = jnp.where((status == 0) & jnp.isfinite(value), jnp.stack([tau, value]), jnp.nan)
    return Peak(tau, value, jnp.isfinite(value) & (hump.end != 0), status)


def _warn(tau: Any, at_end: Any, is_rough: Any) -> None:
    if is_rough:
        warn_user(
            "the quantity changes too fast between its samples, so the peak may be wrong. Raise samples, or "
            "shorten the interval."
        )
    if at_end:
        warn_user(
            f"the maximum is at an end of the interval, tau = {float(tau):.6g}, so it is no true peak. If "
            "the quantity is still rising there, lengthen the interval."
        )
