"""Linear theory as named NumPy columns, for tables and figures. Nothing here can be traced."""

import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from pba_hydro.theory.cooling import cooling
from pba_hydro.theory.dispersion import growth_rates
from pba_hydro.theory.gas import Gas
from pba_hydro.theory.models import MODELS
from pba_hydro.theory.thresholds import Thresholds, thresholds
from pba_hydro.theory.transport.coefficients import NAMES, SECOND_ORDER_NAMES
from pba_hydro.theory.transport.convergence import DEFAULT_ORDER, TOLERANCE, ConvergenceWarning

Columns = dict[str, np.ndarray]
RATE_NAMES = ("shear", "re_s1", "re_s2", "re_s3", "im_s1", "im_s2", "im_s3")
_ROUNDING = 1e-13  # what quadrature leaves of the coefficients that vanish at p = 0


def scan(model: str, ps: Iterable[ArrayLike], dim: int, **options: Any) -> list[Gas]:
    """A gas for each p, with no `ConvergenceWarning`: the caller must show the column `converged`."""
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        return [Gas(model, p, dim, **options) for p in ps]


def has_converged(gas: Gas) -> bool:
    return float(gas.sonine_spread) <= TOLERANCE


def order_used(gas: Gas) -> int | None:
    """None for converged values that come from no series."""
    model = MODELS[gas.model]
    return gas.sonine_order or (model.order if model.formulas else DEFAULT_ORDER)


def gas_title(gas: Gas) -> str:
    options = ", second order" * gas.second_order + ", as published" * gas.published
    options += f", with {', '.join(gas.overridden)} set" * bool(gas.overridden)
    order = f", Sonine order {order_used(gas)}" if order_used(gas) else ""
    return f"{gas.model}, d = {gas.dim}{order}{options}"


def wavenumber_past_instability(gas: Gas) -> float:
    """A round k for a table or a figure to end at."""
    k_perp = float(thresholds(gas).k_perp)
    return float(f"{1.5 * k_perp:.1g}") if 0 < k_perp < np.inf else 0.4


def coefficient_names(gas: Gas) -> list[str]:
    """Without the `chi_*` if they are switched off, since their zeros would pass for results."""
    return [name for name in NAMES if gas.second_order or name not in SECOND_ORDER_NAMES]


def coefficient_columns(gases: Sequence[Gas]) -> Columns:
    """The coefficients and decay exponents of gases that differ only in p."""
    names = coefficient_names(gases[0])

    def row(gas: Gas) -> list[Array]:
        state = cooling(gas)
        return [*(getattr(gas.coefficients, name) for name in names), state.gamma_n, state.gamma_v]

    return _against_p(gases, [*names, "gamma_n", "gamma_v"], row)


def threshold_columns(gases: Sequence[Gas]) -> Columns:
    return _against_p(gases, Thresholds._fields, thresholds)


def rate_columns(gas: Gas, k: np.ndarray, kinetic: bool = False) -> Columns:
    """The shear rate, and the longitudinal rates s1, s2, s3 by falling real part."""
    shear, longitudinal = map(np.asarray, growth_rates(gas, k, kinetic=kinetic))
    return dict(zip(("k", *RATE_NAMES), (k, shear, *longitudinal.real.T, *longitudinal.imag.T), strict=True))


def sensitivity_columns(gas: Gas, k: np.ndarray, kinetic: bool = False) -> Columns:
    """Derivatives of the rates, with a row for each k and parameter.

    The coefficients follow a change of p. Each of them is varied with p and all the others held. None of
    them enters the `kinetic` rates.
    """
    names = [name for name in coefficient_names(gas) if name != "a2" and not kinetic]

    def rates(change: ArrayLike) -> Array:
        p_change, *changes = jnp.unstack(change)
        (moved,) = scan(
            gas.model,
            [gas.p + p_change],
            gas.dim,
            sonine_order=gas.sonine_order,
            second_order=gas.second_order,
            published=gas.published,
        )
        values = {name: getattr(moved.coefficients, name) + x for name, x in zip(names, changes, strict=True)}
        shear, longitudinal = growth_rates(moved.with_coefficients(**values), k, kinetic=kinetic)
        return jnp.vstack([shear, longitudinal.real.T, longitudinal.imag.T])

    slopes = np.asarray(jax.jacfwd(rates)(np.zeros(len(names) + 1)))
    return {
        "k": np.repeat(k, len(names) + 1),
        "parameter": np.tile(["p", *names], len(k)),
        **{f"d_{name}": slope.ravel() for name, slope in zip(RATE_NAMES, slopes, strict=True)},
    }


def _against_p(gases: Sequence[Gas], names: Sequence[str], row: Callable[[Gas], Iterable[Array]]) -> Columns:
    values = np.array([[float(value) for value in (gas.p, *row(gas))] for gas in gases])
    results = values[:, 1:]
    results[(values[:, :1] == 0) & (abs(results) < _ROUNDING)] = 0
    return {
        **dict(zip(("p", *names), values.T, strict=True)),
        "sonine_spread": np.array([float(gas.sonine_spread) for gas in gases]),
        "converged": np.array([has_converged(gas) for gas in gases]),
    }
