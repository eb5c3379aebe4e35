"""The hydrodynamic equations in rescaled variables, nonlinear and linearised. See docs/theory.md."""

import abc
from collections.abc import Iterable
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float

from pba_hydro.problem.box import stretch_rate
from pba_hydro.problem.fields import Fields, unstack
from pba_hydro.spectral.transforms import Grid
from pba_hydro.theory.dispersion import dispersion_matrix, shear_rate
from pba_hydro.theory.gas import Gas
from pba_hydro.theory.guards import safe_reciprocal, safe_sqrt
from pba_hydro.theory.transport.coefficients import heat_factor

Modes = Complex[Array, "field *modes"]
_ABSENT: Any = 0.0  # a plain zero, which `_dot` skips


class Background(eqx.Module):
    """The uniform state that best stands for the fields in the stiff terms."""

    diffusivity: Float[Array, ""]  # √Θ/N
    temperature: Float[Array, ""]
    speed: Float[Array, " axis"]  # the fastest flow along each axis


class Equations(eqx.Module):
    """What the stepper needs to know of a system of equations."""

    gas: Gas
    grid: Grid

    def stretch(self, tau: Array) -> Array:
        """s(τ), by which the grid's gradients are multiplied."""
        return jnp.exp(stretch_rate(self.gas, self.grid.box) * tau).astype(self.gas.p.dtype)

    @abc.abstractmethod
    def rates(self, tau: Array, modes: Modes) -> list[Array]:
        """∂τ of each field's modes."""

    @abc.abstractmethod
    def background(self, modes: Modes) -> Background: ...

    @abc.abstractmethod
    def drift(self, modes: Modes) -> Float[Array, " component"]:
        """The uniform velocity that carries the fields along."""

    @abc.abstractmethod
    def to_modes(self, fields: Fields) -> Modes: ...

    @abc.abstractmethod
    def to_fields(self, modes: Modes) -> Fields: ...

    def _transformed(self, *fields: Array) -> Modes:
        real = self.gas.p.dtype
        return self.grid.placed(jnp.stack([self.grid.to_modes(field.astype(real)) for field in fields]))


