"""The scalars of one realization: how long its next step is, its clock, and its samples.

Steps are cut to land on each sample, so that all realizations are sampled at nearly the same densities.
Nothing depends on where a run is to end before its last leg, which leads to the last sample. A run taken
up from the start of that leg therefore equals one that was asked to go further in the first place.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from dsmc.models import MODELS
from dsmc.uniform.case import DECAY_PER_SAMPLE, TIME_PER_SAMPLE, Case
from dsmc.uniform.kernel import Kernel, Moments, Step
from dsmc.uniform.sweeps import ROWS, SWEEPS_PER_STEP

# The chance that a typical pair collides in one sweep stays below this, for accuracy in time.
_LARGEST_MEAN_CHANCE = 0.15
# For the same reason a step is at most one sample spacing, stretched by this share to reach a sample.
_STRETCH = 0.2
# In sample spacings: how far short of a sample the step that aims at it may fall, and how far past the
# end the last step aims. At p = 0 the end is a time, which only rounding makes a step miss.
_SHORTFALL = 0.3
_OVERSHOOT, _ELASTIC_OVERSHOOT = 0.05, 1e-6


class Sample(NamedTuple):
    time: float
    density: float
    temperature: float
    kurtosis: float
    survivors: int


class Plan(NamedTuple):
    """`duration` is the time that the step would take if the factor √T^(1−x) of K held still."""

    step: Step
    duration: float
    refills: bool
    lands: bool


@dataclass
class Realization:
    """Everything but the velocities. Checkpoints store these fields by name.

    The kernel holds velocities in a `unit` that follows the cooling; `mean` and `variance` are in it.
    """

    unit: float = 1.0
    steps: int = 0
    refills: int = 0
    count: int = 0
    time: float = 0.0
    mean: list[float] = field(default_factory=list)
    variance: float = 0.0
    kurtosis: float = 0.0
    largest_square: float = 0.0
    attempts: int = 0
    collisions: int = 0
    bound_violations: int = 0
    samples: list[Sample] = field(default_factory=list)

    def now(self, case: Case) -> Sample:
        density = self.count / case.particles / 2**self.refills
        return Sample(self.time, density, self.unit**2 * self.variance, self.kurtosis, self.count)

    def progress(self, case: Case) -> float:
        return case.progress(self.time, self.now(case).density) if self.count else math.inf

    def status(self, case: Case) -> str:
        if self.count < 2:
            return "extinct"
        if self.variance == 0:
            return "frozen"
        arrived = self.on_last_leg(case) and self.time > self.samples[-1].time
        return "finished" if arrived and self.progress(case) >= case.goal else "running"

    def on_last_leg(self, case: Case) -> bool:
        return len(self.samples) >= case.samples - 1

    def history(self, case: Case) -> list[Sample]:
        """`case.samples` samples. One that stopped early repeats its last state."""
        return self.samples + [self.now(case)] * (case.samples - len(self.samples))

    def begin(self, case: Case, moments: Moments) -> None:
        self._take(case, moments)
        if case.velocities is None:
            self.unit = 1 / math.sqrt(self.variance)
        self.samples = [self.now(case)]

    def plan(self, case: Case, kernel: Kernel) -> Plan:
        # Reading the survivors as both pools duplicates them at no cost.
        refills = case.refill and 2 * self.count <= case.particles
        count = self.count * (1 + refills)
        first, second = count - count // 2, count // 2
        chunks = -(-first // kernel.half)
        used = -(-first // (chunks * ROWS))
        pairs = SWEEPS_PER_STEP * first * second / (chunks * ROWS * used)

        # Each of the N(N − 1)/2 pairs collides at the rate K n/N, and the step tests `pairs` of them.
        now, model = self.now(case), MODELS[case.model]
        duration_times_bound = 2 * pairs / ((count - 1) * now.density * math.sqrt(now.temperature))
        # Maxwellian estimates from here on: they choose the step's length, and do not enter the clock.
        power, unit_rate, typical = model.speed_power, model.strength(case.dim), model.mean_rate(case.dim)
        slowing = 1 + power**2 / (4 * case.dim)

        def bound_to_advance(spacings: float) -> float:
            if case.p == 0:
                return duration_times_bound / (spacings * TIME_PER_SAMPLE)
            hazard = math.expm1(slowing * spacings * DECAY_PER_SAMPLE) / slowing
            return 2 * case.p * pairs * typical / (count * hazard)

        lowest = max(unit_rate * self._fastest_square(case) ** (power / 2), typical / _LARGEST_MEAN_CHANCE)
        lowest /= case.step_size
        remaining = self._remaining(case)
        parts = max(1, math.ceil(remaining / case.step_size - _STRETCH))
        while bound_to_advance(remaining / parts) < lowest:
            parts += 1 + parts // 32
        rounded = np.dtype(case.dtype).type
        bound, scale = rounded(bound_to_advance(remaining / parts)), rounded(self.variance**-0.5)
        second_start = 0 if refills else first
        step = Step(self.steps, first, second, second_start, chunks, used, bound, self.mean, scale)
        return Plan(step, duration_times_bound / float(bound), refills, lands=parts == 1)

    def idle(self, case: Case) -> Step:
        """A step that leaves the particles alone, while others of the batch go on."""
        return Step(self.steps, 0, 0, 0, 0, 1, 1.0, [0.0] * case.dim, 1.0)

    def advance(self, case: Case, plan: Plan, moments: Moments, tally: np.ndarray) -> None:
        before = self.now(case)
        self.steps += 1
        self.refills += plan.refills
        self.unit /= float(plan.step.scale)
        self._take(case, moments)
        self.time += plan.duration * _clock_correction(case.model, before, self.now(case))
        self.attempts += int(tally[0])
        self.collisions += int(tally[1])
        self.bound_violations += int(tally[2])
        if not self.on_last_leg(case) and self.progress(case) >= len(self.samples) - plan.lands * _SHORTFALL:
            self.samples.append(self.now(case))

    def _remaining(self, case: Case) -> float:
        """Sample spacings to the next sample."""
        overshoot = _OVERSHOOT if case.p else _ELASTIC_OVERSHOOT
        target = case.goal + overshoot if self.on_last_leg(case) else len(self.samples)
        return max(target - self.progress(case), overshoot)

    def _take(self, case: Case, moments: Moments) -> None:
        self.count, self.mean = int(moments.count), moments.mean.tolist()
        self.largest_square = float(moments.largest_square)
        square = float(moments.square)
        # Equal velocities differ from their computed mean by its rounding.
        if square <= (32 * np.finfo(case.dtype).eps) ** 2 * sum(x**2 for x in self.mean):
            self.variance = self.kurtosis = 0.0
        else:
            self.variance = square / case.dim
            self.kurtosis = case.dim / (case.dim + 2) * float(moments.fourth) / square**2 - 1

    def _fastest_square(self, case: Case) -> float:
        """The |g|²/T that the bound must cover."""
        # In a Maxwellian gas, about two collisions in 10⁴ are faster.
        thermal = 2 * (15 + 3 * case.dim)
        # The user's own start can have any tail, so it gets the bound that no present pair exceeds.
        return thermal if case.velocities is None else max(thermal, 4 * self.largest_square / self.variance)


def _clock_correction(model: str, before: Sample, after: Sample) -> float:
    """A step's true duration over its duration with the factor √T^(1−x) of K held still.

    It takes ln n and ln T to be linear in the number of collisions within the step, which is exact in
    any scaling state.
    """
    if after.temperature == 0:
        return 1.0
    thinning = math.log(before.density / after.density)
    slowing = math.log(before.temperature / after.temperature) / 2

    def mean_growth(exponent: float) -> float:
        return math.expm1(exponent) / exponent if exponent else 1.0

    return mean_growth(thinning + slowing) / mean_growth(thinning + MODELS[model].speed_power * slowing)
