"""The scalars of one realization: how long its next step is, its clock, and its samples.

A step always tests the same number of pairs for each particle, and a tested pair collides with probability
K/bound. The *bound* therefore sets the step's duration: a higher one makes it shorter.

Progress is counted in *spacings*, the distance between samples: a tenth of a decade in density, or at p = 0 a
tenth of a unit of time. Steps are cut to land on each sample, so that all realizations are sampled at nearly
the same densities.

The *last leg* is the way from the last sample but one to the end. Nothing before it depends on where the run
is to end, so a run that is taken up from there equals one that was asked to go further in the first place.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from dsmc.models import MODELS
from dsmc.uniform.case import DECAY_PER_SAMPLE, TIME_PER_SAMPLE, Case
from dsmc.uniform.kernel import Kernel, Moments, Step
from dsmc.uniform.sweeps import ROWS, SWEEPS_PER_STEP

# These constants are choices, and not derived. They only set the lengths of steps, whose bias
# `validation.homogeneous` measures.
# For accuracy in time, a typical pair's chance to collide in one sweep stays below this.
_LARGEST_MEAN_CHANCE = 0.15
# For the same reason a step covers one spacing at most, or this much more if it then reaches a sample.
_STRETCH = 0.2
# Collisions are random, so the step that aims at a sample may fall this many spacings short and still count.
_SHORTFALL = 0.3
# The end must be passed, so the last step aims this many spacings beyond. At p = 0 the end is a time, which
# only rounding makes a step miss.
_OVERSHOOT, _ELASTIC_OVERSHOOT = 0.05, 1e-6


class Sample(NamedTuple):
    time: float
    density: float
    temperature: float
    kurtosis: float
    survivors: int


class Plan(NamedTuple):
    step: Step
    duration: float
    """The time that the step would take if the factor √T^(1−x) of K held still."""
    refills: bool
    lands: bool
    """Whether the step aims at a sample."""


@dataclass
class Realization:
    """Everything but the velocities. Checkpoints store these fields by name.

    The kernel holds velocities in a `unit` that follows the cooling; `mean`, `variance` (of one component)
    and `largest_square` (of a speed about the mean) are in it. `count` is the number of survivors.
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
        # Pairs take one particle from each of two pools, which are the two halves of the survivors. To
        # refill, both pools are all of the survivors, which duplicates them at no cost.
        refills = case.refill and 2 * self.count <= case.particles
        count = self.count * (1 + refills)
        first, second = count - count // 2, count // 2
        chunks = -(-first // kernel.half)
        used = -(-first // (chunks * ROWS))  # slots in each row
        tests = SWEEPS_PER_STEP * first * second / (chunks * ROWS * used)

        # Each of the N(N − 1)/2 pairs collides at the rate K n/N. The tests must give as many collisions, so
        # tests · K/bound = duration · (N − 1) n K/2. The bound is in units of √T.
        now = self.now(case)
        duration_times_bound = 2 * tests / ((count - 1) * now.density * math.sqrt(now.temperature))

        def bound_to_advance(spacings: float) -> float:
            if case.p == 0:
                return duration_times_bound / (spacings * TIME_PER_SAMPLE)
            annihilations = count / 2 * _initial_loss(case, spacings * DECAY_PER_SAMPLE)
            return case.p * tests * MODELS[case.model].mean_rate(case.dim) / annihilations

        # Cut the way to the next sample into equal parts, short enough that the bound is high enough.
        remaining, lowest = self._remaining(case), self._lowest_bound(case) / case.step_size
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
        """Spacings to the next sample."""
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

    def _lowest_bound(self, case: Case) -> float:
        """The bound that covers nearly all pairs, and keeps the typical pair's chance small."""
        # In a Maxwellian gas, a few collisions in 10⁴ at most have a larger |g|²/T than this.
        fastest = 2.0 * (15 + 3 * case.dim)
        if case.velocities is not None:  # the user's own start can have any tail, so cover every present pair
            fastest = max(fastest, 4 * self.largest_square / self.variance)
        model = MODELS[case.model]
        covering = model.strength(case.dim) * fastest ** (model.speed_power / 2)
        return max(covering, model.mean_rate(case.dim) / _LARGEST_MEAN_CHANCE)


def _initial_loss(case: Case, decay: float) -> float:
    """The initial rate of loss times the duration, of a step in which ln n falls by `decay`.

    A Maxwellian cools as T ∝ n^(x/2d), so within a step a particle's rate n T^(x/2) falls as n^(1 + x²/4d).
    That estimate chooses the step's length, and does not enter the clock.
    """
    slowing = 1 + MODELS[case.model].speed_power ** 2 / (4 * case.dim)
    return math.expm1(slowing * decay) / slowing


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
