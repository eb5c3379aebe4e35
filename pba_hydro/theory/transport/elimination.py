"""Small dense linear systems, solved without LAPACK.

On a CPU, jaxlib 0.10 spreads a batch of factorisations over the thread pool that its caller runs on. When
as many batches run at once as there are cores, all wait for ever, so `jnp.linalg.solve` is not safe under
the `vmap` that users put around a Gas.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float


@jax.custom_jvp
def inverse(matrix: Float[Array, "n n"]) -> Float[Array, "n n"]:
    """The inverse, by Gauss-Jordan elimination with partial pivoting."""
    size = len(matrix)
    rows = jnp.arange(size)

    def eliminate(column: int, work: Array) -> Array:
        pivot = jnp.argmax(jnp.where(rows >= column, jnp.abs(work[:, column]), -1))
        pivot_row = work[pivot] / work[pivot, column]
        work = work.at[pivot].set(work[column])
        return (work - jnp.outer(work[:, column], pivot_row)).at[column].set(pivot_row)

    return jax.lax.fori_loop(0, size, eliminate, jnp.hstack([matrix, jnp.eye(size)]))[:, size:]


@inverse.defjvp
def _inverse_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    result = inverse(*primals)
    return result, -result @ tangents[0] @ result
