"""The Boltzmann equation's own dispersion relation, from the table that `tabulate_waves` has stored."""

import functools
import json
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, Float

from pba_hydro.harness.arrays import array_module
from pba_hydro.theory.gas import Gas
from pba_hydro.theory.guards import safe_sqrt
from pba_hydro.theory.plain import compiled_if_traced, repeated
from pba_hydro.theory.transport.interpolation import interpolated

TABLE = Path(__file__).with_suffix(".json")
ODD_IN_K = np.array([[0, 1, 0], [1, 0, 1], [0, 1, 0]], bool)  # entries of the dispersion matrix
_ITERATIONS = 10  # each gains more than a digit of k_perp


def shear_reach(p: Any) -> Any:
    """The largest k of the table. At small p, the slow modes merge with the kinetic ones soon after."""
    return 0.7 + 0.8 * p


def longitudinal_reach(p: Any) -> Any:
    return 0.5 + 0.5 * p


class KineticWaves(NamedTuple):
    """Transport coefficients that depend on k, as polynomials in (k/reach)² by falling power.

    Beyond the reach, they and their derivatives are NaN.
    """

    p: Array
    xi_n: Array
    xi_T: Array
    shear: Float[Array, " terms"]
    longitudinal: Float[Array, "terms 3 3"]

    def damping(self, k2: Any) -> Array:
        """What stands for the viscosity in the shear rate, at k² = `k2`."""
        return _within_reach(self.shear, k2 / shear_reach(self.p) ** 2)

    def mean_damping(self, low: Any, high: Any) -> Any:
        """Over k², from `low` to `high`."""
        rule = zip(*np.polynomial.legendre.leggauss((len(self.shear) + 1) // 2), strict=True)
        return sum(weight / 2 * self.damping(low + (high - low) * (x + 1) / 2) for x, weight in rule)

    def transport(self, k2: Any) -> Float[Array, "3 3"]:
        """M(k) − M(0) at one k², with each entry divided by k if it is odd and by k² if it is even."""
        return _within_reach(self.longitudinal, k2 / longitudinal_reach(self.p) ** 2)

    def shear_threshold(self) -> Array:
        drive = 2 * self.p * self.xi_T
        return safe_sqrt(repeated(lambda k2: drive / self.damping(k2), _ITERATIONS, drive))


def default_gas(gas: Gas) -> Gas:
    """Without options or overrides, since only the collision rule and p enter the Boltzmann equation."""
    return Gas(gas.model, gas.p, gas.dim)


def kinetic_waves(gas: Gas) -> KineticWaves:
    if f"{gas.model} {gas.dim}" not in _tables():
        raise ValueError(
            f"kinetic=True has no table for {gas.model}. If its cooling state is Gaussian, "
            "python -m pba_hydro.theory.transport.tabulate_waves makes one"
        )
    return _kinetic_waves(default_gas(gas))


@compiled_if_traced
def _kinetic_waves(gas: Gas) -> KineticWaves:
    table = _tables()[f"{gas.model} {gas.dim}"]
    series = interpolated(gas.p, np.array(table["p"]), np.array(table["series"])).reshape(-1, 10)
    c = gas.coefficients
    return KineticWaves(gas.p, c.xi_n, c.xi_T, series[:, 0], series[:, 1:].reshape(-1, 3, 3))


def _within_reach(series: Array, x: Any) -> Array:
    x = x * array_module(series, x).where(x <= 1 + 1e-12, 1, np.nan)
    return functools.reduce(lambda total, term: total * x + term, series)


@functools.cache
def _tables() -> dict[str, Any]:
    return json.loads(TABLE.read_text())
