"""The rescaled density, velocity and temperature on a grid."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from pba_hydro.spectral.box import AXES, Box, require_matching
from pba_hydro.spectral.checks import as_floats, finite, positive, require
from pba_hydro.theory.gas import Gas

FIELD_NAMES = ("density", "velocity", "temperature")


class Fields(eqx.Module):
    """N = n/n_H, w = u/√T_H and Θ = T/T_H, so that the cooling state is (1, 0, 1).

    `density` and `temperature` have the shape `box.shape`, and `velocity` has `(gas.dim, *box.shape)`.
    In a solution a time axis comes first. Lists, integers, float32 and xarray objects are converted;
    xarray dimensions named `component`, `x`, `y` and `z` may come in any order.
    """

    density: Float[Array, "..."]
    velocity: Float[Array, "..."]
    temperature: Float[Array, "..."]

    def __init__(self, density: Any, velocity: Any, temperature: Any) -> None:
        self.density = as_floats("density", _in_axis_order(density))
        self.velocity = as_floats("velocity", _in_axis_order(velocity))
        self.temperature = as_floats("temperature", _in_axis_order(temperature))


def _in_axis_order(value: Any) -> Any:
    if isinstance(value, list | tuple) and value and hasattr(value[0], "dims"):
        return [_in_axis_order(component) for component in value]
    if hasattr(value, "dims"):
        return value.transpose(..., "component", *AXES, missing_dims="ignore").values
    return value


def checked_fields(gas: Gas, box: Box, fields: Fields) -> Fields:
    """`fields`, once they are known to be one physical state of `gas` in `box`."""
    require_matching(gas, box)
    if not isinstance(fields, Fields):
        raise TypeError(f"fields must be a pba_hydro.Fields, got {type(fields).__name__}")
    checked = {}
    for name in FIELD_NAMES:
        values = as_floats(name, getattr(fields, name))
        if name == "velocity":
            shape, rule, is_valid, quality = (gas.dim, *box.shape), "(gas.dim, *box.shape)", finite, "finite"
        else:
            shape, rule, is_valid, quality = box.shape, "box.shape", positive, "positive and finite"
        if values.shape != shape:
            raise ValueError(f"{name} must have the shape {rule} = {shape}, got {values.shape}")
        checked[name] = require(values, is_valid, f"{name} must be {quality}")
    return Fields(**checked)


def stack(density: Array, velocity: Any, temperature: Array) -> Array:
    """The solver's layout: density, the velocity's components and temperature along the first axis."""
    return jnp.stack([density, *velocity, temperature])


def unstack(stacked: Any) -> tuple[Array, Array, Array]:
    return stacked[0], stacked[1:-1], stacked[-1]
