"""Many realizations held on the devices, and advanced side by side.

A realization's numbers depend on the seed and on its own number alone, never on where it runs.
"""

import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from dsmc.compiler_options import FAST_TO_COMPILE, FAST_TO_RUN, FOR_A_HANDFUL
from dsmc.spatial.control import collision_cells
from dsmc.spatial.moments import cell_sums
from dsmc.spatial.sampling import Source, sample
from dsmc.spatial.state import Biases, Parameters, State, Tally
from dsmc.spatial.stepping import advance
from pba_hydro.harness.ensemble import Ensemble, collect, realization_keys
from pba_hydro.harness.processes import gathered, process_count

MAX_PARTICLES = 10**9
PARTICLE_STEPS_PER_CALL = 2e7  # about a second
# Up to this size, a run of a few hundred steps spends longer in the compiler than stepping.
_HANDFUL = 500
_FEW_PARTICLES = 2**17


class Snapshot(NamedTuple):
    """Each array has the realization as its first axis."""

    sums: Any
    survivors: Any
    weight: Any
    time: Any
    steps: Any
    tally: Tally
    biases: Biases
    cell_size: Any
    """The widest side of a collision cell, in mean free paths."""
    cells: Any


def memory_needed(particles: int, realizations: int, axes: int, dim: int, cells: int, saving: bool) -> float:
    """Bytes in one process, for `cells` output cells. `saving` allows for reading a checkpoint."""
    real = jax.dtypes.canonicalize_dtype(float).itemsize
    stored = particles * (4 * axes + dim * real + 1)
    devices = min(jax.local_device_count(), -(-realizations // process_count()))
    here = devices * -(-realizations // (devices * process_count()))
    working = devices * particles * 24 + cells * (dim + 2) * 8 * (2 * realizations + 12)
    return stored * (here + saving * realizations) + working


class Realizations:
    """Every process must make the same calls in the same order."""

    def __init__(self, parameters: Parameters, particles: int, count: int) -> None:
        self._parameters, self._particles = parameters, particles
        # One at a time on each device: under vmap, every branch of a step would be taken.
        self._ensemble = Ensemble.plan(count, batch_size=1)
        options = FAST_TO_COMPILE if particles <= _FEW_PARTICLES else FAST_TO_RUN
        options = FOR_A_HANDFUL if particles < _HANDFUL else options
        self._map = functools.partial(self._ensemble.map, compiler_options=options)
        self._rounds: list[State] = []

    def start(self, source: Source, seed: int) -> None:
        begin = self._map(_start, self._particles)
        self._rounds = []
        for members in self._ensemble.rounds():
            inputs = realization_keys(seed, members), members < self._ensemble.realizations
            self._rounds.append(jax.block_until_ready(begin(self._ensemble.distribute(inputs), source)))

    def advance(self, until: float) -> tuple[float, bool]:
        """Work for about a second. Returns the time that all have reached, and whether that is `until`."""
        steps = np.int32(min(1000, math.ceil(PARTICLE_STEPS_PER_CALL / self._particles / len(self._rounds))))
        target = np.asarray(until, self._rounds[0].time.dtype)
        proceed = self._map(advance, donate=True)
        reached = target
        for number, state in enumerate(self._rounds):
            self._rounds[number] = proceed(state, self._parameters, target, steps)
            reached = np.fmin.reduce(collect(self._rounds[number].time), initial=reached)
        return float(reached), bool(reached >= target)

    def snapshot(self, shape: tuple[int, ...]) -> Snapshot:
        look = self._map(_observe, shape)
        parts = [collect(look(state, self._parameters)) for state in self._rounds]
        return jax.tree.map(lambda *arrays: np.concatenate(arrays)[: self._ensemble.realizations], *parts)

    def pick(self, counts: np.ndarray, seed: Sequence[int]) -> np.ndarray:
        """`counts[i]` random survivors of realization i, as rows of i, position over length, and velocity."""
        lengths = self._parameters.lengths
        picked = [np.empty((0, 1 + len(lengths) + self._rounds[0].particles.velocity.shape[-1]))]
        for members, state in zip(self._ensemble.rounds(), self._rounds, strict=True):
            own = map(_own_members, jax.tree.leaves((state.particles, state.lag)))
            for member, *position, velocity, alive, lag in zip(
                members[self._ensemble.first_row :], *own, strict=False
            ):
                if member < len(counts) and counts[member]:
                    random = np.random.default_rng([*seed, member])
                    chosen = random.choice(np.flatnonzero(alive), counts[member], replace=False)
                    turns = np.stack([x[chosen] / 2**32 for x in position], axis=1)
                    turns += velocity[chosen, : len(lengths)] * lag / lengths
                    picked.append(
                        np.column_stack([np.full(len(chosen), member), turns % 1, velocity[chosen]])
                    )
        rows = np.concatenate([part for (part,) in gathered([np.concatenate(picked)])])
        return rows[np.argsort(rows[:, 0], kind="stable")]

    def to_arrays(self) -> dict[str, np.ndarray]:
        """The state, under names such as "3/particles/velocity". Only the first process gets it whole."""
        return {
            f"{member}/{_name(path)}": part
            for members, state in zip(self._ensemble.rounds(), self._rounds, strict=True)
            for path, array in jax.tree.leaves_with_path(state)
            for member, part in zip(members, _by_member(array), strict=False)
            if member < self._ensemble.realizations
        }

    def restore(self, arrays: Mapping[str, np.ndarray], source: Source) -> None:
        """Undo `to_arrays`, on any number of devices."""
        count = self._ensemble.realizations
        template = jax.eval_shape(
            functools.partial(_start, self._particles), (np.zeros(2, np.uint32), True), source
        )

        def gather(members: np.ndarray, path: Any, _leaf: Any) -> np.ndarray:
            stacked = np.stack([arrays[f"{min(member, count - 1)}/{_name(path)}"] for member in members])
            if _name(path) == "time":
                stacked[members >= count] = np.nan
            return stacked

        self._rounds = [
            self._ensemble.distribute(jax.tree.map_with_path(functools.partial(gather, members), template))
            for members in self._ensemble.rounds()
        ]


def _by_member(array: Array) -> list[np.ndarray]:
    return [member for part in gathered(_own_members(array), first_only=True) for member in part]


def _own_members(array: Array) -> list[np.ndarray]:
    """Views where possible: joining the devices' parts would copy every particle."""
    shards = sorted(array.addressable_shards, key=lambda shard: shard.index[0].start or 0)
    return [np.asarray(shard.data)[0] for shard in shards]


def _name(path: Any) -> str:
    return jax.tree_util.keystr(path, simple=True, separator="/")


def _start(particles: int, member: tuple[Array, Array], source: Source) -> State:
    key, wanted = member
    state = sample(key, source, particles)
    # The padding of the last round starts out as broken down, and so takes no steps.
    return state._replace(time=jnp.where(wanted, state.time, jnp.nan))


def _observe(shape: tuple[int, ...], state: State, parameters: Parameters) -> Snapshot:
    lengths, cells = jnp.asarray(parameters.lengths), collision_cells(state, parameters)
    path = parameters.gas.mean_free_path(state.particles.velocity.shape[1]) / (state.weight * state.survivors)
    return Snapshot(
        sums=cell_sums(state, lengths, shape),
        survivors=state.survivors,
        weight=state.weight,
        time=state.time,
        steps=state.steps,
        tally=state.tally,
        biases=state.biases,
        cell_size=jnp.max(lengths / cells) / path,
        cells=cells.prod(),
    )
