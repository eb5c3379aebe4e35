"""Watch a run for the two ways in which it stops being trustworthy, and warn once of each."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from dsmc.harness.concerns import Concerns
from pba_hydro.analysis.diagnostics import NO_SIGNAL
from pba_hydro.problem.fields import FIELD_NAMES, Fields
from pba_hydro.spectral.equations import Equations
from pba_hydro.spectral.stepping import State

TAIL_LIMIT = 1e-3  # of the fields' amplitude, in the shortest waves that the grid keeps
_TAIL_WIDTH = 0.1  # of the retained modes of an axis


class ResolutionWarning(UserWarning):
    """The grid no longer resolves the fields."""


class KnudsenWarning(UserWarning):
    """The fields vary within a mean free path, where hydrodynamics does not hold."""


class Watch:
    """`tail` is the largest spectral tail since it was last set to zero."""

    def __init__(self, equations: Equations) -> None:
        self.tail = 0.0
        self._equations = equations
        self._seen_signal = False
        self.concerns = Concerns(
            {"start": ResolutionWarning, "grid": ResolutionWarning, "knudsen": KnudsenWarning}
        )

    def check_start(self, given: Fields, kept: Fields) -> None:
        arrays = [(np.asarray(getattr(given, name)), np.asarray(getattr(kept, name))) for name in FIELD_NAMES]
        grid_axes = tuple(range(-given.density.ndim, 0))
        departure = np.sqrt(sum(whole.var(axis=grid_axes).sum() for whole, _ in arrays))
        lost = np.sqrt(sum(((whole - part) ** 2).mean(axis=grid_axes).sum() for whole, part in arrays))
        if lost > TAIL_LIMIT * departure + _floor(self._equations):
            self.tail = float(lost / departure)
            self.concerns.note(
                "start",
                self.tail,
                f"the grid does not resolve the start: {self.tail:.2g} of its amplitude lies beyond the "
                f"dealiasing cut, |m| <= {self._equations.grid.box.highest_modes}, and is dropped. Use a "
                "finer grid (a larger shape; initial.resample interpolates a start), or smooth the start.",
            )

    def check(self, state: State) -> None:
        departure, tail, knudsen = np.asarray(_measure(self._equations, state)).tolist()
        self._seen_signal |= departure > _floor(self._equations)
        self.tail = max(self.tail, tail)
        if tail > TAIL_LIMIT and "start" not in self.concerns.worst:
            self.concerns.note(
                "grid",
                tail,
                f"at tau = {float(state.tau):.4g} the grid no longer resolves the fields: its shortest waves "
                f"hold {tail:.2g} of their amplitude. Use a finer grid (a larger shape), or less amplitude.",
            )
        if knudsen > 1 and self._seen_signal:
            self.concerns.note(
                "knudsen",
                knudsen,
                f"at tau = {float(state.tau):.4g} the signal has moved to k = {knudsen:.3g} in current mean "
                "free paths. Hydrodynamics does not hold past a Knudsen number k of 1: end the run earlier, "
                "use a larger box, or check with simulate_particles.",
            )


def _floor(equations: Equations) -> float:
    """`NO_SIGNAL`, in the run's precision."""
    return NO_SIGNAL * float(np.finfo(equations.gas.p.dtype).eps) / np.finfo(np.float64).eps


@jax.jit
def _measure(equations: Equations, state: State) -> Array:
    """The departure from uniformity, the share of it in the spectrum's tail, and the Knudsen number."""
    grid = equations.grid
    power = grid.power(state.modes)
    in_tail = np.zeros(power.shape, bool)
    for m, cut in zip(grid.mode_numbers, grid.box.highest_modes, strict=True):
        in_tail |= np.abs(m) > (1 - _TAIL_WIDTH) * cut
    departure = jnp.sqrt(power.sum())
    tail = jnp.sqrt(jnp.where(in_tail, power, 0).sum())
    k = jnp.sqrt((power * grid.wavenumber_squared).sum()) / departure
    k = jnp.where(departure > _floor(equations), k, 2 * jnp.pi / grid.box.lengths.max())
    knudsen = k * equations.stretch(state.tau) * jnp.exp(-grid.mean(state.modes)[0])
    return jnp.stack([departure, jnp.where(tail > _floor(equations), tail / departure, 0), knudsen])
