"""Parameter sweeps over every device and process."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from pba_hydro.harness.arguments import require_no_unit
from pba_hydro.harness.ensemble import Ensemble, collect
from pba_hydro.harness.processes import Team


def sweep(function: Callable[..., Any], *values: Any) -> Any:
    """Like `jax.vmap(function)(*values)`, but spread over all cores, devices and processes.

    Each device works through its members one by one, so each takes its own steps and the results do not
    depend on the number of devices. They come back as NumPy arrays, whole on every process. To have the
    others finish when one member fails, call `solve` with `throw=False` and return its `.status`.

    Args:
        function: a pure JAX function of one member's values. Each sweep traces and compiles it anew.
        values: arrays, lists of numbers or pytrees of arrays, whose first axis runs over the members.
    """
    require_no_unit("values", jax.tree.leaves(values))
    members = jax.tree.map(np.asarray, values, is_leaf=lambda value: isinstance(value, list))
    sizes = {leaf.shape[0] if leaf.ndim else 0 for leaf in jax.tree.leaves(members)}
    if len(sizes) != 1 or 0 in sizes:
        raise ValueError(
            f"values must share a first axis with one entry per member, got sizes {sorted(sizes)}"
        )
    count = sizes.pop()
    ensemble = Ensemble.plan(count, batch_size=1)
    # Dealt out like cards, since neighbouring members tend to cost alike. The last fills any gap.
    turns = np.minimum(np.stack(ensemble.rounds(), axis=1), count - 1)
    dealt = ensemble.distribute(jax.tree.map(lambda leaf: leaf[turns], members))
    with Team(collective=True).together():
        # A new function for each sweep, since JAX would reuse the trace of one that it has seen.
        program = ensemble.map_afresh(lambda share: jax.lax.map(lambda member: function(*member), share))
        results = jax.block_until_ready(program(dealt))
    results = collect(results)
    return jax.tree.map(lambda leaf: leaf.swapaxes(0, 1).reshape(-1, *leaf.shape[2:])[:count], results)
