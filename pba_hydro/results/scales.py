"""What each variable of a result is measured in, which is all that `unscaled` needs to know of it."""

from typing import Any, NamedTuple

import xarray as xr

from pba_hydro.problem.box import AXES
from pba_hydro.results.labels import LABELS, START_DENSITY


class Scale(NamedTuple):
    """Powers of n_H, of the thermal speed √(T_H/m), of the mass and of the initial mean free path."""

    density: Any = 0
    speed: Any = 0
    mass: Any = 0
    length: Any = 0

    def squared(self) -> "Scale":
        return Scale(*(2 * power for power in self))


NUMBER = Scale()
# The attribute `quantity` of a structure factor, which shares its name with a field.
STRUCTURE_FACTOR = "structure factor"
_DENSITY, _SPEED, _TEMPERATURE = Scale(density=1), Scale(speed=1), Scale(speed=2, mass=1)
_NUMBERS = """
    steps spectral_tail truncation
    survivors attempts collisions exceeded missed cell_width extra_viscosity correlation_bias failed
    sample_realization
    knudsen longitudinal_knudsen local_knudsen density_contrast temperature_contrast
    collisions_per_particle departure coverage agreement
"""
_SCALES = {
    **dict.fromkeys(("density", "mean_density"), _DENSITY),
    **dict.fromkeys(("velocity", "mean_velocity", "sample_velocity"), _SPEED),
    **dict.fromkeys(("temperature", "mean_temperature"), _TEMPERATURE),
    **dict.fromkeys(("shear_energy", "compressive_energy"), _SPEED.squared()),
    **dict.fromkeys(("shear_spectrum", "compressive_spectrum"), _SPEED.squared()),
    "density_spectrum": _DENSITY.squared(),
    "temperature_spectrum": _TEMPERATURE.squared(),
    "stress": Scale(density=1, speed=2, mass=1),
    "heat_flux": Scale(density=1, speed=3, mass=1),
    "sample_position": Scale(length=1),
    **dict.fromkeys((*_NUMBERS.split(), *LABELS, *START_DENSITY), NUMBER),
}


def scale_of(name: str, variable: xr.DataArray) -> Scale | None:
    """None for a variable that nobody has declared."""
    stem, _, suffix = name.rpartition("_")
    if name.removesuffix("_error") in ("shear", "compressive", "density"):
        # Those of formats 1 and 2 say what they are in their long name alone.
        said = f"{variable.attrs.get('quantity')} {variable.attrs.get('long_name')}"
        if STRUCTURE_FACTOR in said:
            return NUMBER
        if (
            "k" in variable.coords
            and "rescaled density" not in said
            and not set(AXES) & {*variable.dims, *variable.coords}
        ):
            return None  # it has lost its attributes, and might be either
    if name == "wave_size" and "field" in variable.coords:  # each entry is measured like the field it names
        fields = variable["field"].variable
        powers = zip(*(_SCALES[field] for field in fields.values.flat), strict=True)
        return Scale(
            *(xr.Variable(fields.dims, list(power) if fields.ndim else power[0]) for power in powers)
        )
    if name in _SCALES or not stem or (scale := _SCALES.get(stem) or scale_of(stem, variable)) is None:
        return _SCALES.get(name)
    alike = dict.fromkeys(("error", "difference", "realizations", "first"), scale)
    return {**alike, "covariance": scale.squared(), "zscore": NUMBER, "departure": NUMBER}.get(suffix)
