"""The coefficients that are known in closed form, for a NumPy or a JAX `p`. Those left out are zero."""

import math
from typing import Any

from pba_hydro.theory.transport.coefficients import heat_factor


def maxwell(p: Any, d: int) -> dict[str, Any]:
    """Maxwell particles, for which the first Sonine order is exact."""
    return {
        "xi_n": (d + 2) / 2,
        "eta": 1 / (p * (d + 2) / 2 + 1 - p),
        "kappa": 1 / (p * d * heat_factor(d) + 1 - p),
    }


def very_hard(p: Any, d: int, published: bool = False) -> dict[str, Any]:
    """Very hard particles at first Sonine order: corrected, or as the paper prints them."""
    r = 4 / ((d + 2) * (d + 4))
    xi_n, xi_T = 2 * d / (d + 4), 2 / (d + 4)

    elastic_nu_eta = (d + 2) * (d + 4) / 4 if published else d + 4
    elastic_nu_kappa = (d - 1) * (d + 4) / d
    nu_eta = r * (p * (d + 2) ** 2 / 2 + (1 - p) * elastic_nu_eta)
    nu_kappa = r * (p * (d + 2) * (d + 3) / 2 + (1 - p) * elastic_nu_kappa)
    eta = 1 / (nu_eta - p * xi_T / 2)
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
    force_per_source = xi_u / (nu_kappa + p * xi_n - p * xi_T)  # through the heat flux of second order
    chi_perp = force_per_source * eta / (d * heat_factor(d))
    return {
        "xi_n": xi_n,
        "xi_T": xi_T,
        "eta": eta,
        "kappa": kappa,
        "mu": mu,
        "zeta_T": xi_u * kappa,
        "zeta_n": xi_u * mu,
        "chi_TT": chi_TT,
        "chi_Tn": chi_Tn,
        "chi_perp": chi_perp,
        "chi_parallel": 2 * (d - 1) / d * chi_perp - force_per_source * (mu + 2 * kappa / d),
    }


def very_hard_as_printed(p: Any, d: int) -> dict[str, Any]:
    return very_hard(p, d, published=True)


def hard_sphere_estimates(p: Any, d: int) -> dict[str, Any]:
    """The paper's cooling state of hard spheres, which is linear in the kurtosis."""
    root2 = math.sqrt(2)
    a2 = 8 * (3 - 2 * root2) * p / ((4 * d + 6 - root2) * p + 8 * root2 * (d - 1) * (1 - p))
    return {
        "a2": a2,
        "xi_n": (d + 2) / 4 * (1 - a2 / 16),
        "xi_T": (d + 2) / (8 * d) * (1 + a2 * (8 * d + 11) / 16),
    }


_Row = tuple[Any, Any, Any]


def _solve_pair(first: _Row, second: _Row) -> tuple[Any, Any]:
    """The x and y of a x = b y + c and d y = e x + f, from the rows (a, b, c) and (d, e, f)."""
    (a, b, c), (d, e, f) = first, second
    determinant = a * d - b * e
    return (c * d + b * f) / determinant, (a * f + e * c) / determinant
