"""The hydrodynamic equations in rescaled variables, nonlinear and linearised. See docs/theory.md."""

import abc
import functools
import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float

from pba_hydro.problem.box import stretch_rate
from pba_hydro.problem.fields import Fields, stack, unstack
from pba_hydro.spectral.grid import Grid
from pba_hydro.spectral.transforms import Pair, times
from pba_hydro.theory.dispersion import dispersion_matrix, shear_rate
from pba_hydro.theory.gas import Gas
from pba_hydro.theory.guards import safe_reciprocal, safe_sqrt
from pba_hydro.theory.transport.coefficients import heat_factor

Modes = Complex[Array, "field *modes"]
Stacks = list[Any]  # fields, in one stack or in several, and perhaps in pairs
_SIDE_BY_SIDE_POINTS = 2**14  # from this size on, the fields are transformed apart, in pairs
_STRIP_POINTS = 2**16
_ABSENT: Any = 0.0  # a plain zero, which `_dot` skips


class Survey(NamedTuple):
    """The extremes of the fields on the grid."""

    diffusivity: Float[Array, "2"]  # the least and the largest √Θ/N
    speed: Float[Array, " axis"]  # the fastest flow along each axis
    local_knudsen: Float[Array, ""]  # as in `observables`


class Equations(eqx.Module):
    """What the stepper needs to know of a system of equations."""

    gas: Gas
    grid: Grid

    def stretch(self, tau: Array) -> Array:
        """s(τ), by which the grid's gradients are multiplied."""
        return jnp.exp(stretch_rate(self.gas, self.grid.box) * tau).astype(self.gas.p.dtype)

    @abc.abstractmethod
    def rates(self, tau: Array, modes: Modes, with_survey: Any = True) -> tuple[Modes, Survey]:
        """∂τ of the modes, and a survey, which means nothing unless it is asked for."""

    @abc.abstractmethod
    def drift(self, modes: Modes) -> Float[Array, " component"]:
        """The uniform velocity that carries the fields along."""

    @abc.abstractmethod
    def to_modes(self, fields: Fields) -> Modes: ...

    @abc.abstractmethod
    def to_fields(self, modes: Modes, flow: Array) -> Fields:
        """With a uniform `flow` added to the velocity."""

    def still_survey(self) -> Survey:
        """That of the cooling state."""
        zero = jnp.zeros_like(self.gas.p)
        return Survey(jnp.ones(2, zero.dtype), jnp.zeros(self.grid.axes, zero.dtype), zero)

    def _transformed(self, *fields: Array) -> Modes:
        return self.grid.placed(self.grid.to_modes(jnp.stack(fields).astype(self.gas.p.dtype)))