class NonlinearEquations(Equations):
    """The unknowns are ln N, w and ln Θ, which keeps N and Θ positive."""

    def rates(self, tau: Array, modes: Modes) -> list[Array]:
        p, d, c = self.gas.p, self.gas.dim, self.gas.coefficients
        H = heat_factor(d)
        grid, axes, s = self.grid, self.grid.axes, self.stretch(tau)
        k = [s * k_axis for k_axis in grid.wavevector]
        k2 = _dot(k, k)

        ln_N_k, w_k, ln_T_k = unstack(modes)
        k_dot_w = _dot(k, w_k)
        div_S_k = [-k2 * w_k[i] - (1 - 2 / d) * (k[i] * k_dot_w if i < axes else 0.0) for i in range(d)]
        laplacian_heat_k = -k2 * (c.kappa * ln_T_k + c.mu * ln_N_k)

        # Vectors are lists of d components. Nothing varies along an axis that the box lacks.
        transformed = grid.with_gradients([ln_N_k, ln_T_k, *w_k], s)
        ln_N, ln_T, *w = (parts[0] for parts in transformed)
        grad_ln_N, grad_ln_T, *grad_w = (parts[1:] + [_ABSENT] * (d - axes) for parts in transformed)
        *div_S, laplacian_heat = grid.all_to_values([*div_S_k, laplacian_heat_k])
        grad_heat = [c.kappa * grad_ln_T[i] + c.mu * grad_ln_N[i] for i in range(d)]

        T, diffusivity = _exp(ln_T), _exp(ln_T / 2 - ln_N)  # Θ and √Θ/N
        excess_collisions = T / diffusivity - 1  # N√Θ − 1
        div_w = sum(grad_w[i][i] for i in range(axes))
        S = [
            [grad_w[i][j] + grad_w[j][i] - (2 / d * div_w if i == j else 0.0) for j in range(d)]
            for i in range(d)
        ]

        def velocity_rate(i: int) -> Array:
            advection = -_dot(w, grad_w[i])
            pressure = -T * (grad_ln_N[i] + grad_ln_T[i])
            viscosity = c.eta / 2 * diffusivity * (div_S[i] + _dot(S[i], grad_ln_T) / 2)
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
            laplacian_ln_N, laplacian_ln_T = grid.all_to_values([-k2 * ln_N_k, -k2 * ln_T_k])
            curvature_T = laplacian_ln_T + _dot(grad_ln_T, grad_ln_T)  # ∇²Θ/Θ
            curvature_N = laplacian_ln_N + _dot(grad_ln_N, grad_ln_N)
            ln_N_rate -= p * H * diffusivity * (c.chi_nT * curvature_T + c.chi_nn * curvature_N)
            ln_T_rate -= p * H * diffusivity * (c.chi_TT * curvature_T + c.chi_Tn * curvature_N)

        ln_N_rate, ln_T_rate, *w_rate = grid.all_to_modes(
            [ln_N_rate, ln_T_rate, *map(velocity_rate, range(d))]
        )
        return [ln_N_rate, *w_rate, ln_T_rate]

    def background(self, modes: Modes) -> Background:
        ln_N, w, ln_T = unstack(modes)
        *flow, ln_diffusivity = self.grid.all_to_values([*w[: self.grid.axes], ln_T / 2 - ln_N])
        low, high = jnp.exp(ln_diffusivity.min()), jnp.exp(ln_diffusivity.max())
        # The scheme is stable while the true diffusivity is under twice this one, hence the floor.
        diffusivity = jnp.maximum((low + high) / 2, 0.6 * high)
        speed = jnp.stack([jnp.abs(w_i).max() for w_i in flow])
        return Background(diffusivity, jnp.exp(self.grid.mean(modes)[-1]), speed)

    def drift(self, modes: Modes) -> Float[Array, " component"]:
        return self.grid.mean(modes)[1:-1]

    def to_modes(self, fields: Fields) -> Modes:
        return self._transformed(jnp.log(fields.density), *fields.velocity, jnp.log(fields.temperature))

    def to_fields(self, modes: Modes) -> Fields:
        ln_N, w, ln_T = unstack(jnp.stack([self.grid.to_values(field) for field in modes]))
        return Fields(jnp.exp(ln_N), w, jnp.exp(ln_T))


class LinearEquations(Equations):
    """∂τ y = M(k s(τ)) y for each mode of N − 1, w and Θ − 1, from the dispersion matrix alone."""

    def rates(self, tau: Array, modes: Modes) -> list[Array]:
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
        return [rho_rate, *w_rate, theta_rate]

    def background(self, modes: Modes) -> Background:
        one = jnp.ones_like(self.gas.p)
        return Background(one, one, jnp.zeros(self.grid.axes, one.dtype))

    def drift(self, modes: Modes) -> Float[Array, " component"]:
        return jnp.zeros(self.gas.dim, self.gas.p.dtype)

    def to_modes(self, fields: Fields) -> Modes:
        return self._transformed(fields.density - 1, *fields.velocity, fields.temperature - 1)

    def to_fields(self, modes: Modes) -> Fields:
        rho, w, theta = unstack(jnp.stack([self.grid.to_values(field) for field in modes]))
        return Fields(1 + rho, w, 1 + theta)


def _exp(x: Array) -> Array:
    # Hidden behind a maximum, or XLA would turn each quotient of these into one more exponential.
    return jnp.maximum(jnp.exp(x), jnp.finfo(x.dtype).tiny)


def _dot(left: Iterable, right: Iterable) -> Array:
    """Sums as far as the shorter vector goes, and skips the plain zeros of missing axes."""
    terms = [a * b for a, b in zip(left, right, strict=False) if float not in (type(a), type(b))]
    return sum(terms[1:], terms[0]) if terms else 0.0  # type: ignore[return-value]
