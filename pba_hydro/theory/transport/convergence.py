"""Choosing the Sonine orders to compute, and telling the user when they disagree."""

import functools

import jax
import numpy as np
from jaxtyping import Array, ArrayLike

from pba_hydro.harness.arrays import array_module, is_plain
from pba_hydro.harness.concerns import warn_user
from pba_hydro.theory.models import Model
from pba_hydro.theory.transport.coefficients import NAMES, SECOND_ORDER_NAMES, Coefficients
from pba_hydro.theory.transport.forward_mode import in_forward_mode

DEFAULT_ORDER = 8  # for a model with no formulas
HIGHEST_ORDER = 16
TOLERANCE = 0.02
_SMALLEST_SIZE = 1e-3  # coefficients that vanish at p = 0 have no relative spread there


class ConvergenceWarning(UserWarning):
    """The Sonine series for the transport coefficients does not settle at this p."""


def sonine_coefficients(
    model: Model, p: Array, dim: int, order: int, second_order: bool
) -> tuple[dict[str, Array], Array]:
    """The coefficients at `order`, and the largest relative spread of any of them between high orders."""
    if array_module(p) is np:
        return _values_and_spread(model, p, dim, order, second_order)
    values, spread = in_forward_mode(lambda p: _values_and_spread(model, p, dim, order, second_order))(p)
    return values, jax.lax.stop_gradient(spread)


def _values_and_spread(
    model: Model, p: Array, dim: int, order: int, second_order: bool
) -> tuple[dict[str, Array], Array]:
    from pba_hydro.theory.transport import sonine  # loads SciPy, which a gas with formulas never needs

    xp, rule, orders = array_module(p), model.rule(dim), tuple(sorted({order, *_compared_orders(order)}))
    state = (
        xp.asarray(sonine.GAUSSIAN) if model.gaussian else sonine.cooling_state(rule, p, dim, _terms(order))
    )
    table = sonine.coefficients_by_order(rule, p, dim, orders, state)
    columns = {name: table[name][-3:] for name in NAMES if second_order or name not in SECOND_ORDER_NAMES}
    if model.formulas and not model.gaussian:
        # The orders share one cooling state, so their agreement says nothing about its own error.
        known = model.formulas(p, dim)
        columns |= {name: xp.append(columns[name][1:], known[name]) for name in ("xi_n", "xi_T", "a2")}
    used = xp.stack(list(columns.values()))
    spread = xp.ptp(used, axis=1) / xp.maximum(xp.abs(used).max(axis=1), _SMALLEST_SIZE)
    return {name: table[name][orders.index(order)] for name in NAMES}, spread.max()


def warn_if_unconverged(values: Coefficients, spread: Array, p: Array, order: int | None) -> Coefficients:
    """Warn now if the spread is known, and otherwise when the compiled code runs. Use what is returned."""
    report = functools.partial(report_spread, order)
    if not is_plain(p):
        p = jax.lax.stop_gradient(p)  # under `grad` alone, that makes it plain
    if is_plain(spread) and is_plain(p):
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


def _terms(order: int) -> int:
    """Of the cooling state. A long series that ends on an odd count has no steady state at large p."""
    return 7 if order < 7 else min(order + order % 2, 12)


def report_spread(order: int | None, spread: ArrayLike, p: ArrayLike) -> np.ndarray:
    """One warning for all the `p` whose `spread` is too large. Returns ones, for the sake of the callback."""
    spreads, ps = np.asarray(spread), np.asarray(p)
    failed = ~(spreads <= TOLERANCE)
    if failed.any():
        low, high = ps[failed].min(), ps[failed].max()
        where = f"p = {low:g}" if low == high else f"{failed.sum()} values of p from {low:g} to {high:g}"
        first, _, last = _compared_orders(order)
        warn_user(
            f"The Sonine series has not converged at {where}: the spread of the coefficients between orders "
            f"{first} and {last} reaches {spreads[failed].max():.0%}. Do not trust kappa, mu, zeta, chi or "
            "the longitudinal modes. A higher order does not help; without sonine_order, hard spheres have "
            "converged coefficients at every p.",
            ConvergenceWarning,
        )
    return np.ones_like(ps)
