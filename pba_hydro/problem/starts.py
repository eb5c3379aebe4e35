"""Starts built from formulas. `amplitude` is always a peak departure from the cooling state (1, 0, 1)."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Array

from pba_hydro.harness.arguments import as_scalar, checked, whole_number
from pba_hydro.harness.arrays import array_module, is_traced
from pba_hydro.harness.concerns import warn_user
from pba_hydro.harness.resampling import resampled
from pba_hydro.problem.box import AXES, Box, require_matching, stretch_rate
from pba_hydro.problem.fields import FIELD_NAMES, Fields, checked_fields, placed
from pba_hydro.theory.dispersion import dispersion_matrix, growth_rates
from pba_hydro.theory.gas import Gas

_WAVE_KINDS = ("shear", "longitudinal", "density", "temperature")
_POINTS_PER_WAVE = 8  # of the fixed grid on which noise is normalised
_FEWEST_PARTICLES_PER_MODE = 4  # the variance of a thermal start is then about 13% too high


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
    axes, xp = len(box.shape), array_module(amplitude)
    amplitude = xp.asarray(as_scalar("amplitude", amplitude))
    band = whole_number("max_mode", max_mode, minimum=1)
    _require_kept("max_mode", box, [band] * axes)
    names = [perturb] if isinstance(perturb, str) else list(perturb)
    if not names or not all(name in FIELD_NAMES for name in names):
        raise ValueError(f"perturb must name some of {', '.join(FIELD_NAMES)}, got {perturb!r}")
    random = np.random.default_rng(whole_number("seed", seed, minimum=0))
    m = _mode_numbers([band] * axes)
    radius = np.linalg.norm(m, axis=0)

    def wave(name: str) -> Array:
        real, imaginary = random.normal(size=(2, *radius.shape))
        coefficients = (real + 1j * imaginary) * ((radius > 0) & (radius <= band))
        peak = np.abs(_synthesized(m, coefficients, [_POINTS_PER_WAVE * band] * axes)).max()
        return amplitude * ((name in names) / peak * _synthesized(m, coefficients, box.shape))

    density, temperature = 1 + wave("density"), 1 + wave("temperature")
    return _start(gas, box, density, xp.stack([wave("velocity") for _ in range(gas.dim)]), temperature)


def thermal(gas: Gas, box: Box, particles: Any, seed: int = 0, *, max_mode: int | None = None) -> Fields:
    """The fluctuations that a box of that many ideal-gas particles has at equilibrium.

    Each Fourier mode of N and of each component of w has the mean square 1/`particles`, and each mode of Θ
    has 2/(`gas.dim`·`particles`). The box means are exactly 1, 0 and 1.

    Args:
        particles: how many the whole box holds. It may be traced.
        max_mode: keep the mode numbers |m| ≤ `max_mode` alone, which gives the same start at any
            resolution. By default every mode that the grid keeps is there.
    """
    require_matching(gas, box)
    xp, cuts = array_module(particles), box.highest_modes
    particles = xp.asarray(checked("particles", particles, "positive", lambda x: x > 0, scalar=True))
    band = math.inf if max_mode is None else whole_number("max_mode", max_mode, minimum=1)
    if max_mode is not None:
        _require_kept("max_mode", box, cuts := (int(band),) * len(box.shape))
    m = _mode_numbers(cuts)
    radius = np.linalg.norm(m, axis=0)
    kept = (radius > 0) & (radius <= band)
    if not is_traced(particles) and particles < _FEWEST_PARTICLES_PER_MODE * kept.sum():
        message = (
            f"particles = {particles:g} is too few for the {kept.sum()} modes of this start, whose "
            "fluctuations are then not small. Set max_mode, or use a coarser grid."
        )
        if particles < kept.sum():
            raise ValueError(message)
        warn_user(message)
    random = np.random.default_rng(whole_number("seed", seed, minimum=0))

    def wave(variance: Any) -> Array:
        real, imaginary = random.normal(size=(2, *radius.shape))
        return xp.sqrt(variance) * _synthesized(m, (real + 1j * imaginary) * kept, box.shape)

    # The solver's variables are ln N and ln Θ. Waves in those keep N and Θ positive, and lose no mode.
    density, temperature = xp.exp(wave(1 / particles)), xp.exp(wave(2 / (gas.dim * particles)))
    velocity = xp.stack([wave(1 / particles) for _ in range(gas.dim)])
    return Fields(density / density.mean(), velocity, temperature / temperature.mean())


def mode(gas: Gas, box: Box, amplitude: Any = 0.1, number: Any = 1, wave: str = "shear") -> Fields:
    """One wave, `amplitude`·cos(k·x), with k = 2π·`number`/lengths.

    Args:
        number: one integer per axis; a single integer points along x.
        wave: "shear" (velocity across k, in the x-y plane), "longitudinal" (along k), "density" or
            "temperature".
    """
    if wave not in _WAVE_KINDS:
        raise ValueError(f"wave must be one of {', '.join(_WAVE_KINDS)}, got {wave!r}")
    xp = array_module(box, amplitude)
    k, phase = _wave(gas, box, number)
    profile = xp.asarray(as_scalar("amplitude", amplitude)) * xp.cos(phase)
    along = k / xp.linalg.norm(k)
    direction = {"shear": _across(along), "longitudinal": along}.get(wave, 0 * along)
    velocity = direction.reshape(-1, *[1] * profile.ndim) * profile[None]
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
    xp = array_module(gas, box, amplitude, tau)
    k, phase = _wave(gas, box, number)
    amplitude, tau = xp.asarray(as_scalar("amplitude", amplitude)), xp.asarray(as_scalar("tau", tau))
    wavenumber = xp.linalg.norm(k) * xp.exp(stretch_rate(gas, box) * tau)
    rate = xp.asarray(growth_rates(gas, wavenumber).longitudinal)[int(branch)]
    # The cross product of two independent rows is the null vector, and unlike eig it has derivatives.
    rows = xp.asarray(dispersion_matrix(gas, wavenumber)) - rate * xp.eye(3)
    candidates = xp.cross(rows, xp.roll(rows, 1, axis=0))
    vector = candidates[xp.argmax(xp.abs(candidates).sum(axis=1))]
    vector = amplitude * vector / vector[xp.argmax(xp.abs(vector))]
    rho, parallel, theta = xp.tensordot(vector, xp.exp(1j * phase), axes=0).real
    return _start(gas, box, 1 + rho, xp.tensordot(k / xp.linalg.norm(k), parallel, axes=0), 1 + theta)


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
    xp = array_module(box, amplitude)
    lengths, amplitude = xp.asarray(box.lengths), xp.asarray(as_scalar("amplitude", amplitude))
    x, y, *z = (
        2 * np.pi * periods * xp.asarray(grid) / lengths[axis] for axis, grid in enumerate(box.coordinates)
    )
    size = amplitude * (xp.cos(z[0]) if z else 1) / lengths[:2].max()
    u = size * lengths[0] * xp.sin(x) * xp.cos(y)
    v = -size * lengths[1] * xp.cos(x) * xp.sin(y)
    uniform = np.ones(box.shape)
    return _start(gas, box, uniform, xp.stack([u, v, 0 * u][: gas.dim]), uniform)


def resample(fields: Fields, box: Box) -> Fields:
    """`fields` on the grid of `box`, by Fourier interpolation. A coarser grid drops the short waves."""
    axes, fields = len(box.shape), placed(fields, box)
    if fields.density.ndim != axes:
        raise ValueError(f"fields must be one frame with {axes} axes, got shape {fields.density.shape}")
    return Fields(*(resampled(np.asarray(getattr(fields, name)), box.shape) for name in FIELD_NAMES))


def _mode_numbers(highest: Sequence[int]) -> Sequence[np.ndarray]:
    """In rising order, which is the order in which a seed's random numbers are dealt out."""
    return np.meshgrid(*[np.arange(-cut, cut + 1) for cut in highest], indexing="ij")


