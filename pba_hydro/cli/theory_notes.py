"""What `pba-hydro coefficients` and `pba-hydro dispersion` say about the gas behind their numbers."""

from typing import Any

from pba_hydro.theory.gas import Gas
from pba_hydro.theory.models import MODELS
from pba_hydro.theory.transport.convergence import DEFAULT_ORDER, TOLERANCE


def gas_parameters(gas: Gas) -> dict[str, Any]:
    """All but p, which is a column in some tables."""
    return {
        "model": gas.model,
        "dim": gas.dim,
        "sonine_order": _order_used(gas),
        "second_order": gas.second_order,
        "published": gas.published,
    }


def gas_title(gas: Gas) -> str:
    options = ", second-order decay" * gas.second_order + ", as published" * gas.published
    order = f", Sonine order {_order_used(gas)}" if _order_used(gas) else ""
    return f"{gas.model}, d = {gas.dim}{order}{options}"


def gas_notes(gas: Gas, converged: bool) -> list[str]:
    model, order = MODELS[gas.model], _order_used(gas)
    notes = [model.published_note] if gas.published else []
    if model.formulas and order == model.order:
        notes.append(model.note)
    elif order and not model.exact and order < DEFAULT_ORDER - 2:
        notes.append(f"This order is low: compare with --sonine-order {DEFAULT_ORDER} to see its error.")
    if not converged:
        notes.append(
            f"NOT CONVERGED where sonine_spread, the disagreement between high Sonine orders, is above "
            f"{TOLERANCE:g}. There kappa, mu, zeta, chi and the longitudinal modes mean nothing. Leave out "
            "--sonine-order for converged values."
        )
    return [note for note in notes if note]


def _order_used(gas: Gas) -> int | None:
    """None for converged values that come from no series."""
    model = MODELS[gas.model]
    return gas.sonine_order or (model.order if model.formulas else DEFAULT_ORDER)
