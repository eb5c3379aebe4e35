"""The rescaled density, velocity and temperature on a grid."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from dsmc.harness.arguments import as_floats, checked
from pba_hydro.problem.box import AXES, Box, require_matching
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
    for name in FIELD_NAMES:
        rule, shape = "box.shape", box.shape
        if name == "velocity":
            rule, shape = "(gas.dim, *box.shape)", (gas.dim, *box.shape)
        if (given := jnp.shape(getattr(fields, name))) != shape:
            raise ValueError(f"{name} must have the shape {rule} = {shape}, got {given}")
    return Fields(
        checked("density", fields.density, "positive and finite", lambda x: x > 0),
        checked("velocity", fields.velocity, "finite"),
        checked("temperature", fields.temperature, "positive and finite", lambda x: x > 0),
    )


def stack(density: Array, velocity: Any, temperature: Array) -> Array:
    """The solver's layout: density, the velocity's components and temperature along the first axis."""
    return jnp.stack([density, *velocity, temperature])


def unstack(stacked: Any) -> tuple[Array, Array, Array]:
    return stacked[0], stacked[1:-1], stacked[-1]