def _synthesized(m: Sequence[np.ndarray], coefficients: np.ndarray, shape: Sequence[int]) -> np.ndarray:
    """The real part of the sum of those modes, on a grid of that shape."""
    spectrum = np.zeros(shape, complex)
    spectrum[tuple(m)] = coefficients
    return np.fft.ifftn(spectrum, norm="forward").real


def _wave(gas: Gas, box: Box, number: Any) -> tuple[Array, Array]:
    """The wavevector, with `gas.dim` components, and the phase k·x."""
    require_matching(gas, box)
    axes = len(box.shape)
    given = list(number) if np.ndim(number) else [number, *[0] * (axes - 1)]
    numbers = [whole_number("each entry of number", m) for m in given]
    if len(numbers) != axes or not any(numbers):
        raise ValueError(f"number must be {axes} integers, one per axis and not all zero, got {number!r}")
    _require_kept("number", box, numbers)
    xp = array_module(box)
    k = 2 * np.pi * np.array(numbers) / xp.asarray(box.lengths)
    return xp.pad(k, (0, gas.dim - axes)), xp.tensordot(k, xp.stack(box.coordinates), axes=1)


def _across(along: Array) -> Array:
    xp = array_module(along)
    turned = xp.asarray([-along[1], along[0], 0][: len(along)])
    turned = xp.where(xp.any(turned != 0), turned, xp.eye(len(along))[0])  # k along z
    return turned / xp.linalg.norm(turned)


def _require_kept(name: str, box: Box, numbers: Sequence[int]) -> None:
    for axis, m, cut, size in zip(AXES, numbers, box.highest_modes, box.shape, strict=False):
        if abs(m) > cut:
            raise ValueError(
                f"{name} asks for mode {m} along {axis}, beyond the dealiasing cut: {size} points keep "
                f"|m| <= {cut}. Lower {name}, or use at least {3 * abs(m) + 1} points"
            )


def _start(gas: Gas, box: Box, density: Any, velocity: Any, temperature: Any) -> Fields:
    try:
        return checked_fields(gas, box, Fields(density, velocity, temperature))
    except ValueError as error:
        raise ValueError(f"amplitude is too large: {error}") from None