class NonlinearEquations(Equations):
    """The unknowns are ln N, w and ln Θ, which keeps N and Θ positive."""

    def rates(self, tau: Array, modes: Modes, with_survey: Any = True) -> tuple[Modes, Survey]:
        p, d, c, axes = self.gas.p, self.gas.dim, self.gas.coefficients, self.grid.axes
        s = self.stretch(tau)
        k = [s * k_axis for k_axis in self.grid.wavevector]
        k2 = _dot(k, k)

        ln_N, *w, ln_T = jnp.unstack(modes)
        # (eta/2) ∇·S − p [chi_perp ∇²w + (chi_parallel − chi_perp) ∇(∇·w)], as one vector to transform.
        per_laplacian = c.eta / 2 - p * c.chi_perp
        per_grad_div = c.eta / 2 * (1 - 2 / d) - p * (c.chi_parallel - c.chi_perp)
        friction = [times(-per_laplacian * k2, w_i) for w_i in w]
        if d > 2 or self.gas.second_order:
            k_dot_w = functools.reduce(jnp.add, map(times, k, w))
            friction[:axes] = [friction[i] - times(per_grad_div * k[i], k_dot_w) for i in range(axes)]
        heat = times(c.kappa, ln_T) + times(c.mu, ln_N)
        scalars = [heat, ln_N, ln_T] if self.gas.second_order else [heat]
        second_derivatives = [*friction, *(times(-k2, scalar) for scalar in scalars)]

        def on_grid(values: Stacks, second: Stacks, gradient: list[Stacks]) -> tuple[Stacks, Array]:
            ln_N, ln_T, *w = _unstacked(values)
            T, diffusivity = _exp(ln_T), _exp(ln_T / 2 - ln_N)  # Θ and √Θ/N
            constants = jax.lax.stop_gradient((values, gradient, T, diffusivity))
            extremes = jax.lax.cond(
                with_survey, _extremes, lambda *_: jnp.zeros(3 + axes, s.dtype), *constants
            )
            return [rate[None] for rate in self._rates_on_grid(T, diffusivity, w, gradient, second)], extremes

        rates, extremes = self.grid.pointwise(
            on_grid, self._stacks([ln_N, ln_T, *w]), self._stacks(second_derivatives), s, _STRIP_POINTS
        )
        diffusivity = jnp.abs(extremes[:2])
        return jnp.concatenate(rates), Survey(diffusivity, extremes[3:], jnp.sqrt(extremes[2]))

    def _stacks(self, fields: list[Array]) -> Stacks:
        """XLA shares transforms among cores only if many wait at once, but each stack is more to compile."""
        if math.prod(self.grid.box.shape) < _SIDE_BY_SIDE_POINTS:
            return [jnp.stack(fields)]
        stacks = [field[None] for field in fields]
        return [*map(Pair, stacks[::2], stacks[1::2]), *stacks[len(stacks) // 2 * 2 :]]

    def _rates_on_grid(
        self, T: Array, diffusivity: Array, w: list[Array], gradient: list[Stacks], second: Stacks
    ) -> list[Array]:
        p, d, c, axes = self.gas.p, self.gas.dim, self.gas.coefficients, self.grid.axes
        H = heat_factor(d)

        # Vectors are lists of d components. Nothing varies along an axis that the box lacks.
        grad_ln_N, grad_ln_T, *grad_w = ([*parts, *[_ABSENT] * (d - axes)] for parts in _by_field(gradient))
        second_derivatives = _unstacked(second)
        friction, (laplacian_heat, *laplacians) = second_derivatives[:d], second_derivatives[d:]
        grad_heat = [c.kappa * grad_ln_T[i] + c.mu * grad_ln_N[i] for i in range(d)]

        excess_collisions = T / diffusivity - 1  # N√Θ − 1
        div_w = sum(grad_w[i][i] for i in range(axes))
        S = [
            [grad_w[i][j] + grad_w[j][i] - (2 / d * div_w if i == j else 0.0) for j in range(d)]
            for i in range(d)
        ]

        def velocity_rate(i: int) -> Array:
            advection = -_dot(w, grad_w[i])
            pressure = -T * (grad_ln_N[i] + grad_ln_T[i])
            viscosity = diffusivity * (friction[i] + c.eta / 4 * _dot(S[i], grad_ln_T))
            rescaling = p * c.xi_T * w[i]
            annihilation_force = 2 * p * T * (c.zeta_T * grad_ln_T[i] + c.zeta_n * grad_ln_N[i])
            return advection + pressure + viscosity + rescaling + annihilation_force

        advection = -_dot(w, grad_ln_N)
        compression = -div_w
        annihilation = -2 * p * c.xi_n * excess_collisions
        ln_N_rate = advection + compression + annihilation

        advection = -_dot(w, grad_ln_T)
        compression = -2 / d * div_w
        heating = c.eta / d * diffusivity / T * sum(_dot(S[i], grad_w[i]) for i in range(d))
        conduction = H * diffusivity * (laplacian_heat + 1.5 * _dot(grad_ln_T, grad_heat))
        cooling = -2 * p * c.xi_T * excess_collisions
        ln_T_rate = advection + compression + heating + conduction + cooling

        if self.gas.second_order:
            laplacian_ln_N, laplacian_ln_T = laplacians
            curvature_T = laplacian_ln_T + _dot(grad_ln_T, grad_ln_T)  # ∇²Θ/Θ
            curvature_N = laplacian_ln_N + _dot(grad_ln_N, grad_ln_N)
            ln_N_rate -= p * H * diffusivity * (c.chi_nT * curvature_T + c.chi_nn * curvature_N)
            ln_T_rate -= p * H * diffusivity * (c.chi_TT * curvature_T + c.chi_Tn * curvature_N)

        return [ln_N_rate, *map(velocity_rate, range(d)), ln_T_rate]

    def drift(self, modes: Modes) -> Float[Array, " component"]:
        return self.grid.mean(modes)[1:-1]

    def to_modes(self, fields: Fields) -> Modes:
        return self._transformed(jnp.log(fields.density), *fields.velocity, jnp.log(fields.temperature))

    def to_fields(self, modes: Modes, flow: Array) -> Fields:
        ln_N, w, ln_T = unstack(self.grid.to_values(modes))
        return Fields(jnp.exp(ln_N), w + jnp.expand_dims(flow, range(1, w.ndim)), jnp.exp(ln_T))


class LinearEquations(Equations):
    """∂τ y = M(k s(τ)) y for each mode of N − 1, w and Θ − 1, from the dispersion matrix alone."""

    def rates(self, tau: Array, modes: Modes, with_survey: Any = True) -> tuple[Modes, Survey]:
        k = safe_sqrt(self.grid.wavenumber_squared)
        direction: list = [k_axis * safe_reciprocal(k) for k_axis in self.grid.wavevector]
        direction += [0.0] * (self.gas.dim - self.grid.axes)
        rho, w, theta = unstack(modes)
        w_parallel = _dot(direction, w)
        M = dispersion_matrix(self.gas, k * self.stretch(tau))
        rho_rate, parallel_rate, theta_rate = (
            _dot((M[..., row, column] for column in range(3)), (rho, w_parallel, theta)) for row in range(3)
        )
        shear = shear_rate(self.gas, k * self.stretch(tau))
        w_rate = [
            shear * (w_i - e * w_parallel) + e * parallel_rate for w_i, e in zip(w, direction, strict=True)
        ]
        return stack(rho_rate, w_rate, theta_rate), self.still_survey()

    def drift(self, modes: Modes) -> Float[Array, " component"]:
        return jnp.zeros(self.gas.dim, self.gas.p.dtype)

    def to_modes(self, fields: Fields) -> Modes:
        return self._transformed(fields.density - 1, *fields.velocity, fields.temperature - 1)

    def to_fields(self, modes: Modes, flow: Array) -> Fields:
        rho, w, theta = unstack(self.grid.to_values(modes))
        return Fields(1 + rho, w + jnp.expand_dims(flow, range(1, w.ndim)), 1 + theta)


def _unstacked(stacks: Stacks) -> list[Array]:
    parts = ([stack.real, stack.imag] if jnp.iscomplexobj(stack) else [stack] for stack in stacks)
    return [field for part in parts for stack in part for field in jnp.unstack(stack)]


def _by_field(gradient: list[Stacks]) -> Iterable[tuple[Array, ...]]:
    return zip(*map(_unstacked, gradient), strict=True)


def _extremes(values: Stacks, gradient: list[Stacks], T: Array, diffusivity: Array) -> Array:
    """The largest of −√Θ/N, √Θ/N, the local Knudsen number squared, and |w| along each axis."""
    _, _, *w = _unstacked(values)
    N_slope, T_slope, *w_slopes = (_dot(slopes, slopes) for slopes in _by_field(gradient))
    steepest = jnp.maximum(jnp.maximum(N_slope, T_slope), sum(w_slopes) / T)
    speeds = map(jnp.abs, w[: len(gradient)])
    local = [-diffusivity, diffusivity, steepest * diffusivity / T * diffusivity, *speeds]
    return jnp.stack(local).reshape(len(local), -1).max(axis=1)


def _exp(x: Array) -> Array:
    # Hidden behind a maximum, or XLA would turn each quotient of these into one more exponential.
    return jnp.maximum(jnp.exp(x), jnp.finfo(x.dtype).tiny)


def _dot(left: Iterable, right: Iterable) -> Array:
    """Sums as far as the shorter vector goes, and skips the plain zeros of missing axes."""
    terms = [a * b for a, b in zip(left, right, strict=False) if float not in (type(a), type(b))]
    return sum(terms[1:], terms[0]) if terms else 0.0  # type: ignore[return-value]
