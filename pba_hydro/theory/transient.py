"""The transient growth of shear in a box of fixed size."""

from typing import NamedTuple

from jaxtyping import Array, ArrayLike

from pba_hydro.harness.arguments import checked
from pba_hydro.harness.arrays import array_module
from pba_hydro.theory.cooling import cooling
from pba_hydro.theory.gas import Gas
from pba_hydro.theory.guards import guarded
from pba_hydro.theory.plain import compiled_if_traced
from pba_hydro.theory.printing import described
from pba_hydro.theory.thresholds import shear_threshold


class Transient(NamedTuple):
    """The peak of a shear wave.

    Attributes:
        tau, time: rescaled and physical time of the peak.
        density: the fraction of particles left by then.
        gain: the amplitude of the rescaled velocity over its initial value.
    """

    tau: Array
    time: Array
    density: Array
    gain: Array

    def __repr__(self) -> str:
        return described("Transient", self._asdict())


def transient(gas: Gas, length: ArrayLike) -> Transient:
    """The peak of the longest shear wave in a fixed box, `length` initial mean free paths long.

    The wave grows until its wavenumber in current mean free paths reaches k_perp. One that starts beyond
    k_perp only decays, so its peak is the start: tau = 0 and gain = 1.
    """
    return _transient(gas, checked("length", length, "positive and finite", lambda x: x > 0))


@compiled_if_traced
def _transient(gas: Gas, length: Array) -> Transient:
    xp, xi_n, xi_T = array_module(gas.p, length), gas.coefficients.xi_n, gas.coefficients.xi_T
    stretch = shear_threshold(gas) * length / (2 * xp.pi)
    grows = ~(stretch <= 1)
    stretch = xp.where(grows, stretch, 1.0)
    tau = guarded(lambda rate: xp.log(stretch) / rate, 2 * gas.p * xi_n, grows)
    log_gain = guarded(lambda xi: xi_T / (2 * xi) * (xp.log(stretch) - (1 - stretch**-2) / 2), xi_n, grows)
    return Transient(tau, cooling(gas).time(tau), 1 / stretch, xp.exp(log_gain))
