"""Transport coefficients from the linearised Boltzmann equation, in any basis of velocity space.

docs/theory.md has the equations and the symbols. The arrays may be NumPy's or JAX's.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from pba_hydro.harness.arrays import array_module
from pba_hydro.theory.transport.coefficients import heat_factor


class Linearised(NamedTuple):
    """Matrices that act on a small wave along x, superposed on the cooling state.

    Attributes:
        xi_n, xi_T: the decay rates of that state.
        scattering, annihilation: the collision operator is L = (1 − p) scattering + p annihilation. The
            second includes the rescaling that keeps the cooling state steady.
        streaming: multiplication by c_x.
        moments: P, whose three rows take the moments (rho, w, theta).
        neighbours: X0, whose three columns are the nearby cooling states that carry one moment each.
    """

    xi_n: Any
    xi_T: Any
    scattering: Any
    annihilation: Any
    streaming: Any
    moments: Any
    neighbours: Any


def transport(gas: Linearised, p: Any, d: int, invert: Callable[[Any], Any]) -> dict[str, Any]:
    """All coefficients but the kurtosis. `invert` inverts a stack of matrices within the basis."""
    xi_n, xi_T, scattering, annihilation, V, P, X0 = gas
    xp = array_module(*gas)
    L = (1 - p) * scattering + p * annihilation
    Q = xp.eye(len(L)) - X0 @ P

    # The eigenvectors of M0 part the equation for each correction into three, with L shifted.
    modes = xp.array([[1, 0, xi_n], [0, 1, 0], [-2, 0, xi_T]])
    amplitudes = xp.array([[xi_T, 0, -xi_n], [0, 2 * xi_n + xi_T, 0], [2, 0, 1]]) / (2 * xi_n + xi_T)
    shifts = p * xp.array([[rate + 2 * n * xi_n for rate in (0, xi_T, -2 * xi_n - xi_T)] for n in (1, 2)])
    # Adding X0 P makes each matrix regular, and its solutions free of the three moments.
    resolvents = invert((Q @ L + X0 @ P)[None] - shifts.reshape(6, 1, 1) * Q[None]).reshape(2, 3, *L.shape)

    def correction(power: int, source: Any) -> Any:
        """The X with P X = 0 and Q (L − power·λ) X − X M0 = source."""
        return xp.einsum("mij,jm->im", resolvents[power - 1], source @ modes) @ amplitudes

    # X1 and M1 are imaginary; these are their imaginary parts. Scattering conserves the moments, so
    # P L = p P annihilation, and zeta and chi stay finite at p = 0.
    X1 = correction(1, Q @ V @ X0)
    force = P @ annihilation @ X1
    M1 = p * force - P @ V @ X0
    streamed = -Q @ V @ X1
    X2 = correction(2, streamed - X1 @ M1)
    flux = -P @ V @ X1
    chi = P @ annihilation @ X2 / heat_factor(d)
    # A shear wave has M1 = 0. By isotropy the rest is that of a longitudinal flow, in the ratio of stresses.
    shear = d / (2 * (d - 1)) * P @ annihilation @ correction(2, streamed)
    return {
        "xi_n": xi_n,
        "xi_T": xi_T,
        "eta": flux[1, 1] * d / (d - 1),
        "kappa": flux[2, 2] / heat_factor(d),
        "mu": flux[2, 0] / heat_factor(d),
        "zeta_T": force[1, 2] / 2,
        "zeta_n": force[1, 0] / 2,
        "chi_TT": chi[2, 2],
        "chi_Tn": chi[2, 0],
        "chi_nT": chi[0, 2],
        "chi_nn": chi[0, 0],
        "chi_perp": shear[1, 1],
        "chi_parallel": chi[1, 1] * heat_factor(d),
    }
