"""The transient growth of shear in a box of fixed size."""

from typing import NamedTuple

from jaxtyping import Array, ArrayLike

from pba_hydro.harness.arguments import checked, flag
from pba_hydro.harness.arrays import array_module
from pba_hydro.theory.boltzmann import KineticWaves, default_gas, kinetic_waves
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


def transient(gas: Gas, length: ArrayLike, *, kinetic: bool = False) -> Transient:
    """The peak of the longest shear wave in a fixed box, `length` initial mean free paths long.

    The wave grows until its wavenumber in current mean free paths reaches k_perp. One that starts beyond
    k_perp only decays, so its peak is the start: tau = 0 and gain = 1. With `kinetic=True` it grows at
    the rate of the Boltzmann equation, and `tau` is that of the gas without options or overrides.
    """
    length = checked("length", length, "positive and finite", lambda x: x > 0)
    if flag("kinetic", kinetic):
        return _transient(default_gas(gas), length, kinetic_waves(gas))
    return _transient(gas, length, None)


@compiled_if_traced
def _transient(gas: Gas, length: Array, waves: KineticWaves | None) -> Transient:
    xp, xi_n, xi_T = array_module(gas.p, length), gas.coefficients.xi_n, gas.coefficients.xi_T
    k_perp = shear_threshold(gas) if waves is None else waves.shear_threshold()
    stretch = k_perp * length / (2 * xp.pi)
    grows = ~(stretch <= 1)
    stretch = xp.where(grows, stretch, 1.0)
    tau = guarded(lambda rate: xp.log(stretch) / rate, 2 * gas.p * xi_n, grows)
    damped = (1 - stretch**-2) / 2
    if waves is not None:
        damped *= waves.mean_damping((k_perp / stretch) ** 2, k_perp**2) / waves.damping(k_perp**2)
    log_gain = guarded(lambda xi: xi_T / (2 * xi) * (xp.log(stretch) - damped), xi_n, grows)
    return Transient(tau, cooling(gas).time(tau), 1 / stretch, xp.exp(log_gain))
