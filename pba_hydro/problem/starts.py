"""Starts built from formulas. `amplitude` is always a peak departure from the cooling state (1, 0, 1)."""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from dsmc.harness.arguments import as_scalar, whole_number
from pba_hydro.problem.box import AXES, Box, require_matching, stretch_rate
from pba_hydro.problem.fields import FIELD_NAMES, Fields, checked_fields
from pba_hydro.theory.dispersion import dispersion_matrix, growth_rates
from pba_hydro.theory.gas import Gas

_WAVE_KINDS = ("shear", "longitudinal", "density", "temperature")
_POINTS_PER_WAVE = 8  # of the fixed grid on which noise is normalised


def noise(
    gas: Gas,
    box: Box,
    amplitude: Any = 0.1,
    seed: int = 0,
    *,
    max_mode: int = 3,
    perturb: str | Sequence[str] = FIELD_NAMES,
) -> Fields:
    """Random waves with mode numbers 0 < |m| ≤ `max_mode`, the same at any resolution.

    Each field in `perturb`, and each component of the velocity, peaks at about `amplitude`.
    """
    require_matching(gas, box)
    axes, amplitude = len(box.shape), as_scalar("amplitude", amplitude)
    band = whole_number("max_mode", max_mode, minimum=1)
    _require_kept("max_mode", box, [band] * axes)
    names = [perturb] if isinstance(perturb, str) else list(perturb)
    if not names or not all(name in FIELD_NAMES for name in names):
        raise ValueError(f"perturb must name some of {', '.join(FIELD_NAMES)}, got {perturb!r}")
    random = np.random.default_rng(whole_number("seed", seed, minimum=0))
    m = np.meshgrid(*[np.arange(-band, band + 1)] * axes, indexing="ij")
    radius = np.linalg.norm(m, axis=0)

    def on_grid(coefficients: np.ndarray, shape: Sequence[int]) -> np.ndarray:
        spectrum = np.zeros(shape, complex)
        spectrum[tuple(m)] = coefficients
        return np.fft.ifftn(spectrum, norm="forward").real

    def wave(name: str) -> Array:
        real, imaginary = random.normal(size=(2, *radius.shape))
        coefficients = (real + 1j * imaginary) * ((radius > 0) & (radius <= band))
        peak = np.abs(on_grid(coefficients, [_POINTS_PER_WAVE * band] * axes)).max()
        return amplitude * ((name in names) / peak * on_grid(coefficients, box.shape))

    density, temperature = 1 + wave("density"), 1 + wave("temperature")
    return _start(gas, box, density, jnp.stack([wave("velocity") for _ in range(gas.dim)]), temperature)


def mode(gas: Gas, box: Box, amplitude: Any = 0.1, number: Any = 1, wave: str = "shear") -> Fields:
    """One wave, `amplitude`·cos(k·x), with k = 2π·`number`/lengths.

    Args:
        number: one integer per axis; a single integer points along x.
        wave: "shear" (velocity across k, in the x-y plane), "longitudinal" (along k), "density" or
            "temperature".
    """
    if wave not in _WAVE_KINDS:
        raise ValueError(f"wave must be one of {', '.join(_WAVE_KINDS)}, got {wave!r}")
    k, phase = _wave(gas, box, number)
    profile = as_scalar("amplitude", amplitude) * jnp.cos(phase)
    along = k / jnp.linalg.norm(k)
    direction = {"shear": _across(along), "longitudinal": along}.get(wave, 0 * along)
    velocity = jnp.tensordot(direction, profile, axes=0)
    return _start(
        gas, box, 1 + (wave == "density") * profile, velocity, 1 + (wave == "temperature") * profile
    )


