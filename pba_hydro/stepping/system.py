"""What a system of equations must supply in order to be stepped."""

import abc
import enum
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple, Self

import equinox as eqx
from jaxtyping import Array, ArrayLike, Float

from pba_hydro.problem.fields import Fields
from pba_hydro.stepping.phi import Powers


class Status(enum.IntEnum):
    """How a run ended. Only the kinetic solver gives `TRUNCATION`."""

    OK = 0
    MAX_STEPS = 1
    STEP_TOO_SMALL = 2
    NOT_FINITE = 3
    TRUNCATION = 4


class Attempt(NamedTuple):
    """What a system makes of one try at a step."""

    y: Any  # at the step's end
    error: Float[Array, ""]  # over its allowance, so up to 1 is accepted. NaN after an overflow
    dense: Any  # what `System.frame` needs to interpolate in this step, with the stiff part as `.L`
    gauges: Float[Array, " gauge"]  # of the state at the step's start
    status: ArrayLike = 0  # any other `Status` than OK discards the step and ends the run


class Step(NamedTuple):
    """A step that has been tried, from `y` at `tau`."""

    tau: Float[Array, ""]
    size: Float[Array, ""]
    y: Any
    dense: Any


class System(eqx.Module):
    """Equations together with their stiff part. The unknowns `y` are any pytree of real or complex arrays.

    They carry their own slope, so a run's first attempt has size 0 and only fills that in. `attempt` and
    `frame` must allow reverse differentiation, so they hold no `while_loop` on its path.
    """

    gauge_count: ClassVar[int] = 0
    """Gauges are numbers, never negative, whose largest values are kept for warnings."""
    failures: ClassVar[Mapping[Status, str]] = {
        Status.MAX_STEPS: "it used up max_steps. Raise max_steps, or loosen rtol",
        Status.STEP_TOO_SMALL: (
            "the step size fell to nothing, as the fields blow up. Refine the grid or lower the amplitude; "
            "if you set coefficients, check that they damp short waves"
        ),
        Status.NOT_FINITE: (
            "the fields or the mean free path overflowed. Refine the grid, lower the amplitude or end "
            "earlier; if you set coefficients, check that they damp short waves"
        ),
    }

    @abc.abstractmethod
    def start(self, fields: Fields) -> Any:
        """The unknowns `y`."""

    @abc.abstractmethod
    def resting(self, y: Any) -> Any:
        """The `dense` of a step that has not moved, whose frame at fraction 0 shows `y`."""

    @abc.abstractmethod
    def attempt(self, tau: Array, y: Any, size: Array, rtol: Array, for_derivative: bool) -> Attempt: ...

    @abc.abstractmethod
    def frame(self, step: Step, powers: Powers, fraction: Array) -> tuple[Any, Float[Array, " gauge"]]:
        """The output at `fraction` of a step, as any pytree of real arrays, and its gauges.

        `powers` are those of the step's size times its stiff part.
        """

    def prepared(self) -> Self:
        """With any tables that all steps share. `attempt`, `frame` and `longest_step` are called on this."""
        return self

    @abc.abstractmethod
    def longest_step(self, tau: Array, y: Any, rtol: Array, any_wave: Array) -> ArrayLike:
        """A limit besides the error's. `any_wave` asks for a step that would follow waves which `y` lacks."""

    @abc.abstractmethod
    def require_room(self, frames: int = 0) -> None:
        """Raise MemoryError unless it can be stepped while so many frames are held."""

    def failure(self, status: int) -> str:
        return {**System.failures, **self.failures}.get(Status(status), Status(status).name)
