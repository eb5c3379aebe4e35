"""What `pba-hydro coefficients` and `pba-hydro dispersion` say about the gas behind their numbers."""

from typing import Any

from pba_hydro.theory.gas import Gas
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
    return f"{gas.model}, d = {gas.dim}, Sonine order {_order_used(gas)}{options}"


def gas_notes(gas: Gas, converged: bool) -> list[str]:
    notes = []
    if gas.published and gas.model == "vhp":
        notes.append("These are the paper's formulas as printed, misprints included.")
    if gas.published and gas.model == "hard_spheres":
        notes.append("a2, xi_n and xi_T are the paper's estimates; its a2 is 60 to 70% high at p = 0.1.")
    if gas.model == "vhp" and _order_used(gas) == 1:
        notes.append(
            "At the first Sonine order, which is the paper's, eta and kappa are up to 12% low and mu up to "
            f"35%. --sonine-order {DEFAULT_ORDER} gives converged values."
        )
    elif gas.model != "maxwell" and _order_used(gas) < DEFAULT_ORDER - 2:
        notes.append(f"This order is low: compare with --sonine-order {DEFAULT_ORDER} to see its error.")
    if not converged:
        notes.append(
            f"NOT CONVERGED where sonine_spread, the disagreement between high Sonine orders, is above "
            f"{TOLERANCE:g}. There kappa, mu, zeta, chi and the longitudinal modes mean nothing."
        )
    return notes


def _order_used(gas: Gas) -> int:
    return gas.sonine_order or (DEFAULT_ORDER if gas.model == "hard_spheres" else 1)
