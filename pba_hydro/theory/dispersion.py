"""Small waves on the cooling state: the dispersion matrix and its growth rates."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Complex, Float

from pba_hydro.harness.arguments import as_floats, checked, flag
from pba_hydro.harness.arrays import is_traced
from pba_hydro.harness.compiling import compiled
from pba_hydro.theory.boltzmann import ODD_IN_K, KineticWaves, kinetic_waves
from pba_hydro.theory.gas import Gas
from pba_hydro.theory.guards import safe_reciprocal, safe_sqrt
from pba_hydro.theory.polynomials import cubic_roots, product
from pba_hydro.theory.printing import described
from pba_hydro.theory.transport.coefficients import heat_factor


class GrowthRates(NamedTuple):
    """Rates s of the modes exp(sτ + i k·x).

    Attributes:
        shear: real, with the shape of k. All dim − 1 transverse modes share it.
        longitudinal: complex, (..., 3), by falling real part. Of a complex pair, Im s > 0 comes first.
    """

    shear: Float[Array, "..."]
    longitudinal: Complex[Array, "... 3"]

    def __repr__(self) -> str:
        return described("GrowthRates", self._asdict())


class MatrixTerms(NamedTuple):
    """The real dispersion matrix, as p·decay + k·streaming + k²·diffusion."""

    decay: Float[Array, "3 3"]
    streaming: Float[Array, "3 3"]
    diffusion: Float[Array, "3 3"]


@compiled
def matrix_terms(gas: Gas) -> MatrixTerms:
    p, d, c, H = gas.p, gas.dim, gas.coefficients, heat_factor(gas.dim)
    decay = _decay(c.xi_n, c.xi_T)
    streaming = [
        [0, -1, 0],
        [1 - 2 * p * c.zeta_n, 0, 1 - 2 * p * c.zeta_T],
        [0, -2 / d, 0],
    ]
    diffusion = [
        [p * H * c.chi_nn, 0, p * H * c.chi_nT],
        [0, -(d - 1) / d * c.eta + p * c.chi_parallel, 0],
        [-H * (c.mu - p * c.chi_Tn), 0, -H * (c.kappa - p * c.chi_TT)],
    ]
    return MatrixTerms(*(jnp.array(term, dtype=p.dtype) for term in (decay, streaming, diffusion)))


def kinetic_terms(waves: KineticWaves, k2: Array) -> MatrixTerms:
    """Those of the Boltzmann equation, which depend on k² = `k2`."""
    transport = waves.transport(k2)
    return MatrixTerms(_decay(waves.xi_n, waves.xi_T), transport * ODD_IN_K, transport * ~ODD_IN_K)


def _decay(xi_n: Array, xi_T: Array) -> Float[Array, "3 3"]:
    return jnp.array([[-2 * xi_n, 0, -xi_n], [0, xi_T, 0], [-2 * xi_T, 0, -xi_T]])


@compiled
def real_dispersion_matrix(gas: Gas, k: ArrayLike) -> Float[Array, "... 3 3"]:
    """The dispersion matrix on (rho, i·w_parallel, theta), where it is real."""
    k = jnp.asarray(k)[..., None, None]
    decay, streaming, diffusion = (jax.lax.broadcast_to_rank(term, k.ndim) for term in matrix_terms(gas))
    return gas.p * decay + k * streaming + k**2 * diffusion


def shear_damping(gas: Gas) -> Array:
    """The viscosity, less what the force of annihilation gives back."""
    return gas.coefficients.eta - 2 * gas.p * gas.coefficients.chi_perp


@compiled
def shear_rate(gas: Gas, k: ArrayLike) -> Float[Array, "..."]:
    """The growth rate of a transverse wave, p xi_T − (eta/2 − p chi_perp) k²."""
    return gas.p * gas.coefficients.xi_T - shear_damping(gas) * jnp.square(k) / 2


def dispersion_matrix(gas: Gas, k: ArrayLike, *, kinetic: bool = False) -> Complex[Array, "... 3 3"]:
    """M(k) of ∂τ y = M y, for waves y = (rho, w_parallel, theta) ∝ exp(i k x).

    `k` has any shape, and is in units of the current inverse mean free path. For `kinetic`, see
    `growth_rates`.
    """
    if flag("kinetic", kinetic):
        return _kinetic_matrix(kinetic_waves(gas), _wavenumbers(k))
    return _complex_matrix(gas, _wavenumbers(k))


@compiled
def _complex_matrix(gas: Gas, k: Array) -> Complex[Array, "... 3 3"]:
    return _with_phases(real_dispersion_matrix(gas, k))


@compiled
def _kinetic_matrix(waves: KineticWaves, k: Array) -> Complex[Array, "... 3 3"]:
    def at(k: Array) -> Array:
        decay, streaming, diffusion = kinetic_terms(waves, k**2)
        return waves.p * decay + k * streaming + k**2 * diffusion

    return _with_phases(jax.vmap(at)(k.ravel()).reshape(*k.shape, 3, 3))


def _with_phases(real: Array) -> Complex[Array, "... 3 3"]:
    phase = np.array([1, 1j, 1])
    return real * np.broadcast_to(np.outer(phase.conj(), phase), real.shape)


def growth_rates(gas: Gas, k: ArrayLike, *, kinetic: bool = False) -> GrowthRates:
    """The shear rate and the eigenvalues of `dispersion_matrix`, at wavenumbers `k` of any shape.

    Both can be differentiated repeatedly, in forward and reverse mode. At p = 0 and k = 0 derivatives are
    those from above. None exists where two real rates merge into a sound pair, as at k_p.

    With `kinetic=True` they are those of the linearised Boltzmann equation, which only the gas's model, p
    and dim enter. Shear rates reach k = 0.7 + 0.8 p, and longitudinal ones k = 0.5 + 0.5 p. Beyond that they
    are NaN, since slow modes may no longer exist.
    """
    k = _wavenumbers(k)
    if flag("kinetic", kinetic):
        return _kinetic_rates(kinetic_waves(gas), k)
    return GrowthRates(shear_rate(gas, k), _longitudinal_rates(matrix_terms(gas), gas.p, k))


def characteristic_polynomial(terms: MatrixTerms) -> tuple[Array, Array, Array]:
    """The a, b, c of s³ + a s² + b s + c for decay + k·streaming + k²·diffusion, as polynomials in k²."""
    entries = -jnp.stack([terms.diffusion, terms.decay], axis=-1)
    (nn, _, nT), (_, ww, _), (Tn, _, TT) = entries
    (_, nw, _), (wn, _, wT), (_, Tw, _) = terms.streaming
    # A neighbouring cooling state is neutral, so this minor has no constant term; keep that exact.
    minor = (product(nn, TT) - product(nT, Tn)).at[-1].set(0)
    sound = -(nw * wn + wT * Tw)
    coupling = nw * (wT * Tn - wn * TT) + Tw * (wn * nT - wT * nn)
    a = nn + ww + TT
    b = (minor + product(ww, nn + TT)).at[1].add(sound)
    c = product(ww, minor) + jnp.pad(coupling, 1)
    return a, b, c


def _wavenumbers(k: ArrayLike) -> Array:
    # A traced k goes unchecked so that compiled code holds no callback; NaN then gives NaN.
    return as_floats("k", k) if is_traced(k) else checked("k", k, "finite")


@compiled
def _longitudinal_rates(terms: MatrixTerms, p: Array, k: Array) -> Complex[Array, "... 3"]:
    """Taking the terms and not the gas, this is compiled once for all models."""
    return jax.vmap(_rates_at, in_axes=(None, None, 0))(terms, p, k.ravel()).reshape(*k.shape, 3)


@compiled
def _kinetic_rates(waves: KineticWaves, k: Array) -> GrowthRates:
    longitudinal = jax.vmap(lambda k: _rates_at(kinetic_terms(waves, k**2), waves.p, k))(k.ravel())
    longitudinal *= jnp.where(jnp.isnan(longitudinal), complex(np.nan, np.nan), 1)  # in both parts
    shear = waves.p * waves.xi_T - waves.damping(k**2) * k**2 / 2
    return GrowthRates(shear, longitudinal.reshape(*k.shape, 3))


def _rates_at(terms: MatrixTerms, p: Array, k: Array) -> Complex[Array, "3"]:
    a, b, c = characteristic_polynomial(terms._replace(decay=p * terms.decay))
    rates = cubic_roots(*(jnp.polyval(polynomial, k**2) for polynomial in (a, b, c)))

    # At k = 0 roots can coincide, and the cubic no longer tells how they part. The terms below have the
    # value zero there, and supply the derivatives.
    xi_n, xi_T = -terms.decay[0, 2], terms.decay[1, 1]
    pair = jnp.array([1j, -1j, 0])
    isothermal_speed = safe_sqrt(c[-2] * safe_reciprocal(a[-1]))
    rates += jnp.where((k == 0) & (xi_T == 0), k * isothermal_speed * pair, 0)

    uniform = -p * jnp.sort(jnp.stack([-xi_T, 0, 2 * xi_n + xi_T]))
    heat_damping = c[-3] * safe_reciprocal(b[-2])
    sound_damping = (a[-2] - heat_damping) / 2
    elastic = k * safe_sqrt(b[-2]) * pair - k**2 * jnp.stack([sound_damping, sound_damping, heat_damping])
    elastic = jnp.where(heat_damping < sound_damping, jnp.roll(elastic, 1), elastic)
    return jnp.where((k == 0) & (p == 0), uniform + elastic, rates)
