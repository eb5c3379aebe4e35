"""The solver's pieces, compiled one by one, for drivers that pause between steps."""

import jax
from jaxtyping import Array

from pba_hydro.problem.fields import Fields
from pba_hydro.spectral import stepping
from pba_hydro.spectral.equations import Equations, Modes
from pba_hydro.spectral.stepping import State

starting_state = jax.jit(stepping.starting_state)


@jax.jit
def march_to(equations: Equations, state: State, target: Array, rtol: Array, attempts: Array) -> State:
    return stepping.march(equations, state, target[None], rtol, attempts)[0]


@jax.jit
def to_fields(equations: Equations, modes: Modes) -> Fields:
    return equations.to_fields(modes)
