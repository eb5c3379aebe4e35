"""Choosing the Sonine orders to compute, and telling the user when they disagree."""

import dataclasses
import functools
import warnings

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from pba_hydro.theory.models import Model
from pba_hydro.theory.transport.coefficients import NAMES, SECOND_ORDER_NAMES, Coefficients
from pba_hydro.theory.transport.forward_mode import in_forward_mode

DEFAULT_ORDER = 8
HIGHEST_ORDER = 16
TOLERANCE = 0.02
_SMALLEST_SIZE = 1e-3  # coefficients that vanish at p = 0 have no relative spread there


class ConvergenceWarning(UserWarning):
    """The Sonine series for the transport coefficients does not settle at this p."""


def sonine_coefficients(
    model: Model, p: Array, dim: int, order: int | None, second_order: bool
) -> tuple[Coefficients, Array]:
    """The coefficients at `order`, and the largest relative spread of any of them between high orders."""
    values, spread = in_forward_mode(lambda p: _values_and_spread(model, p, dim, order, second_order))(p)
    return values, jax.lax.stop_gradient(spread)


def _values_and_spread(
    model: Model, p: Array, dim: int, order: int | None, second_order: bool
) -> tuple[Coefficients, Array]:
    # These load SciPy, which a gas with formulas never needs.
    from pba_hydro.theory.transport.chapman_enskog import chapman_enskog
    from pba_hydro.theory.transport.sonine_cooling import sonine_cooling

    chosen = order or DEFAULT_ORDER
    orders = sorted({chosen, *_compared_orders(order)})
    state, settled = jnp.array([1.0, 0.0]), dict[str, Array]()
    if not model.gaussian:
        state, settled = sonine_cooling(model.rule(dim), p, dim, _cooling_terms(chosen))
    table = chapman_enskog(model.rule(dim), p, dim, tuple(orders), state)
    values = jax.tree.map(lambda column: column[orders.index(chosen)], table)
    if order is None:
        values = dataclasses.replace(values, **settled)
    columns = {name: getattr(table, name)[-3:] for name in NAMES}
    # The orders share one cooling state, so their agreement says nothing about its own error.
    columns |= {name: columns[name].at[0].set(value) for name, value in settled.items()}
    used = jnp.stack([columns[name] for name in NAMES if second_order or name not in SECOND_ORDER_NAMES])
    spread = jnp.ptp(used, axis=1) / jnp.maximum(jnp.abs(used).max(axis=1), _SMALLEST_SIZE)
    return values, jax.lax.stop_gradient(spread.max())


def warn_if_unconverged(values: Coefficients, spread: Array, p: Array, order: int | None) -> Coefficients:
    """Warn now if the spread is known, and otherwise when the compiled code runs. Use what is returned."""
    try:
        if bool(spread <= TOLERANCE):
            return values
    except jax.errors.ConcretizationTypeError:
        pass
    p = jax.lax.stop_gradient(p)
    report = functools.partial(report_spread, order)
    if not isinstance(spread, jax.core.Tracer) and not isinstance(p, jax.core.Tracer):
        report(spread, p)
        return values
    # Unlike a debug callback, this one is called once for a whole batch. Multiplying by its result keeps
    # it alive wherever a coefficient, or a derivative of one, is used.
    one = jax.pure_callback(report, jax.ShapeDtypeStruct((), p.dtype), spread, p, vmap_method="broadcast_all")
    return jax.tree.map(lambda value: value * one, values)


def _compared_orders(order: int | None) -> tuple[int, int, int]:
    """A low order is the user's own approximation; it is the series that must be shown to settle."""
    middle = max(order or DEFAULT_ORDER, DEFAULT_ORDER)
    return middle - 1, middle, middle + 1


def _cooling_terms(order: int) -> int:
    # A long series that ends on an odd count of terms has no steady state at large p.
    return 7 if order < 7 else min(order + order % 2, 12)


def report_spread(order: int | None, spread: ArrayLike, p: ArrayLike) -> np.ndarray:
    """One warning for all the `p` whose `spread` is too large. Returns ones, for the sake of the callback."""
    spreads, ps = np.asarray(spread), np.asarray(p)
    failed = ~(spreads <= TOLERANCE)
    if failed.any():
        low, high = ps[failed].min(), ps[failed].max()
        where = f"p = {low:g}" if low == high else f"{failed.sum()} values of p from {low:g} to {high:g}"
        first, _, last = _compared_orders(order)
        warnings.warn(
            f"The Sonine series has not converged at {where}: the spread of the coefficients between orders "
            f"{first} and {last} reaches {spreads[failed].max():.0%}. Do not trust kappa, mu, zeta, chi or "
            "the longitudinal modes. Use p <= 0.5 at the default order, or particles; a higher order does "
            "not help.",
            ConvergenceWarning,
            stacklevel=2,
        )
    return np.ones_like(ps)
