"""Whether a stored result is the beginning of the run that is asked for."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import equinox as eqx
import numpy as np
import xarray as xr

from pba_hydro import __version__
from pba_hydro.harness.arguments import as_floats
from pba_hydro.harness.checkpoints import require_same_case
from pba_hydro.harness.concerns import warn_user
from pba_hydro.harness.output import Output
from pba_hydro.problem.box import AXES
from pba_hydro.problem.fields import FIELD_NAMES
from pba_hydro.results.layout import first_release, gas_case
from pba_hydro.results.loading import load
from pba_hydro.theory.gas import Gas
from pba_hydro.theory.transport.coefficients import NAMES

# Shares of the start's waves. At Sonine order 8, hard-sphere coefficients are up to 1% from converged ones.
_SAME_START, _ROUNDING = 0.01, {"float64": 1e-10, "float32": 1e-5}
# chi_parallel, which earlier second-order runs lack, moves an eigenmode by up to 17% at k = 0.5.
_SAME_START_WITHOUT_FORCE = 0.25
_NOISE = 7  # standard errors: five, for the difference of two noisy values


def as_resumed(gas: Gas, output: Output) -> Gas:
    """`gas` with the computed coefficients of the run that it resumes, which a later release may refine."""
    if not (isinstance(gas, Gas) and output.resume and output.path and output.path.is_file()):
        return gas
    with load(output.path) as run:
        attrs = run.attrs
    if any(attrs.get(name) != value for name, value in gas_case(gas).items() if name not in NAMES):
        return gas  # another case, which the driver refuses by name
    computed = {name: as_floats(name, attrs[name]) for name in NAMES if name not in gas.overridden}
    return eqx.tree_at(lambda gas: gas.coefficients, gas, dataclasses.replace(gas.coefficients, **computed))


def is_same_start(out: Path, stored: xr.Dataset, frame: Mapping[str, Any]) -> bool:
    """Whether the run in `out`, whose first frame is `stored`, may go on as the run that begins with `frame`.

    The two may differ by rounding. If another release began the run they may differ slightly, with a warning,
    since an eigenmode follows the coefficients, and particles may be drawn in another way.
    """
    dtype, release = stored.attrs.get("dtype", "float64"), first_release(stored)
    axes = [axis for axis in AXES if axis in stored.dims]
    waves = max(float(abs(stored[name] - stored[name].mean(axes)).max()) for name in FIELD_NAMES)

    def is_within(share: float, errors: float) -> bool:
        return all(
            (
                abs(stored[name] - frame[name]) - errors * stored.get(f"{name}_error", 0)
                <= share * waves + 4 * np.finfo(dtype).eps * abs(stored[name])
            ).all()
            for name in FIELD_NAMES
        )

    if is_within(_ROUNDING[dtype], errors=0):
        return True
    attrs = stored.attrs
    lacks_force = attrs["second_order"] and not attrs["published"] and not attrs["chi_parallel"]
    share = _SAME_START_WITHOUT_FORCE if lacks_force else _SAME_START
    if release == __version__ or not is_within(share, errors=_NOISE):
        return False
    warn_user(
        f"the start differs slightly from the one with which version {release} began {out}. The run goes on "
        "from that earlier start."
    )
    return True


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
