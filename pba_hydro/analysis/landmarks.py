"""The times of a run that its figures and its summary mark."""

import numpy as np
import xarray as xr

from pba_hydro.analysis.frames import ROWS, read_frame
from pba_hydro.analysis.observables import NO_SIGNAL
from pba_hydro.analysis.validity import KNUDSEN_LIMIT, LOCAL_KNUDSEN_LIMIT
from pba_hydro.analysis.wave_power import modes, wavevectors, without_noise
from pba_hydro.results.layout import box_of, gas_of
from pba_hydro.theory.transient import transient

_LEAST_SHEAR = 1e-10  # as a share of the flow's energy; less is rounding error, even in single precision


def shear_peak_time(run: xr.Dataset, measured: xr.Dataset) -> float | None:
    """τ⊥, when linear theory stops the growth of the run's strongest shear wave.

    That wave is picked from the frame with the most shear energy in `measured`, the run's diagnostics. The
    result is None if there is no such wave, or if it never grows, or never stops.
    """
    box = box_of(run)
    frame = read_frame(run, int(measured["shear_energy"].values.argmax()))
    flow, k = modes(without_noise(frame, box))[ROWS["velocity"]], wavevectors(box)
    wavenumber, energy = np.linalg.norm(k, axis=0), (np.abs(flow) ** 2).sum(axis=0)
    shear = energy - np.abs((k * flow[: len(k)]).sum(axis=0) / wavenumber) ** 2
    if box.frozen or shear.sum() <= max(_LEAST_SHEAR * energy.sum(), NO_SIGNAL**2):
        return None
    peak = float(transient(gas_of(run), 2 * np.pi / wavenumber[shear.argmax()]).tau)
    return peak if 0 < peak < np.inf else None


def outside_hydrodynamics(measured: xr.Dataset) -> np.ndarray:
    """For each frame of the solver's diagnostics, whether it is one of which `simulate` warns."""
    steep = (measured["knudsen"].values > KNUDSEN_LIMIT) | (
        measured["local_knudsen"].values > LOCAL_KNUDSEN_LIMIT
    )
    return steep & (measured.attrs["source"] == "hydro")
