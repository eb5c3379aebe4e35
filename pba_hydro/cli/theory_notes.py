"""What `pba-hydro coefficients` and `pba-hydro dispersion` say about the gas behind their numbers."""

from typing import Any

from pba_hydro.theory.boltzmann import longitudinal_reach, shear_reach
from pba_hydro.theory.columns import order_used
from pba_hydro.theory.gas import Gas
from pba_hydro.theory.models import MODELS
from pba_hydro.theory.transport.convergence import DEFAULT_ORDER, TOLERANCE


def gas_parameters(gas: Gas) -> dict[str, Any]:
    """All but p, which is a column in some tables."""
    return {
        "model": gas.model,
        "dim": gas.dim,
        "sonine_order": order_used(gas),
        "second_order": gas.second_order,
        "published": gas.published,
    }


def kinetic_notes(gas: Gas, sensitivities: bool) -> list[str]:
    p = float(gas.p)
    notes = [
        f"{'Each entry is the derivative by p of a rate' if sensitivities else 'These are the rates'} of the "
        f"linearised Boltzmann equation. Shear reaches k = {shear_reach(p):g} and the longitudinal modes "
        f"k = {longitudinal_reach(p):g}. Beyond that slow modes may no longer exist, and the entries are nan."
    ]
    if gas.sonine_order or gas.second_order or gas.published:
        notes.append("--sonine-order, --second-order and --published change only the plot's hydrodynamics.")
    return notes


def gas_notes(gas: Gas, converged: bool) -> list[str]:
    model, order = MODELS[gas.model], order_used(gas)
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
