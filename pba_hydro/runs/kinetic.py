"""`simulate_kinetic`: the Boltzmann equation by moments, with progress, warnings, a file and checkpoints."""

import math
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pba_hydro.analysis.validity import ResolutionWarning, check_start, check_tail
from pba_hydro.harness.arguments import require_untraced
from pba_hydro.harness.concerns import Concerns
from pba_hydro.harness.output import Output
from pba_hydro.kinetic.solve import pose
from pba_hydro.kinetic.system import Frame
from pba_hydro.problem.box import AXES, Box
from pba_hydro.problem.fields import Fields
from pba_hydro.results.layout import case_of, field_variables
from pba_hydro.results.resuming import as_resumed
from pba_hydro.runs.marching import MARCH_SERIES, MarchEngine
from pba_hydro.runs.recorded import record
from pba_hydro.stepping.integrate import MAX_STEPS
from pba_hydro.theory.gas import Gas
from pba_hydro.theory.models import MODELS

TRUNCATION_LIMIT = 0.05
_HIGHEST_P = 0.6  # beyond it the Hermite series of a cooling state with a fat tail no longer converges
_KNUDSEN_LIMIT = 0.5  # times √order. There what is left of the waves is typically 10% off
# A run pauses to look at the clock and at signals after this many moment-point-steps, about half a second.
_WORK_BETWEEN_PAUSES = 2_000_000


class TruncationWarning(UserWarning):
    """The Hermite series of the kinetic solver is too short, or does not converge."""


def simulate_kinetic(
    gas: Gas,
    box: Box,
    fields: Fields,
    tau: Any,
    out: str | Path | None = None,
    *,
    order: int = 8,
    rtol: float = 1e-6,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool | None = None,
    checkpoint_interval: float = 60.0,
    title: str = "",
    max_steps: int = MAX_STEPS,
) -> xr.Dataset:
    """Solve the Boltzmann equation without noise. The arguments are those of `solve_kinetic` and `simulate`.

    The result is the dataset of `simulate`, with `stress`, `heat_flux` and `truncation` added. It gives a
    `TruncationWarning` if a field may be 5% off, if the waves become shorter than the order can follow, or
    for hard spheres at p > 0.6. A series that diverges raises `BreakdownError`, and the frames are kept.
    """
    require_untraced(
        "simulate_kinetic", (gas, box, fields, tau, rtol), "Use solve_kinetic, which is a pure function."
    )
    output = Output(out, resume=resume, overwrite=overwrite)
    engine = _Kinetic(as_resumed(gas, output), box, fields, tau, rtol, order, max_steps)
    return record(engine, output, progress, checkpoint_interval, title)


def require_possible(gas: Gas, box: Box, fields: Fields, tau: Any, **given: Any) -> None:
    """Raise now what would stop a run with these keywords."""
    options = (simulate_kinetic.__kwdefaults__ or {}) | given
    problem: Any = pose(gas, box, fields, tau, options["rtol"], options["order"], options["max_steps"])
    problem.system.require_room()


class _Kinetic(MarchEngine):
    label = "kinetic"

    def __init__(self, gas: Gas, box: Box, *arguments: Any) -> None:
        problem = pose(gas, box, *arguments)
        system: Any = problem.system
        system.require_room()
        pause = _WORK_BETWEEN_PAUSES // (math.prod(box.shape) * system.basis.size)
        super().__init__(gas, box, problem, min(max(pause, 1), 200))
        self._order, axes = system.order, AXES[: len(box.shape)]
        settings = {"order": self._order, "rtol": float(problem.rtol), "dtype": problem.tau.dtype.name}
        self.case = {**case_of(gas, box, problem.fields), "source": "kinetic", **settings}
        self.coordinates = {"normal": np.arange(gas.dim)}
        self.variables = {
            **field_variables(box),
            "stress": (("component", "normal", *axes), "rescaled viscous stress, (n T I - P) / (n_H T_H)"),
            "heat_flux": (("component", *axes), "rescaled heat flux, q / (n_H T_H^(3/2))"),
            "truncation": ((), "estimated error of the worst field, over its waves' largest size so far"),
            **MARCH_SERIES,
        }
        self.concerns = Concerns(
            dict.fromkeys(("start", "grid"), ResolutionWarning)
            | dict.fromkeys(("cooling state", "truncation", "short waves"), TruncationWarning)
        )
        if not MODELS[gas.model].gaussian and (p := float(gas.p)) > _HIGHEST_P:
            self.concerns.note(
                "cooling state",
                p,
                f"at p = {p:g} the velocities of {gas.model} have a tail that no Hermite series follows: it "
                f"converges only up to p = {_HIGHEST_P}, and a higher order is no better. Check with "
                "simulate_particles.",
            )

    def variables_of(self, frame: Frame, gauges: np.ndarray, index: int) -> dict[str, Any]:
        truncation, tail, _ = gauges
        if index == 0:
            given, dtype = self.problem.fields, self.problem.tau.dtype
            tail = max(tail, check_start(self.concerns, self.box, given, frame.fields, dtype))
        fluxes = {"stress": frame.stress, "heat_flux": frame.heat_flux}
        return vars(frame.fields) | fluxes | {"truncation": truncation, "spectral_tail": tail}

    def watch(self, gauges: np.ndarray, tau: np.ndarray) -> None:
        truncation, tail, knudsen = gauges
        check_tail(self.concerns, tail, tau[1])
        if truncation > TRUNCATION_LIMIT:
            self.concerns.note(
                "truncation",
                truncation,
                f"by tau = {tau[0]:.4g} the Hermite series of order {self._order} has an estimated error of "
                f"{truncation:.0%} in the worst field. Use the frames where `truncation` is small, compare "
                "with a higher order, or check with simulate_particles.",
            )
        if knudsen > (limit := _KNUDSEN_LIMIT * math.sqrt(self._order)):
            self.concerns.note(
                "short waves",
                knudsen,
                f"at tau = {tau[2]:.4g} the signal has moved to k = {knudsen:.3g} in current mean free "
                f"paths, and order {self._order} follows it only up to {limit:.2g}. Shorter waves die by "
                "free flight, but a Hermite series keeps them ringing. End earlier, or use "
                "simulate_particles.",
            )
