"""The periodic box."""

import math
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float

from pba_hydro.harness.arguments import as_floats, checked, flag, require_no_unit, whole_number
from pba_hydro.harness.arrays import array_module
from pba_hydro.harness.memory import require_memory
from pba_hydro.theory.gas import Gas
from pba_hydro.theory.printing import brief

AXES = ("x", "y", "z")
_WORKING_BYTES = 600  # for each grid point while stepping: the figure measured in 3D, rounded up
_FRAME_BYTES = 60  # up to five fields, and their modes


class Box(eqx.Module):
    """A periodic box of 1, 2 or 3 axes, and the grid on which fields are given and returned.

    Args:
        lengths: one per axis, in initial mean free paths. They may be traced.
        shape: grid points per axis, odd or even. An axis keeps the Fourier modes below a third of that.
        frozen: hold the mean free path at its initial value, so that modes grow as in the dispersion
            relation. The default is the real experiment, in which the path grows as the gas thins.
    """

    lengths: Float[Array, " axes"]
    shape: tuple[int, ...] = eqx.field(static=True)
    frozen: bool = eqx.field(static=True)

    def __init__(self, lengths: Any, shape: Any, frozen: bool = False) -> None:
        require_no_unit("shape", shape)
        sizes = np.atleast_1d(np.asarray(shape, dtype=object))
        self.shape = tuple(whole_number("each size in shape", size, minimum=1) for size in sizes)
        if not 1 <= len(self.shape) <= len(AXES):
            raise ValueError(f"shape must have 1, 2 or 3 sizes, got {shape!r}")
        require_memory(
            math.prod(self.shape) * _FRAME_BYTES, f"a grid of shape {self.shape}", "Use a coarser one."
        )
        lengths = as_floats("lengths", lengths)
        lengths = lengths if lengths.ndim else array_module(lengths).asarray(lengths)[None]
        if lengths.shape != (len(self.shape),):
            raise ValueError(
                f"lengths must have one entry for each of the {len(self.shape)} axes of shape, "
                f"got shape {lengths.shape}"
            )
        self.lengths = checked("lengths", lengths, "positive and finite", lambda x: x > 0)
        self.frozen = flag("frozen", frozen)

    @property
    def coordinates(self) -> tuple[Float[Array, "*grid"], ...]:
        """One full array per axis, evenly spaced from 0, without the far end."""
        xp = array_module(self)
        lengths = xp.asarray(self.lengths)
        lines = [
            np.arange(size, dtype=lengths.dtype) * lengths[axis] / size
            for axis, size in enumerate(self.shape)
        ]
        return tuple(as_floats("coordinates", grid) for grid in xp.meshgrid(*lines, indexing="ij"))

    @property
    def highest_modes(self) -> tuple[int, ...]:
        """The largest |m| that each axis keeps after dealiasing."""
        return tuple((size - 1) // 3 for size in self.shape)

    def __repr__(self) -> str:
        return f"Box(lengths={brief(self.lengths)}, shape={self.shape}, frozen={self.frozen})"


def require_room(
    shape: tuple[int, ...],
    frames: int = 0,
    *,
    working_bytes: int = _WORKING_BYTES,
    frame_bytes: int = _FRAME_BYTES,
    order: int | None = None,
    share: float = 1.0,
) -> None:
    """Raise MemoryError unless a grid of `shape` can be stepped while `frames` frames are held.

    The bytes are for each grid point, of which this process holds a `share`. `order` is a kinetic run's.
    """
    if jax.default_backend() == "cpu":  # an accelerator reports its own limit, and at once
        needed = share * math.prod(shape) * (working_bytes + frames * frame_bytes)
        what = f"a grid of shape {shape}" + (f" with {frames} frames" if frames else "")
        remedy = "a coarser grid"
        if order:
            what, remedy = f"order {order} on {what}", f"a lower order or {remedy}"
        if frames:
            runner = "simulate_kinetic" if order else "simulate"
            remedy = f"fewer frames, {runner}(..., out=FILE), which holds only one, or {remedy}"
        require_memory(needed, what, f"Use {remedy}.")


def stretch_rate(gas: Gas, box: Box) -> Float[Array, ""]:
    """λ in s(τ) = exp(λτ), the growth of the mean free path."""
    xp = array_module(gas.p, gas.coefficients.xi_n)
    return (0.0 if box.frozen else 2.0) * xp.asarray(gas.p) * xp.asarray(gas.coefficients.xi_n)


def require_matching(gas: Gas, box: Box) -> None:
    for name, value, kind in (("gas", gas, Gas), ("box", box, Box)):
        if not isinstance(value, kind):
            raise TypeError(f"{name} must be a pba_hydro.{kind.__name__}, got {type(value).__name__}")
    if len(box.shape) > gas.dim:
        raise ValueError(f"box has {len(box.shape)} axes, but may have at most gas.dim = {gas.dim}")
