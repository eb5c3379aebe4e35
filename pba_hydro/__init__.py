"""Hydrodynamics of probabilistic ballistic annihilation: theory, a spectral solver, and particles."""

import importlib
from typing import TYPE_CHECKING, Any

from pba_hydro.harness.runtime import configure_jax

if TYPE_CHECKING:
    from pba_hydro import initial, plots
    from pba_hydro.analysis.comparison import compare
    from pba_hydro.analysis.diagnostics import diagnose, unscaled
    from pba_hydro.analysis.observables import observables
    from pba_hydro.analysis.peaks import peak
    from pba_hydro.analysis.structure import structure_factors
    from pba_hydro.analysis.validity import KnudsenWarning, ResolutionWarning
    from pba_hydro.kinetic.solve import solve_kinetic
    from pba_hydro.navier_stokes.solve import solve, solve_linear
    from pba_hydro.problem.box import Box
    from pba_hydro.problem.fields import Fields
    from pba_hydro.problem.units import Units
    from pba_hydro.results.loading import load
    from pba_hydro.runs.hydro import simulate
    from pba_hydro.runs.kinetic import TruncationWarning, simulate_kinetic
    from pba_hydro.runs.particles import simulate_particles
    from pba_hydro.runs.recorded import BreakdownError
    from pba_hydro.runs.scans import scan
    from pba_hydro.runs.sweeps import sweep
    from pba_hydro.stepping.system import Status
    from pba_hydro.theory.cooling import cooling
    from pba_hydro.theory.dispersion import dispersion_matrix, growth_rates
    from pba_hydro.theory.gas import Gas
    from pba_hydro.theory.thresholds import propagation_gaps, thresholds
    from pba_hydro.theory.transient import transient
    from pba_hydro.theory.transport.convergence import ConvergenceWarning

__version__ = "1.2.0"

# Loaded on first use: a script that only solves need not wait for xarray.
_HOMES = {
    "Box": "problem.box",
    "BreakdownError": "runs.recorded",
    "ConvergenceWarning": "theory.transport.convergence",
    "Fields": "problem.fields",
    "Gas": "theory.gas",
    "KnudsenWarning": "analysis.validity",
    "ResolutionWarning": "analysis.validity",
    "Status": "stepping.system",
    "TruncationWarning": "runs.kinetic",
    "Units": "problem.units",
    "compare": "analysis.comparison",
    "cooling": "theory.cooling",
    "diagnose": "analysis.diagnostics",
    "dispersion_matrix": "theory.dispersion",
    "growth_rates": "theory.dispersion",
    "load": "results.loading",
    "observables": "analysis.observables",
    "peak": "analysis.peaks",
    "propagation_gaps": "theory.thresholds",
    "scan": "runs.scans",
    "simulate": "runs.hydro",
    "simulate_kinetic": "runs.kinetic",
    "simulate_particles": "runs.particles",
    "solve": "navier_stokes.solve",
    "solve_kinetic": "kinetic.solve",
    "solve_linear": "navier_stokes.solve",
    "structure_factors": "analysis.structure",
    "sweep": "runs.sweeps",
    "thresholds": "theory.thresholds",
    "transient": "theory.transient",
    "unscaled": "analysis.diagnostics",
}
__all__ = ["initial", "plots", *_HOMES]


def __getattr__(name: str) -> Any:
    if name in ("initial", "plots"):
        return importlib.import_module(f"{__name__}.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted([*__all__, "__version__"])


configure_jax()