def eigenmode(
    gas: Gas, box: Box, amplitude: Any = 0.1, number: Any = 1, branch: int | str = 0, *, tau: Any = 0.0
) -> Fields:
    """The wave that grows at one of `growth_rates`, with the wavevector of `mode`.

    Args:
        branch: 0, 1 or 2 for the longitudinal rates, by falling real part, or "shear".
        tau: the time at which it is an eigenmode. In a fixed box it is one at that time only.
    """
    if branch == "shear":
        return mode(gas, box, amplitude, number, "shear")
    if branch not in (0, 1, 2):
        raise ValueError(f'branch must be 0, 1, 2 or "shear", got {branch!r}')
    k, phase = _wave(gas, box, number)
    wavenumber = jnp.linalg.norm(k) * jnp.exp(stretch_rate(gas, box) * as_scalar("tau", tau))
    rate = growth_rates(gas, wavenumber).longitudinal[int(branch)]
    # The cross product of two independent rows is the null vector, and unlike eig it has derivatives.
    rows = dispersion_matrix(gas, wavenumber) - rate * jnp.eye(3)
    candidates = jnp.cross(rows, jnp.roll(rows, 1, axis=0))
    vector = candidates[jnp.argmax(jnp.abs(candidates).sum(axis=1))]
    vector = as_scalar("amplitude", amplitude) * vector / vector[jnp.argmax(jnp.abs(vector))]
    rho, parallel, theta = jnp.tensordot(vector, jnp.exp(1j * phase), axes=0).real
    return _start(gas, box, 1 + rho, jnp.tensordot(k / jnp.linalg.norm(k), parallel, axes=0), 1 + theta)


def taylor_green(gas: Gas, box: Box, amplitude: Any = 0.1, number: int = 1) -> Fields:
    """Counter-rotating vortices without divergence, at uniform density and temperature.

    In a square box w = `amplitude`·(sin x cos y, −cos x sin y), times cos z if there is a third axis.
    `number` is the count of periods along each axis.
    """
    require_matching(gas, box)
    if len(box.shape) < 2:
        raise ValueError("taylor_green needs a box of two or three axes; in one, use mode")
    periods = whole_number("number", number, minimum=1)
    _require_kept("number", box, [periods] * len(box.shape))
    x, y, *z = (2 * np.pi * periods * grid / box.lengths[axis] for axis, grid in enumerate(box.coordinates))
    size = as_scalar("amplitude", amplitude) * (jnp.cos(z[0]) if z else 1) / box.lengths[:2].max()
    u = size * box.lengths[0] * jnp.sin(x) * jnp.cos(y)
    v = -size * box.lengths[1] * jnp.cos(x) * jnp.sin(y)
    uniform = jnp.ones(box.shape)
    return _start(gas, box, uniform, jnp.stack([u, v, 0 * u][: gas.dim]), uniform)


def resample(fields: Fields, box: Box) -> Fields:
    """`fields` on the grid of `box`, by Fourier interpolation. A coarser grid drops the short waves."""
    from scipy import signal  # here, as it takes a second to import

    axes = len(box.shape)
    if fields.density.ndim != axes:
        raise ValueError(f"fields must be one frame with {axes} axes, got shape {fields.density.shape}")

    def interpolated(values: Any) -> np.ndarray:
        for axis, size in enumerate(box.shape):
            values = signal.resample(np.asarray(values), size, axis=axis - axes)
        return values

    return Fields(*(interpolated(getattr(fields, name)) for name in FIELD_NAMES))


def _wave(gas: Gas, box: Box, number: Any) -> tuple[Array, Array]:
    """The wavevector, with `gas.dim` components, and the phase k·x."""
    require_matching(gas, box)
    axes = len(box.shape)
    given = list(number) if np.ndim(number) else [number, *[0] * (axes - 1)]
    numbers = [whole_number("each entry of number", m) for m in given]
    if len(numbers) != axes or not any(numbers):
        raise ValueError(f"number must be {axes} integers, one per axis and not all zero, got {number!r}")
    _require_kept("number", box, numbers)
    k = 2 * np.pi * np.array(numbers) / box.lengths
    return jnp.pad(k, (0, gas.dim - axes)), jnp.tensordot(k, jnp.stack(box.coordinates), axes=1)


def _across(along: Array) -> Array:
    turned = jnp.zeros_like(along).at[0].set(-along[1]).at[1].set(along[0])
    turned = jnp.where(jnp.any(turned != 0), turned, jnp.eye(len(along))[0])  # k along z
    return turned / jnp.linalg.norm(turned)


def _require_kept(name: str, box: Box, numbers: Sequence[int]) -> None:
    for axis, m, cut, size in zip(AXES, numbers, box.highest_modes, box.shape, strict=False):
        if abs(m) > cut:
            raise ValueError(
                f"{name} asks for mode {m} along {axis}, beyond the dealiasing cut: {size} points keep "
                f"|m| <= {cut}. Lower {name}, or use at least {3 * abs(m) + 1} points"
            )


def _start(gas: Gas, box: Box, density: Array, velocity: Array, temperature: Array) -> Fields:
    try:
        return checked_fields(gas, box, Fields(density, velocity, temperature))
    except ValueError as error:
        raise ValueError(f"amplitude is too large: {error}") from None
