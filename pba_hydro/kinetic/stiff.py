"""The stiff part of a step: how collisions damp a small departure from the cooling state.

That is one matrix on the free moments, times the collision rate N√Θ. Any stiff part leaves the scheme's order
intact, so only the symmetric part of the matrix is taken, which for an elastic gas is all of it. In its
eigenbasis the scheme needs one number for each moment, and derivatives can treat that basis as fixed.
"""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from pba_hydro.kinetic.equations import Moments
from pba_hydro.spectral.transforms import times
from pba_hydro.stepping.phi import Matrices

Modes = Complex[Array, "moment *modes"]


class Relaxation(eqx.Module):
    """The eigenbasis. ln N, w and ln Θ keep their places in it, and have the rate 0."""

    rates: Float[Array, " moment"]  # at N√Θ = 1
    to_basis: Float[Array, "moment moment"]
    from_basis: Float[Array, "moment moment"]

    def table(self, collision_rate: Array) -> Matrices:
        return (collision_rate * self.rates)[None, None]

    def split(self, modes: Modes) -> Modes:
        return _product(self.to_basis, modes)

    def join(self, amplitudes: Modes) -> Modes:
        return _product(self.from_basis, amplitudes)

    def apply(self, tables: Float[Array, "term 1 1 moment"], vectors: Array) -> Modes:
        """The sum over the terms of table times vector."""
        factors = jnp.expand_dims(tables[:, 0, 0], range(2, vectors.ndim))
        first, *others = (times(factors[term], vectors[term]) for term in range(len(vectors)))
        return sum(others, first)


def relaxation_of(moments: Moments) -> Relaxation:
    moments, size, fields = jax.lax.stop_gradient(moments), moments.basis.size, moments.dim + 2
    # The coefficient 2e_x is minus the sum of the other 2e_i, so those count twice in the length of a.
    is_diagonal = np.isin(np.arange(fields, size), moments.basis.diagonal)
    to_orthonormal = np.linalg.cholesky(np.eye(size - fields) + np.outer(is_diagonal, is_diagonal)).T
    from_orthonormal = np.linalg.inv(to_orthonormal)

    # One point for each direction in which the state can depart.
    directions = jnp.asarray(np.pad(from_orthonormal, [(fields, 0), (0, 0)]))
    _, slopes = jax.jvp(lambda y: moments.rates(y, []), (jnp.zeros_like(directions),), (directions,))
    rates, vectors = jnp.linalg.eigh(to_orthonormal @ slopes[fields:], symmetrize_input=True)

    def with_fields(matrix: Array) -> Array:
        return jnp.eye(size).at[fields:, fields:].set(matrix)

    return Relaxation(
        jnp.pad(rates, (fields, 0)),
        with_fields(vectors.T @ to_orthonormal),
        with_fields(from_orthonormal @ vectors),
    )


def _product(matrix: Array, modes: Modes) -> Modes:
    return jax.lax.complex(*(jnp.tensordot(matrix, part, 1) for part in (modes.real, modes.imag)))
