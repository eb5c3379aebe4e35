"""Small dense linear systems, solved without LAPACK.

On a CPU, jaxlib 0.10 spreads a batch of factorisations over the thread pool that its caller runs on. When
as many batches run at once as there are cores, all wait for ever, so `jnp.linalg.solve` is not safe under
the `vmap` that users put around a Gas.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float


def inverse(matrix: Any) -> Any:
    """The inverse of a NumPy or a JAX matrix."""
    return _eliminated(matrix) if isinstance(matrix, jax.Array) else np.linalg.inv(matrix)


@jax.custom_jvp
def _eliminated(matrix: Float[Array, "n n"]) -> Float[Array, "n n"]:
    """The inverse, by Gauss-Jordan elimination with partial pivoting."""
    size = len(matrix)
    rows = jnp.arange(size)

    def eliminate(column: int, work: Array) -> Array:
        pivot = jnp.argmax(jnp.where(rows >= column, jnp.abs(work[:, column]), -1))
        pivot_row = work[pivot] / work[pivot, column]
        work = work.at[pivot].set(work[column])
        return (work - jnp.outer(work[:, column], pivot_row)).at[column].set(pivot_row)

    return jax.lax.fori_loop(0, size, eliminate, jnp.hstack([matrix, jnp.eye(size)]))[:, size:]


@_eliminated.defjvp
def _inverse_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    result = _eliminated(*primals)
    return result, -result @ tangents[0] @ result
