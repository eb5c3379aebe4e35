"""The units of a laboratory or of a molecular-dynamics code, against ours."""

import dataclasses
import math
from typing import Any

import numpy as np

from pba_hydro.harness.arguments import dimension, positive_number, real_array
from pba_hydro.harness.concerns import warn_user
from pba_hydro.problem.box import AXES, Box
from pba_hydro.problem.fields import FIELD_NAMES, Fields
from pba_hydro.problem.packing import require_unfilled, unpacked

_DENSEST = 0.1  # a packing fraction at which disks collide 18% more often than Boltzmann's equation says


@dataclasses.dataclass(frozen=True)
class Units:
    """A real gas at the start, in any consistent units. See docs/starts.md.

    Multiply one of our lengths, times or speeds by `length`, `time` or `speed` to have it in those units,
    and divide to come back. `unscaled(run, units=...)` converts a whole result.

    Args:
        dim: 2 for disks, 3 for spheres.
        density: particles per area or volume.
        diameter: of one particle.
        temperature: k_B T, an energy.
        mass: of one particle.
    """

    dim: int
    density: float
    diameter: float
    temperature: float = 1.0
    mass: float = 1.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "dim", dimension(self.dim))
        for name in ("density", "diameter", "temperature", "mass"):
            object.__setattr__(self, name, positive_number(name, getattr(self, name)))
        if self.packing_fraction > _DENSEST:
            warn_user(
                f"the particles fill {self.packing_fraction:.3g} of the space, but the theory is for a "
                "dilute gas. Check that density counts particles, and is in the same units as diameter."
            )

    @property
    def length(self) -> float:
        """The initial mean free path, ℓ0 = 1/(C n σ^(d−1)) with C = 4π^((d−1)/2)/((d+2) Γ(d/2))."""
        d = self.dim
        constant = 4 * math.pi ** ((d - 1) / 2) / ((d + 2) * math.gamma(d / 2))
        return 1 / (constant * self.density * self.diameter ** (d - 1))

    @property
    def speed(self) -> float:
        """√(k_B T/m)."""
        return math.sqrt(self.temperature / self.mass)

    @property
    def time(self) -> float:
        """ℓ0/√(k_B T/m), the unit of the physical time `t`."""
        return self.length / self.speed

    @property
    def packing_fraction(self) -> float:
        """The share of the space that the particles fill."""
        return self.density * math.pi * self.diameter**self.dim / (2 * self.dim)

    def side(self, particles: float) -> float:
        """The side, in initial mean free paths, of the square or cube that holds that many particles."""
        return (positive_number("particles", particles) / self.density) ** (1 / self.dim) / self.length

    def particles(self, box: Box) -> float:
        """How many particles `box` holds at the start."""
        if not isinstance(box, Box) or len(box.shape) != self.dim:
            raise ValueError(f"box must be a Box of {self.dim} axes to have a volume, got {box!r:.80}")
        return self.density * float(np.prod(np.asarray(box.lengths) * self.length))

    def fields(self, density: Any, velocity: Any, temperature: Any) -> Fields:
        """A start at τ = 0 from n, u and k_B T in these units. xarray coordinates are converted too."""
        given = zip(FIELD_NAMES, (density, velocity, temperature), strict=True)
        units = (self.density, self.speed, self.temperature)
        return Fields(
            *(self._ours(name, value, unit) for (name, value), unit in zip(given, units, strict=True))
        )

    def _ours(self, name: str, value: Any, unit: float) -> Any:
        if isinstance(value, list | tuple) and any(hasattr(part, "attrs") for part in value):
            return [self._ours(name, part, unit) for part in value]
        values = (
            unpacked(name, value) if hasattr(value, "attrs") else np.asarray(real_array(name, value), float)
        )
        require_unfilled(name, values, unit)
        if not hasattr(value, "sizes"):  # not xarray's
            return values / unit
        import xarray as xr

        coords = {
            label: (coord.dims, unpacked(f"the coordinate {label}", coord) / self.length)
            if str(label).lower() in AXES
            else coord.variable
            for label, coord in getattr(value, "coords", {}).items()
        }
        return xr.DataArray(values / unit, coords, value.dims)

    def __repr__(self) -> str:
        names = [field.name for field in dataclasses.fields(self)] + ["length", "time", "speed"]
        return f"Units({', '.join(f'{name}={getattr(self, name):.6g}' for name in names)})"
