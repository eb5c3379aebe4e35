"""The coefficients of the hydrodynamic equations."""

import dataclasses

import equinox as eqx
from jaxtyping import Array, ArrayLike

from pba_hydro.harness.arrays import array_module
from pba_hydro.theory.printing import described


class Coefficients(eqx.Module):
    """Dimensionless decay rates and transport coefficients; docs/theory.md shows where each enters.

    Attributes:
        xi_n, xi_T: decay rates of density and temperature in the cooling state.
        a2: kurtosis of the cooling state. It is for information and enters no equation.
        eta, kappa, mu: viscosity, and the heat flux driven by gradients of temperature and density.
        zeta_T, zeta_n: force due to annihilation in a gradient of temperature and of density.
        chi_TT, chi_Tn, chi_nT, chi_nn: second-order decay of the first field per Laplacian of the second.
        chi_perp, chi_parallel: force due to annihilation per Laplacian of a shear and of a longitudinal flow.
    """

    xi_n: Array
    xi_T: Array
    a2: Array
    eta: Array
    kappa: Array
    mu: Array
    zeta_T: Array
    zeta_n: Array
    chi_TT: Array
    chi_Tn: Array
    chi_nT: Array
    chi_nn: Array
    chi_perp: Array = eqx.field(default=0.0)
    chi_parallel: Array = eqx.field(default=0.0)

    def __repr__(self) -> str:
        return described("Coefficients", {name: getattr(self, name) for name in NAMES})


NAMES = tuple(field.name for field in dataclasses.fields(Coefficients))
SECOND_ORDER_NAMES = tuple(name for name in NAMES if name.startswith("chi"))
# The paper lacks this force, and so do results of formats 1 and 2.
WITHOUT_FLOW_FORCE = {"chi_perp": 0.0, "chi_parallel": 0.0}


def heat_factor(dim: int) -> float:
    """H, the elastic ratio of thermal diffusivity to `kappa`."""
    return (dim + 2) / (2 * (dim - 1))


def from_values(**values: ArrayLike) -> Coefficients:
    """Coefficients of one strong float type, with zero for those not given."""
    xp = array_module(*values.values())
    return Coefficients(**{name: xp.asarray(values.get(name, 0.0), dtype=float) for name in NAMES})
