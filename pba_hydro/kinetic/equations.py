"""The Boltzmann equation for Hermite moments in the local frame. See docs/kinetic.md.

The distribution is f = n T^(−d/2) φ(c) Σ a_α He_α(c), with c = (v − u)/√T. That frame fixes a_0 = 1,
a_(e_i) = 0 and Σ a_(2e_i) = 0. Rounding errors in these d + 2 constraints would grow as the gas thins, so
ln N, w and ln Θ take their places among the unknowns. The rest are a less its value in the cooling state.

Arrays have the unknowns or the coefficients along their first axis, and points along their second.
"""

import math

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from pba_hydro.harness.barrier import kept
from pba_hydro.kinetic.collisions import collision_blocks
from pba_hydro.kinetic.hermite import Basis, hermite_basis
from pba_hydro.theory.models import CollisionRule

Values = Float[Array, "moment point"]


class Moments(eqx.Module):
    """The equations of one gas at one order, at given points.

    Args:
        sonine: the cooling state's Sonine series, cut at this order.
        rescaling: λ = 2p ξn and 2γ = 2p ξT, the rates at which the units of density and temperature fall.
        decay: the rates at which the true cooling state's density and temperature fall. They differ from
            `rescaling` only for a gas whose ξn and ξT are rough or were set by hand.

    Attributes:
        collisions: the matrices of `collision_blocks`, at this p.
        cooling: the coefficients a of the cooling state.
        missed: what that truncated state lacks of `decay`. It is added, so that the state is exactly steady.
    """

    rule: CollisionRule = eqx.field(static=True)
    dim: int = eqx.field(static=True)
    order: int = eqx.field(static=True)
    collisions: list[Array]
    cooling: Float[Array, " moment"]
    rescaling: Float[Array, "2"]
    missed: Float[Array, "2"]

    def __init__(
        self,
        rule: CollisionRule,
        dim: int,
        order: int,
        p: Array,
        sonine: Array,
        rescaling: Array,
        decay: Array,
    ) -> None:
        self.rule, self.dim, self.order, self.rescaling = rule, dim, order, rescaling
        self.collisions = [(1 - p) * block.gain - block.loss for block in collision_blocks(rule, dim, order)]
        self.cooling = self.basis.sonine_polynomials() @ sonine
        change = self._collide(self.cooling[:, None])[:, 0]
        self.missed = decay + jnp.stack([change[0], self._ln_T_rate(change)])

    @property
    def basis(self) -> Basis:
        return hermite_basis(self.dim, self.order)

    def rates(self, unknowns: Values, gradients: list[Values]) -> Values:
        """∂τ of the unknowns, from δ_τ F + (w_j + √Θ X_j) δ_j F = N √Θ Q(a, a)."""
        basis, d = self.basis, self.dim
        ln_N, w, ln_T = self.frame_of(unknowns)
        a = kept(self.cooling[:, None] + self._deviation(unknowns))
        root_T, collision_rate = jnp.exp(ln_T / 2), jnp.exp(ln_N + ln_T / 2)

        def moving_frame(d_ln_N: Array, d_w: Array, d_ln_T: Array) -> Values:
            """The change of f that comes from its frame: δF is this plus ∂a."""
            thinning = d_ln_N[None] * a
            drifting = sum((d_w[i] / root_T)[None] * basis.raised(i, a) for i in range(d))
            heating = d_ln_T[None] / 2 * basis.dilated(a)
            return thinning + drifting + heating

        change = collision_rate[None] * self._collide(a)  # becomes δ_τ F
        for j, gradient in enumerate(gradients):
            # δ_j F is cut at the order before X_j acts, which keeps the system hyperbolic.
            delta_F = kept(self._deviation(gradient) + moving_frame(*self.frame_of(gradient)))
            advection = -w[j][None] * delta_F
            streaming = -root_T[None] * basis.times_velocity(j, delta_F)
            change += advection + streaming
        change = kept(change)

        # The frame moves so as to keep the constraints, and the coefficients take the rest of the change.
        ln_N_rate, w_rate = change[0], root_T[None] * change[1 : d + 1]
        ln_T_rate = self._ln_T_rate(change)
        a_rate = change - moving_frame(ln_N_rate, w_rate, ln_T_rate)

        ln_N_rate += self.rescaling[0] - self.missed[0] * collision_rate
        w_rate += self.rescaling[1] / 2 * w
        ln_T_rate += self.rescaling[1] - self.missed[1] * collision_rate
        return a_rate.at[: d + 2].set(jnp.concatenate([ln_N_rate[None], w_rate, ln_T_rate[None]]))

    def frame_of(self, unknowns: Values) -> tuple[Array, Array, Array]:
        """ln N, w and ln Θ."""
        return unknowns[0], unknowns[1 : self.dim + 1], unknowns[self.dim + 1]

    def fluxes(self, unknowns: Values) -> tuple[Array, Array]:
        """The viscous stress Π = −NΘ (⟨cc⟩ − I) and the heat flux Q = NΘ^(3/2) ⟨c² c⟩/2.

        It takes the unknowns up to degree 3.
        """
        ln_N, _, ln_T = self.frame_of(unknowns)
        second, third = (weights @ self._deviation(unknowns) for weights in _flux_weights(self.dim))
        return -jnp.exp(ln_N + ln_T)[None, None] * second, jnp.exp(ln_N + 1.5 * ln_T)[None] * third / 2

    def _ln_T_rate(self, change: Array) -> Array:
        first, *others = (change[place] for place in self.basis.diagonal)
        return math.sqrt(2) / self.dim * sum(others, first)

    def _deviation(self, unknowns: Values) -> Values:
        """a less that of the cooling state, with the constrained coefficients filled in."""
        row, ln_T_row = np.arange(len(unknowns))[:, None], self.dim + 1
        along_y, *along_z = (unknowns[place] for place in self.basis.diagonal[1:])
        along_x = -sum(along_z, along_y)
        return jnp.where(row > ln_T_row, unknowns, (row == ln_T_row) * along_x[None])

    def _collide(self, a: Values) -> Values:
        """Q(a, a)."""
        blocks = collision_blocks(self.rule, self.dim, self.order)
        products = [a[block.first] * a[block.second] for block in blocks]
        by_parity = jnp.concatenate([Q @ pairs for Q, pairs in zip(self.collisions, products, strict=True)])
        return kept(by_parity)[np.argsort(np.concatenate([block.rows for block in blocks]))]


def _flux_weights(dim: int) -> tuple[np.ndarray, np.ndarray]:
    """The weight of each coefficient in ⟨c_i c_j⟩ and in ⟨c² c_i⟩."""
    basis = hermite_basis(dim, 3)
    X = np.array([basis.times_velocity(i, np.eye(basis.size)) for i in range(basis.dim)])
    second = np.einsum("ia,jab->ijb", X[:, 0], X)
    return second, np.trace(second) @ X
