"""The gas: a collision model, its annihilation probability and the coefficients that follow."""

import copy
import dataclasses
import functools
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, ArrayLike

from pba_hydro.harness.arguments import as_scalar, checked, choice, dimension, flag, whole_number
from pba_hydro.harness.arrays import array_module, is_plain, on_device
from pba_hydro.theory.models import MODELS, Model
from pba_hydro.theory.plain import compiled_if_traced
from pba_hydro.theory.printing import described
from pba_hydro.theory.transport import convergence
from pba_hydro.theory.transport.coefficients import (
    NAMES,
    SECOND_ORDER_NAMES,
    WITHOUT_FLOW_FORCE,
    Coefficients,
    from_values,
)

_NEVER_NEGATIVE = ("xi_n", "eta", "kappa")


class Gas(eqx.Module):
    """A dilute gas whose colliding pairs vanish with probability `p` and otherwise scatter elastically.

    Args:
        model: "vhp" (very hard particles), "maxwell" or "hard_spheres".
        p: annihilation probability, from 0 to 1. It may be traced.
        dim: dimension of velocity space, 2 or 3.
        sonine_order: order of the Sonine series for the coefficients, up to 16. None means the paper's closed
            forms, and for hard spheres the converged values, which need no series and hold at every p.
        second_order: keep the decay rates and the force of second order in the gradients, `chi_*`.
        published: use the paper's formulas as printed, misprints included. For hard spheres these are
            its estimates of `a2`, `xi_n` and `xi_T`. The paper has no `chi_perp` or `chi_parallel`.

    Attributes:
        coefficients: see `Coefficients`. The `chi_*` are zero unless `second_order` is set.
        sonine_spread: the largest relative disagreement of any coefficient between high Sonine orders, and
            0 if no series is used. Above 0.02 the gas gives a `ConvergenceWarning`, also when `p` is traced.
            It says whether the series settles, and not how far a low `sonine_order` is from its limit.

    The coefficients are computed on construction. To vary or differentiate with respect to `p`, build
    the gas inside the function: `jax.grad(lambda p: f(Gas("vhp", p, dim=2)))`.
    """

    model: str = eqx.field(static=True)
    p: Array
    dim: int = eqx.field(static=True)
    sonine_order: int | None = eqx.field(static=True)
    second_order: bool = eqx.field(static=True)
    published: bool = eqx.field(static=True)
    coefficients: Coefficients
    sonine_spread: Array
    # Flags held as a float leaf: an override then recompiles nothing, and a whole Gas can be differentiated.
    _override_flags: Array = eqx.field(repr=False)

    def __init__(
        self,
        model: str,
        p: ArrayLike,
        dim: int,
        sonine_order: int | None = None,
        second_order: bool = False,
        published: bool = False,
    ) -> None:
        self.model = choice("model", model, MODELS)
        self.p = checked("p", p, "a probability from 0 to 1", lambda x: (x >= 0) & (x <= 1), scalar=True)
        self.dim = dimension(dim)
        self.second_order = flag("second_order", second_order)
        self.published = flag("published", published)
        record = MODELS[self.model]
        self.sonine_order = _order(sonine_order, record, self.published)
        order = _series_order(record, self.sonine_order, self.published)
        values, spread = _coefficients(self.model, self.dim, order, self.second_order, self.published, self.p)
        if order and not record.gaussian:
            values = convergence.warn_if_unconverged(values, spread, self.p, order)
        self.coefficients, self.sonine_spread = values, spread
        self._override_flags = on_device(np.zeros(len(NAMES)))

    def __repr__(self) -> str:
        options = {name: getattr(self, name) for name in ("sonine_order", "second_order", "published")}
        if isinstance(self._override_flags, jax.Array) and is_plain(self._override_flags):
            options["overridden"] = self.overridden
        shown = {"model": self.model, "p": self.p, "dim": self.dim}
        shown |= {name: value for name, value in options.items() if value}
        used = [name for name in NAMES if self.second_order or name not in SECOND_ORDER_NAMES]
        return described("Gas", shown | {name: getattr(self.coefficients, name) for name in used})

    @property
    def overridden(self) -> tuple[str, ...]:
        """Names of the coefficients set by `with_coefficients`. Not available inside `jit`."""
        flags = np.asarray(self._override_flags).reshape(-1, len(NAMES)).max(axis=0)
        return tuple(name for name, flag in zip(NAMES, flags, strict=True) if flag)

    def with_coefficients(self, **values: ArrayLike) -> "Gas":
        """A copy with the named coefficients replaced, and all others as they are. Values may be traced.

        Setting a `chi_*` turns `second_order` on, since it would otherwise be ignored.
        """
        for name in values:
            if name not in NAMES:
                raise ValueError(f"unknown coefficient {name!r}; it must be one of {', '.join(NAMES)}")
        replaced = {name: _coefficient(name, value) for name, value in values.items()}
        changes = {
            "coefficients": dataclasses.replace(self.coefficients, **replaced),
            "second_order": self.second_order or any(name in values for name in SECOND_ORDER_NAMES),
            "_override_flags": _either(self._override_flags, np.isin(NAMES, list(values))),
        }
        gas = copy.copy(self)
        for field, value in changes.items():  # eqx.tree_at cannot reach a static field
            object.__setattr__(gas, field, value)
        return gas


def _coefficient(name: str, value: ArrayLike) -> Array:
    if name in _NEVER_NEGATIVE:
        return checked(name, value, "finite and not negative", lambda x: x >= 0, scalar=True)
    return as_scalar(name, value)


def _order(order: Any, model: Model, published: bool) -> int | None:
    # Results store the default as 0.
    if order is None or not (order := whole_number("sonine_order", order, 0, convergence.HIGHEST_ORDER)):
        return None
    if published and model.published and model.order not in (None, order):
        raise ValueError(f"the published formulas are of first order: sonine_order must be None, got {order}")
    return order


def _series_order(model: Model, order: int | None, published: bool) -> int | None:
    """The order at which the Sonine series must be summed, or None if the model's formulas serve."""
    if model.formulas is None:
        return order or convergence.DEFAULT_ORDER
    return None if model.exact or (published and order == model.order) else order


@functools.partial(compiled_if_traced, static_argnums=(0, 1, 2, 3, 4))
def _coefficients(
    name: str, dim: int, order: int | None, second_order: bool, published: bool, p: Array
) -> tuple[Coefficients, Array]:
    model, spread = MODELS[name], array_module(p).zeros_like(p)
    if order:
        values, spread = convergence.sonine_coefficients(model, p, dim, order, second_order)
    else:
        assert model.formulas
        values = model.formulas(p, dim)
    if published and model.published:
        values |= model.published(p, dim)
    if published:
        values |= dict.fromkeys(WITHOUT_FLOW_FORCE, array_module(p).zeros_like(p))
    if not second_order:
        values |= dict.fromkeys(SECOND_ORDER_NAMES, array_module(p).zeros_like(p))
    return from_values(**values), spread


@compiled_if_traced
def _either(flags: Array, others: ArrayLike) -> Array:
    return array_module(flags).maximum(flags, others)
