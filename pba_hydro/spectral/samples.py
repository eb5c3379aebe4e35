"""Frames of a step that holds many output times, from a polynomial in time through a few of them.

That is a fifth of the work of a frame that comes from the modes. The samples lie at Chebyshev's nodes, and
the polynomial is used only if its last two terms show that it has converged. Whether a frame is made in
this way depends on the time before it and on no later one, so a longer run has the same frames.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int
from numpy.polynomial import chebyshev

from pba_hydro.spectral.transforms import kept

_COUNT = 8
_CROWD = 12  # frames to a step, from which the samples pay for themselves
_NODES = (chebyshev.chebpts2(_COUNT) + 1) / 2
_LAST_TERMS = np.linalg.inv(chebyshev.chebvander(2 * _NODES - 1, _COUNT - 1))[-2:]


Frame = tuple[Any, Array]  # any pytree of real arrays, and its gauges


class Samples(NamedTuple):
    previous: Float[ArrayLike, ""]  # the output time that was given last
    step_start: Float[ArrayLike, ""]  # of the step in which they were taken
    taken: Int[ArrayLike, ""]
    have_converged: Bool[ArrayLike, ""]
    rows: Any  # of frames and gauges: one for each node, and a spare one for what is no sample

    @classmethod
    def none(cls, frame: Any, gauges: Any) -> Self:
        """For frames and gauges like these. It compiles nothing."""
        rows = jax.tree.map(
            lambda leaf: np.broadcast_to(np.zeros((), leaf.dtype), (_COUNT + 1, *leaf.shape)), (frame, gauges)
        )
        never = np.array(-np.inf, gauges.dtype)
        return cls(never, never, np.int32(0), np.False_, rows)

    def towards(
        self,
        tau: Array,
        start: Array,
        size: Array,
        from_modes: Callable[[Array], Frame],
        is_negligible: Callable[[Any, Any], Array],
    ) -> tuple["Samples", Frame, Array]:
        """The frame at `tau` in the step of this `start` and `size`, or else a sample that it needs first.

        The last result says which. `is_negligible(change, frame)` judges the polynomial's last terms.
        """
        taken = jnp.where(self.step_start == start, self.taken, 0)
        is_crowded = _CROWD * (tau - self.previous) < size
        is_sample = is_crowded & (taken < _COUNT)
        node = jnp.asarray(_NODES, size.dtype).at[taken].get(mode="clip")

        def exact() -> Frame:
            frame, gauges = from_modes(jnp.where(is_sample, start + node * size, tau))
            return frame, gauges.astype(size.dtype)

        frame = jax.lax.cond(
            is_crowded & ~is_sample & self.have_converged, lambda: self._at((tau - start) / size), exact
        )
        row = jnp.where(is_sample, taken, _COUNT)
        rows = jax.tree.map(
            lambda rows, one: jax.lax.dynamic_update_index_in_dim(rows, one, row, 0), self.rows, frame
        )
        have_converged = jax.lax.cond(
            row == _COUNT - 1,
            lambda: is_negligible(jax.tree.map(_last_terms, rows[0]), frame[0]),
            lambda: self.have_converged,
        )
        previous = jnp.where(is_sample, self.previous, tau)
        return Samples(previous, start, taken + is_sample, have_converged, rows), frame, ~is_sample

    def _at(self, fraction: Array) -> Frame:
        gaps = _NODES[:, None] - _NODES[None, :] + np.eye(_COUNT)
        factors = (fraction - _NODES.astype(fraction.dtype))[None] / gaps.astype(fraction.dtype)
        weights = kept(jnp.where(np.eye(_COUNT, dtype=bool), 1, factors).prod(axis=1))
        frame, gauges = jax.tree.map(
            lambda rows: rows[0] + _change(weights.astype(rows.dtype), rows), self.rows
        )
        sampled = self.rows[1][:_COUNT]  # gauges need not be smooth, so they are held to this range
        return frame, jnp.clip(gauges, sampled.min(axis=0), sampled.max(axis=0))


def _last_terms(rows: Array) -> Array:
    one, other = (jnp.abs(_change(term.tolist(), rows)) for term in _LAST_TERMS)
    return one + other


def _change(weights: Any, rows: Array) -> Array:
    """The weighted sum of the samples, less the first from each, so that what is steady stays so exactly."""
    terms = [weights[node] * (rows[node] - rows[0]) for node in range(1, _COUNT)]
    return sum(terms[1:], terms[0])
