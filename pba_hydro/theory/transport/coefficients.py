"""The coefficients of the hydrodynamic equations, and their closed forms."""

import dataclasses
import math

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike


class Coefficients(eqx.Module):
    """Dimensionless decay rates and transport coefficients; docs/theory.md shows where each enters.

    Attributes:
        xi_n, xi_T: decay rates of density and temperature in the cooling state.
        a2: kurtosis of the cooling state. It is for information and enters no equation.
        eta, kappa, mu: viscosity, and the heat flux driven by gradients of temperature and density.
        zeta_T, zeta_n: force due to annihilation in a gradient of temperature and of density.
        chi_TT, chi_Tn, chi_nT, chi_nn: second-order decay of the first field per Laplacian of the second.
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


NAMES = tuple(field.name for field in dataclasses.fields(Coefficients))
SECOND_ORDER_NAMES = tuple(name for name in NAMES if name.startswith("chi"))


def heat_factor(dim: int) -> float:
    """H, the elastic ratio of thermal diffusivity to `kappa`."""
    return (dim + 2) / (2 * (dim - 1))


def from_values(**values: ArrayLike) -> Coefficients:
    """Coefficients of one strong float type, with zero for those not given."""
    return Coefficients(**{name: jnp.asarray(values.get(name, 0.0), dtype=float) for name in NAMES})


def maxwell(p: Array, d: int) -> Coefficients:
    """Maxwell particles, for which the first Sonine order is exact."""
    return from_values(
        xi_n=(d + 2) / 2,
        eta=1 / (p * (d + 2) / 2 + 1 - p),
        kappa=1 / (p * d * heat_factor(d) + 1 - p),
    )


def very_hard(p: Array, d: int, published: bool) -> Coefficients:
    """Very hard particles at first Sonine order: corrected, or as the paper prints them."""
    r = 4 / ((d + 2) * (d + 4))
    xi_n, xi_T = 2 * d / (d + 4), 2 / (d + 4)

    elastic_nu_eta = (d + 2) * (d + 4) / 4 if published else d + 4
    elastic_nu_kappa = (d - 1) * (d + 4) / d
    nu_eta = r * (p * (d + 2) ** 2 / 2 + (1 - p) * elastic_nu_eta)
    nu_kappa = r * (p * (d + 2) * (d + 3) / 2 + (1 - p) * elastic_nu_kappa)
    kappa, mu = _solve_pair(
        (nu_kappa - 2 * p * xi_T, p * xi_n / 2, (d - 1) / d),
        (nu_kappa - p * xi_n - 3 * p * xi_T / 2, p * xi_T, 0.0),
    )
    xi_u = r * d * (d + 2) ** 2 / (8 * (d - 1)) * (d / 2 if published else 1)

    if published:
        nu_xi = r * (p * (d + 2) * (d + 3) + (1 - p) * 4 * d) - 2 * p * (d + 2) / (d + 4)
        source = 8 / ((d - 1) * (d + 4))
        chi_TT, chi_Tn = _solve_pair(
            (nu_xi + 2 * p * xi_n - 5 * p * xi_T / 2, p * xi_n / 2, source * kappa),
            (nu_xi + p * xi_n, p * xi_T, source * mu),
        )
    else:
        relaxation = 2 * p * xi_T + (1 - p) * r * elastic_nu_kappa
        chi_TT, chi_Tn = _solve_pair(
            (2 * relaxation + 4 * p * xi_n - p * xi_T, p * xi_n, 4 * xi_T * kappa),
            (2 * relaxation + 2 * p * xi_n, 2 * p * xi_T, 4 * xi_T * mu),
        )
    return from_values(
        xi_n=xi_n,
        xi_T=xi_T,
        eta=1 / (nu_eta - p * xi_T / 2),
        kappa=kappa,
        mu=mu,
        zeta_T=xi_u * kappa,
        zeta_n=xi_u * mu,
        chi_TT=chi_TT,
        chi_Tn=chi_Tn,
    )


def hard_sphere_estimates(p: Array, d: int) -> dict[str, Array]:
    """The paper's cooling state of hard spheres, which is linear in the kurtosis."""
    root2 = math.sqrt(2)
    a2 = 8 * (3 - 2 * root2) * p / ((4 * d + 6 - root2) * p + 8 * root2 * (d - 1) * (1 - p))
    return {
        "a2": a2,
        "xi_n": (d + 2) / 4 * (1 - a2 / 16),
        "xi_T": (d + 2) / (8 * d) * (1 + a2 * (8 * d + 11) / 16),
    }


_Row = tuple[Array, Array, Array | float]


def _solve_pair(first: _Row, second: _Row) -> tuple[Array, Array]:
    """The x and y of a x = b y + c and d y = e x + f, from the rows (a, b, c) and (d, e, f)."""
    (a, b, c), (d, e, f) = first, second
    determinant = a * d - b * e
    return (c * d + b * f) / determinant, (a * f + e * c) / determinant
