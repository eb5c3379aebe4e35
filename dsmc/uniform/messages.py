"""A step's scalars on their way between host and devices, packed into two arrays each way.

Every array costs the host a fixed time on every device, during which all of them wait.
"""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array

from dsmc.compiler_options import FAST_TO_RUN
from dsmc.uniform.kernel import Kernel, Moments, Population, Step
from pba_hydro.harness.ensemble import Ensemble, collect


def step_round(
    ensemble: Ensemble, kernel: Kernel, population: Population, steps: Sequence[Step], p: float
) -> tuple[Population, list[Moments], np.ndarray]:
    """`Kernel.step` for each row of a round. It takes over the memory of `population`."""
    whole = np.array([step[:6] for step in steps], np.int32)
    real = np.array([[p, step.bound, step.scale, *step.mean] for step in steps], kernel.dtype)
    step = ensemble.map(_packed_step, kernel, donate=True, compiler_options=FAST_TO_RUN)
    population, *measured = step(population, whole, real)
    counts, averages = collect(measured)
    moments = [Moments(count, row[3:], *row[:3]) for count, row in zip(counts[:, 0], averages, strict=True)]
    return population, moments, counts[:, 1:]


def _packed_step(
    kernel: Kernel, population: Population, whole: Array, real: Array
) -> tuple[Population, Array, Array]:
    p, bound, scale, *mean = real[population.row]
    step = Step._make([*whole[population.row], bound, mean, scale])
    population, moments, tally = kernel.step(population, step, p)
    counts = jnp.append(moments.count.astype(tally.dtype), tally)
    powers = jnp.stack([moments.square, moments.fourth, moments.largest_square])
    return population, counts, jnp.append(powers, moments.mean)
