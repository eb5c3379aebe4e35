"""The checked arguments of a homogeneous run."""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from dsmc.models import MODELS
from pba_hydro.harness import arguments
from pba_hydro.harness.checkpoints import fingerprint

# A run's progress is counted in the spacing of its samples: a tenth of a decade in density, or at
# p = 0 a tenth of a unit of time.
DECAY_PER_SAMPLE = math.log(10) / 10
TIME_PER_SAMPLE = 0.1

_LOWEST_DENSITY = 1e-100
_HIGHEST_SPEED = 1e50
# Together these keep the number of steps within 32 bits.
_SMALLEST_STEP, _MOST_COLLISIONS = 0.05, 1e7


@dataclass(frozen=True, eq=False)
class Case:
    model: str
    p: float
    dim: int
    particles: int
    realizations: int
    final_density: float | None
    final_time: float | None
    seed: int
    refill: bool
    velocities: np.ndarray | None
    keep_velocities: bool
    dtype: str
    step_size: float

    def progress(self, time: float, density: float) -> float:
        return time / TIME_PER_SAMPLE if self.p == 0 else -math.log(density) / DECAY_PER_SAMPLE

    @functools.cached_property
    def goal(self) -> float:
        return self.progress(self.final_time or 0, self.final_density or 1)

    @functools.cached_property
    def samples(self) -> int:
        """With the start. The last two are between one and two spacings apart."""
        return 1 + max(1, math.floor(self.goal + 1e-9))

    def identity(self) -> dict[str, Any]:
        """What may not change when a run is resumed."""
        names = ("model", "p", "dim", "particles", "seed", "refill", "dtype", "step_size")
        start = None if self.velocities is None else fingerprint(*self.velocities)
        return {"kind": "homogeneous", "velocities": start} | {name: getattr(self, name) for name in names}

    def own_start(self, realization: int) -> np.ndarray | None:
        """The user's velocities about their mean, shuffled because the kernel pairs by place."""
        if self.velocities is None:
            return None
        given = self.velocities[realization % len(self.velocities)]
        shuffled = (
            np.random.default_rng([self.seed, realization]).permutation(given).astype(float, copy=False)
        )
        # Taking one particle's velocity off first makes equal velocities exactly zero.
        shuffled -= shuffled[0].copy()
        shuffled -= shuffled.mean(axis=0)
        return shuffled


def checked_case(
    *,
    model: Any,
    p: Any,
    dim: Any,
    particles: Any,
    realizations: Any,
    final_density: Any,
    final_time: Any,
    seed: Any,
    refill: Any,
    velocities: Any,
    keep_velocities: Any,
    dtype: Any,
    step_size: Any,
) -> Case:
    model, dim = arguments.choice("model", model, MODELS), arguments.dimension(dim)
    p = arguments.real_number("p", p, "a probability from 0 to 1", lambda x: 0 <= x <= 1)
    realizations = arguments.whole_number("realizations", realizations, minimum=1)
    if particles is not None:
        particles = arguments.whole_number("particles", particles, minimum=2)
    if velocities is not None:
        velocities = _checked_velocities(velocities, realizations, particles, dim)
        particles = velocities.shape[1]
    expected = f"from {_SMALLEST_STEP} to 1 (the default)"
    step_size = arguments.real_number("step_size", step_size, expected, lambda x: _SMALLEST_STEP <= x <= 1)
    return Case(
        model,
        p,
        dim,
        particles or 10**6,
        realizations,
        *_checked_end(p, final_density, final_time),
        arguments.random_seed(seed),
        arguments.flag("refill", refill),
        velocities,
        arguments.flag("keep_velocities", keep_velocities),
        arguments.float_type(dtype),
        step_size,
    )


def _checked_end(p: float, final_density: Any, final_time: Any) -> tuple[float | None, float | None]:
    if p == 0:
        if final_time is None:
            raise ValueError(
                "at p = 0 the gas never thins, so no final_density is reached: give final_time, or p > 0"
            )
        return None, arguments.positive_number("final_time", final_time)
    if final_time is not None:
        raise ValueError(f"final_time is for p = 0 only: at p = {p:g}, give final_density")
    expected = f"below 1 and at least {_LOWEST_DENSITY:g}, as a fraction of the initial density"
    density = arguments.real_number(
        "final_density", final_density, expected, lambda x: _LOWEST_DENSITY <= x < 1
    )
    if -math.log(density) > _MOST_COLLISIONS * p:
        raise ValueError(
            f"at p = {p:g}, a particle collides over {_MOST_COLLISIONS:.0e} times before the density "
            f"falls to {density:g}, which is too long a run. Use a larger p, or p = 0 with final_time."
        )
    return density, None


def _checked_velocities(velocities: Any, realizations: int, particles: int | None, dim: int) -> np.ndarray:
    """As (1 or realizations, particles, dim)."""
    count = particles or "particles"
    expected = f"real numbers of shape ({count}, {dim}) or ({realizations}, {count}, {dim})"
    given = np.asarray(arguments.real_array("velocities", velocities))
    array = given[np.newaxis] if given.ndim == 2 else given
    if (
        array.dtype.kind not in "iuf"
        or array.ndim != 3
        or len(array) not in (1, realizations)
        or array.shape[1:] != (particles or array.shape[1], dim)
    ):
        raise ValueError(f"velocities must be {expected}, got {given.dtype} of shape {given.shape}")
    if array.shape[1] < 2:
        raise ValueError(f"velocities must hold at least 2 particles, got {array.shape[1]}")
    if not -_HIGHEST_SPEED < float(array.min()) <= float(array.max()) < _HIGHEST_SPEED:
        raise ValueError(f"velocities must be finite, and below {_HIGHEST_SPEED:g} in size")
    return array
