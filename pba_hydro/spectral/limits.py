"""Refuse a solve that cannot fit in memory, before anything is allocated."""

import math

import jax
import psutil

_WORKING_BYTES = 600  # for each grid point while stepping: the figure measured in 3D, rounded up
_FRAME_BYTES = 60  # up to five fields, and their modes


def require_room(shape: tuple[int, ...], frames: int = 0) -> None:
    """Raise MemoryError unless a grid of `shape` can be stepped while `frames` frames are held."""
    if jax.default_backend() != "cpu":
        return  # An accelerator reports its own limit, and at once.
    needed = math.prod(shape) * (_WORKING_BYTES + frames * _FRAME_BYTES)
    installed = psutil.virtual_memory().total * jax.process_count()
    if needed > installed:
        what = f"a grid of shape {shape}" + (f" with {frames} frames" if frames else "")
        fewer_frames = "fewer frames, simulate(..., out=FILE), which holds only one, or " if frames else ""
        raise MemoryError(
            f"{what} needs about {needed / 1e9:,.1f} GB of memory, and there is {installed / 1e9:,.1f} GB. "
            f"Use {fewer_frames}a coarser grid."
        )
