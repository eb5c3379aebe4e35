"""The table of gases. Everything that differs between them is here, so adding a gas is adding a record."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from numpy.polynomial import Chebyshev

from pba_hydro.theory.transport import closed_forms, hard_spheres

Formulas = Callable[[Any, int], dict[str, Any]]
"""Coefficients by name, from p and the dimension. They work on NumPy and on JAX numbers."""


class CollisionRule(NamedTuple):
    """Pairs collide at the rate n·prefactor·|g|^speed_power·√T^(1 − speed_power), for a relative velocity g.

    The collision's unit vector σ has a density proportional to |g·σ|^angle_power.
    """

    prefactor: float
    speed_power: int
    angle_power: int


class Model(NamedTuple):
    """One kind of gas. Only `rule` is needed: the Sonine series finds the coefficients from it.

    Attributes:
        rule: the collision rule in a given dimension.
        gaussian: the cooling state is known to be Gaussian. Otherwise it is solved for, and since its tail
            can make the Sonine series diverge, the series is watched.
        cooling_state: if it is not Gaussian, its f(|c|) for a given p and dimension. Particles start from it.
        formulas: what a gas uses in place of the series, unless it is given a `sonine_order`.
        order: the Sonine order that `formulas` amount to, or None if they are the converged values.
        exact: `formulas` hold at every order, so the series is never needed.
        published: the coefficients that the paper prints differently, for `published=True`.
        note, published_note: what the commands say about `formulas` and about `published`.
    """

    rule: Callable[[int], CollisionRule]
    gaussian: bool = False
    cooling_state: Callable[[float, int], Chebyshev] | None = None
    formulas: Formulas | None = None
    order: int | None = None
    exact: bool = False
    published: Formulas | None = None
    note: str = ""
    published_note: str = ""


MODELS = {
    "maxwell": Model(
        rule=lambda d: CollisionRule(d + 2, 0, 0),
        gaussian=True,
        formulas=closed_forms.maxwell,
        order=1,
        exact=True,
    ),
    "hard_spheres": Model(
        rule=lambda d: CollisionRule((d + 2) * math.gamma(d / 2) / (4 * math.gamma((d + 1) / 2)), 1, 1),
        cooling_state=hard_spheres.cooling_state,
        formulas=hard_spheres.coefficients,
        published=closed_forms.hard_sphere_estimates,
        note="These are the converged values, found by collocation in speed and with no Sonine series.",
        published_note="a2, xi_n and xi_T are the paper's estimates; its a2 is 60 to 70% high at p = 0.1.",
    ),
    "vhp": Model(
        rule=lambda d: CollisionRule(2 / (d + 4), 2, 0),
        gaussian=True,
        formulas=closed_forms.very_hard,
        order=1,
        published=closed_forms.very_hard_as_printed,
        note="At the first Sonine order, which is the paper's, eta and kappa are up to 12% low and mu up to "
        "35%. --sonine-order 8 gives converged values.",
        published_note="These are the paper's formulas as printed, misprints included.",
    ),
}
