"""Whether a stored result is the beginning of the run that is asked for."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import equinox as eqx
import numpy as np
import xarray as xr

from pba_hydro.harness.arguments import as_floats
from pba_hydro.harness.checkpoints import require_same_case
from pba_hydro.harness.output import Output
from pba_hydro.problem.box import AXES
from pba_hydro.problem.fields import FIELD_NAMES
from pba_hydro.results.layout import gas_case
from pba_hydro.results.loading import load, stored_attributes
from pba_hydro.theory.gas import Gas
from pba_hydro.theory.transport.coefficients import NAMES

_NOISE = 7  # standard errors: five, for the difference of two noisy values


def as_resumed(gas: Gas, output: Output) -> Gas:
    """`gas` with the computed coefficients of the run that it resumes, which a later release may refine."""
    if not (isinstance(gas, Gas) and output.resume and output.path and output.path.is_file()):
        return gas
    attrs = stored_attributes(output.path)
    if any(attrs.get(name) != value for name, value in gas_case(gas).items() if name not in NAMES):
        return gas  # another case, which the driver refuses by name
    computed = {name: as_floats(name, attrs[name]) for name in NAMES if name not in gas.overridden}
    return eqx.tree_at(lambda gas: gas.coefficients, gas, dataclasses.replace(gas.coefficients, **computed))


def start_gap(stored: xr.Dataset, frame: Mapping[str, Any]) -> float:
    """The largest difference of two first frames that noise cannot explain, over the size of their waves."""
    axes = [axis for axis in AXES if axis in stored.dims]
    size = max(float(abs(stored[name] - stored[name].mean(axes)).max()) for name in FIELD_NAMES)
    gaps = [abs(stored[name] - frame[name]) - _NOISE * stored.get(f"{name}_error", 0) for name in FIELD_NAMES]
    return max(0, *(float(gap.max()) for gap in gaps)) / max(size, np.finfo(float).tiny)


def frames_on_file(out: Path, case: Mapping[str, Any], tau: np.ndarray) -> int:
    """How many frames `out` holds. Refuses a file of another case, or of other times."""
    if not out.exists():
        return 0
    with load(out) as run:
        stored = {name: np.asarray(run.attrs.get(name)).tolist() for name in case}
        for name, value in case.items():
            if isinstance(value, list) and not isinstance(stored[name], list):
                stored[name] = [stored[name]]  # NetCDF reads a list of one back as a number
        require_same_case(out, stored, case)
        require_extension(out, run["tau"].values, tau)
        return run.sizes["tau"]


def require_extension(out: Path, stored: np.ndarray, tau: np.ndarray) -> None:
    """Refuse output times that do more than add to the `stored` ones."""
    shared = min(len(stored), len(tau))
    differs = ~np.isclose(stored[:shared], tau[:shared], rtol=1e-12, atol=0)
    if differs.any():
        index = int(differs.argmax())
        change = f"tau[{index}] was {stored[index]:g} and is now {tau[index]:g}"
    elif len(tau) < len(stored):
        change = f"tau ended at {stored[-1]:g} and now ends at {tau[-1]:g}"
    else:
        return
    raise ValueError(
        f"cannot resume {out}, because the case has changed: {change}. Output times can only be added at "
        "the end."
    )
