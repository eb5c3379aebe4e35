"""Frames of a step that holds many output times, from a polynomial in time through a few of them.

That is a third of the work of a frame that comes from the modes. The samples lie at Chebyshev's nodes, and
the polynomial is used only if its last two terms show that it has converged. Whether a frame is made in
this way depends on the time before it and on no later one, so a longer run has the same frames.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.polynomial import chebyshev

from pba_hydro.harness.barrier import kept
from pba_hydro.problem.fields import Fields, stack, unstack

_COUNT = 8
_CROWD = 12  # frames to a step, from which the samples pay for themselves
_SHARE = 0.1  # of rtol, which the last terms may reach
_ROUNDING = 16  # times the precision
_NODES = (chebyshev.chebpts2(_COUNT) + 1) / 2
_LAST_TERMS = np.linalg.inv(chebyshev.chebvander(2 * _NODES - 1, _COUNT - 1))[-2:]

Frame = tuple[Fields, Float[Array, " gauge"]]


class Samples(NamedTuple):
    previous: Any  # the output time that was given last
    step_start: Any  # of the step in which they were taken
    taken: Any
    have_converged: Any
    # One row for each node, and a spare one for what is no sample. Stacked fields are less to compile.
    fields: Any
    gauges: Any

    @classmethod
    def none(cls, fields: Fields, gauges: Array) -> Self:
        """For fields and gauges like these. It compiles nothing."""
        shapes = (len(fields.velocity) + 2, *fields.density.shape), gauges.shape
        rows = (np.zeros((_COUNT + 1, *shape), gauges.dtype) for shape in shapes)
        never = np.array(-np.inf, gauges.dtype)
        return cls(never, never, np.int32(0), np.False_, *rows)

    def towards(
        self,
        tau: Array,
        start: Array,
        size: Array,
        from_modes: Callable[[Array], Frame],
        rtol: Array,
        precision: float,
    ) -> tuple["Samples", Frame, Array]:
        """The frame at `tau` in the step of this `start` and `size`, or else a sample that it needs first.

        The last result says whether it is the frame. `precision` is that of the modes.
        """
        taken = jnp.where(self.step_start == start, self.taken, 0)
        is_crowded = _CROWD * (tau - self.previous) < size
        is_sample = is_crowded & (taken < _COUNT)

        def exact() -> tuple[Array, Array]:
            node = jax.lax.dynamic_index_in_dim(_NODES.astype(size.dtype), taken, keepdims=False)
            frame, gauges = from_modes(jnp.where(is_sample, start + node * size, tau))
            return stack(frame.density, frame.velocity, frame.temperature), gauges.astype(size.dtype)

        is_served = is_crowded & ~is_sample & self.have_converged
        fields, gauges = jax.lax.cond(is_served, lambda: self._at((tau - start) / size), exact)
        row = jnp.where(is_sample, taken, _COUNT)
        rows = [
            jax.lax.dynamic_update_index_in_dim(rows, one, row, 0, allow_negative_indices=False)
            for rows, one in ((self.fields, fields), (self.gauges, gauges))
        ]
        have_converged = jax.lax.cond(
            row == _COUNT - 1, lambda: _has_converged(rows[0], rtol, precision), lambda: self.have_converged
        )
        samples = Samples(
            jnp.where(is_sample, self.previous, tau), start, taken + is_sample, have_converged, *rows
        )
        return samples, (Fields(*unstack(fields)), gauges), ~is_sample

    def _at(self, fraction: Array) -> tuple[Array, Array]:
        is_self = np.eye(_COUNT, dtype=bool)
        gaps = (_NODES[:, None] - _NODES[None, :] + is_self).astype(fraction.dtype)
        weights = kept(
            jnp.where(is_self, 1, (fraction - _NODES.astype(fraction.dtype))[None] / gaps).prod(axis=1)
        )
        fields, gauges = (rows[0] + _change(weights, rows) for rows in (self.fields, self.gauges))
        return fields, jnp.maximum(gauges, 0)  # a spectral tail of mere rounding error is not smooth


def _has_converged(rows: Array, rtol: Array, precision: float) -> Array:
    """Each field is held to its own waves, which may be far weaker than the others'."""
    one, other = (jnp.abs(_change(term.tolist(), rows)) for term in _LAST_TERMS)
    extremes = jnp.stack([one + other, rows[0], -rows[0]]).reshape(3, len(one), -1).max(axis=2)
    last_terms, highest, deepest = jnp.unstack(extremes)
    rounding = _ROUNDING * precision * jnp.maximum(jnp.maximum(highest, deepest), 1)
    return (last_terms <= _SHARE * rtol * (highest + deepest) / 2 + rounding).all()


def _change(weights: Any, rows: Array) -> Array:
    """The weighted sum of the samples, less the first from each, so that what is steady stays so exactly."""
    first, *others, _spare = jnp.unstack(rows)
    terms = [weights[node] * (row - first) for node, row in enumerate(others, 1)]
    return sum(terms[1:], terms[0])
