"""How many realizations run at once, and the refusal of a run that cannot fit."""

import jax

from dsmc.uniform.case import Case
from dsmc.uniform.kernel import Kernel
from pba_hydro.harness.ensemble import Ensemble
from pba_hydro.harness.memory import available_memory, format_bytes, require_memory

# Places in a buffer of two sides are 32-bit integers.
_MOST_PARTICLES = 10**9
_BYTES_PER_SAMPLE = 400
_SCRATCH_BYTES_PER_SLOT = 200
# On a CPU, batching saves the fixed cost of a step but makes each particle dearer.
_CPU_BATCH_PARTICLES, _CPU_BATCH_LIMIT = 2**15, 16


def plan_ensemble(case: Case, kernel: Kernel, batch_size: int | None, *, archived: bool) -> Ensemble:
    population = kernel.bytes / 2
    on_device = kernel.bytes + _SCRATCH_BYTES_PER_SLOT * kernel.half
    # Velocities pass through the host when they come from the user, or go to a checkpoint or the result.
    in_transit = kernel.bytes * (archived or case.keep_velocities or case.velocities is not None)
    held = case.realizations * case.samples * _BYTES_PER_SAMPLE
    surviving = 1 if case.refill or case.final_density is None else min(1, 1.5 * case.final_density)
    kept = (
        population * (archived + case.keep_velocities) + 8 * case.particles * case.dim * case.keep_velocities
    )
    held += int(case.realizations * surviving * kept)
    if case.velocities is not None:
        held += 8 * case.particles * case.dim

    what = (
        f"{case.realizations:,} realizations of {case.particles:,} particles, with {case.samples:,} samples,"
    )
    require_memory(held + on_device + in_transit, f"a run of {what}", "Use fewer of them.")
    if case.particles > _MOST_PARTICLES:
        raise ValueError(
            f"particles must be at most {_MOST_PARTICLES:.0e} in a realization, got {case.particles:,} "
            f"({format_bytes(on_device)}). Use more realizations instead."
        )
    room = (available_memory() - held) // (on_device + in_transit)

    device_memory = (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit")
    if jax.default_backend() == "cpu" or device_memory is None:
        # Independent of the number of realizations, so that all ensembles run the very same program.
        usual = min(_CPU_BATCH_LIMIT, max(1, _CPU_BATCH_PARTICLES // kernel.capacity))
    else:
        if on_device > device_memory:
            raise MemoryError(
                f"a realization of {case.particles:,} particles needs about {format_bytes(on_device)}, "
                f"and a device has {format_bytes(device_memory)}. Use fewer particles."
            )
        usual = -(-case.realizations // jax.device_count())
        room = min(room, device_memory // on_device * jax.local_device_count())
    chosen = usual if batch_size is None else min(batch_size, case.realizations)
    return Ensemble.plan(case.realizations, chosen, int(room))
