"""What one frame says: box means, energies, spectra and Knudsen numbers.

Each formula is written once. It runs on JAX if anything is traced, and otherwise on NumPy, so that
`diagnose` compiles nothing. Arrays may have leading axes, such as time, before the component and the grid.
"""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array

from pba_hydro.harness.arguments import as_floats
from pba_hydro.harness.arrays import array_module, is_traced
from pba_hydro.harness.compiling import compiled
from pba_hydro.problem.box import Box, stretch_rate
from pba_hydro.problem.fields import Fields, on_grid
from pba_hydro.problem.fourier import derivative, mode_numbers
from pba_hydro.theory.gas import Gas
from pba_hydro.theory.guards import safe_sqrt
from pba_hydro.theory.printing import brief

NO_SIGNAL = 1e-13  # a departure from uniformity this small is rounding error


class Observables(eqx.Module):
    """The diagnostics of one frame, under the names that `diagnose` gives them. See docs/results.md."""

    mean_density: Array
    mean_velocity: Array
    mean_temperature: Array
    shear_energy: Array
    compressive_energy: Array
    density_contrast: Array
    temperature_contrast: Array
    knudsen: Array
    longitudinal_knudsen: Array
    local_knudsen: Array
    k: Array
    shear_spectrum: Array
    compressive_spectrum: Array
    density_spectrum: Array
    temperature_spectrum: Array

    def __repr__(self) -> str:
        lines = (
            f"  {field.name}={brief(getattr(self, field.name))},\n" for field in dataclasses.fields(self)
        )
        return f"Observables(\n{''.join(lines)})"


def observables(gas: Gas, box: Box, fields: Fields, tau: Any) -> Observables:
    """Box means, energies, contrasts, Knudsen numbers and spectra of `fields` at the time `tau`.

    It is the pure twin of `diagnose`: it works under `jit`, `vmap` and `grad`, and its derivatives are
    finite at a uniform state. It also takes the frames of a solution, with their times.

    The number of shells in the spectra cannot depend on traced lengths. They then end where they would in
    a box with equal spacing along its axes, and any shorter waves count in the energies alone.
    """
    tau = as_floats("tau", tau)
    fields = on_grid(gas, box, fields, frames=tau.shape)
    if not is_traced((gas, box, fields, tau)):
        return _observe(gas, box, fields, tau)
    if is_traced(box):
        return _observe_traced(gas, box, fields, tau, None, None)
    waves = Waves(box)
    return _observe_traced(gas, box, fields, tau, waves.shell, len(waves.shell_centres))


def _observe(
    gas: Gas, box: Box, fields: Fields, tau: Array, shell: Any = None, shell_count: int | None = None
) -> Observables:
    xp, waves = array_module(fields), Waves(box, shell, shell_count)
    stretch = xp.exp(stretch_rate(gas, box) * xp.asarray(tau))
    arrays = (xp.asarray(array) for array in (fields.density, fields.velocity, fields.temperature))
    return Observables(k=waves.shell_centres, **waves.describe(*arrays, stretch=stretch))  # type: ignore[misc]


_observe_traced = compiled(_observe, static_argnums=(5,))


def local_knudsen(box: Box, ln_density: Any, velocity: Any, ln_temperature: Any, stretch: Any) -> Any:
    """The largest of |∇ln N|, |∇ln Θ| and |∇w|/√Θ on the grid, times the local mean free path s/N.

    |∇w|² is the sum of the squares of every derivative of every component. `stretch` is s(τ).
    """
    xp, grid = array_module(box, ln_density, velocity, ln_temperature), _grid_axes(box)
    lengths = xp.asarray(box.lengths)

    def gradient_squared(field: Any) -> Any:
        return sum(derivative(field, axis, lengths[axis]) ** 2 for axis in grid)

    flow = gradient_squared(velocity).sum(axis=grid[0] - 1) * xp.exp(-ln_temperature)
    steepest = xp.maximum(xp.maximum(gradient_squared(ln_density), gradient_squared(ln_temperature)), flow)
    return stretch * safe_sqrt((steepest * xp.exp(-2 * ln_density)).max(axis=grid))


class Waves:
    """All the Fourier modes of a box's grid, including those that the solver drops.

    `shell` numbers each mode by its wavenumber in units of the box's lowest, rounded.
    """

    def __init__(self, box: Box, shell: Any = None, shell_count: int | None = None) -> None:
        xp, self._box = array_module(box), box
        lengths, axes = xp.asarray(box.lengths), len(box.shape)
        # Rounded as in `fftfreq`, which decides the shell of a mode that lies halfway between two.
        self._wavevector = [
            2 * np.pi * (m * (1 / (m.size * (lengths[axis] / m.size))))
            for axis, m in enumerate(mode_numbers(box.shape))
        ]
        self._k_squared = sum(k**2 for k in self._wavevector)
        self._lowest = 2 * np.pi / lengths.max()
        self.shell = (
            xp.rint(safe_sqrt(self._k_squared) / self._lowest).astype(int) if shell is None else shell
        )
        if shell_count is None:
            equal_spacing = round(math.sqrt(axes) * (max(box.shape) // 2))
            shell_count = equal_spacing if is_traced(box) else int(self.shell.max())
        self.shell_centres = self._lowest * np.arange(1, shell_count + 1)

    def describe(self, density: Any, velocity: Any, temperature: Any, stretch: Any) -> dict[str, Any]:
        """Every observable but `k`. `stretch` is s(τ)."""
        xp, grid = array_module(density, self._lowest), _grid_axes(self._box)

        def modes(field: Any) -> Any:
            return xp.fft.fftn(field - field.mean(axis=grid, keepdims=True), axes=grid, norm="forward")

        def on_frames(array: Any) -> Any:
            return array.reshape((1,) * (density.ndim - array.ndim) + array.shape)

        w = list(xp.moveaxis(modes(velocity), grid[0] - 1, 0))
        inverse_k = 1 / xp.sqrt(xp.where(self._k_squared > 0, self._k_squared, 1))
        direction = [on_frames(k * inverse_k) for k in self._wavevector]
        parallel = sum(e * w_i for e, w_i in zip(direction, w, strict=False))
        transverse = [w_i - direction[i] * parallel if i < len(direction) else w_i for i, w_i in enumerate(w)]
        power = {
            "shear": sum(map(_square, transverse)) / 2,
            "compressive": _square(parallel) / 2,
            "density": _square(modes(density)),
            "temperature": _square(modes(temperature)),
        }
        longitudinal = 2 * power["compressive"] + power["density"] + power["temperature"]
        signal = 2 * power["shear"] + longitudinal
        total = signal.sum(axis=grid)
        uniform = total <= NO_SIGNAL**2
        mean_density, mean_temperature = density.mean(axis=grid), temperature.mean(axis=grid)

        def knudsen(part: Any, if_uniform: Any) -> Any:
            k_squared = (part * on_frames(self._k_squared)).sum(axis=grid) / xp.where(uniform, 1, total)
            return xp.where(uniform, if_uniform, safe_sqrt(k_squared)) * stretch / mean_density

        # An empty cell of particles, or a linear wave deeper than the gas, has no logarithm: NaN says so.
        with np.errstate(all="ignore"):
            local = local_knudsen(self._box, xp.log(density), velocity, xp.log(temperature), stretch)
        return {
            "mean_density": mean_density,
            "mean_velocity": velocity.mean(axis=grid),
            "mean_temperature": mean_temperature,
            "shear_energy": power["shear"].sum(axis=grid),
            "compressive_energy": power["compressive"].sum(axis=grid),
            "density_contrast": safe_sqrt(power["density"].sum(axis=grid)) / mean_density,
            "temperature_contrast": safe_sqrt(power["temperature"].sum(axis=grid)) / mean_temperature,
            "knudsen": knudsen(signal, self._lowest),
            "longitudinal_knudsen": knudsen(longitudinal, 0),
            "local_knudsen": local,
            **{f"{name}_spectrum": self._in_shells(value) for name, value in power.items()},
        }

    def _in_shells(self, power: Any) -> Any:
        shell, count = self.shell.ravel(), len(self.shell_centres)
        frames = power.reshape(-1, shell.size)
        if is_traced(power):
            sums: Any = jax.ops.segment_sum(frames.T, shell, count + 1).T
        else:
            sums = np.array([np.bincount(shell, frame) for frame in frames])
        return sums[:, 1:].reshape(*power.shape[: -self.shell.ndim], count)


def _grid_axes(box: Box) -> Sequence[int]:
    return tuple(range(-len(box.shape), 0))


def _square(modes: Any) -> Any:
    return modes.real**2 + modes.imag**2
