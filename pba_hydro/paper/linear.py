"""Figures 3 to 10, which follow from linear theory. All are for d = 3."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from pba_hydro.paper.curves import CORRECTED, HARD_SPHERES, HIGH_ORDER, MAXWELL, PRINTED, Curve
from pba_hydro.theory.columns import Columns, coefficient_columns, rate_columns, scan, threshold_columns
from pba_hydro.theory.gas import Gas
from pba_hydro.theory.thresholds import propagation_gaps

_DIM = 3
_P = 0.1  # of the figures that have k on their axis
_GASES: dict[str, dict[str, Any]] = {
    MAXWELL: {"model": "maxwell"},
    HARD_SPHERES: {"model": "hard_spheres"},
    HIGH_ORDER: {"model": "vhp", "sonine_order": 8},
    CORRECTED: {"model": "vhp"},
    PRINTED: {"model": "vhp", "published": True},
}
_VERSIONS = (CORRECTED, PRINTED)


def linear_curves(points: int = 101) -> dict[int, list[Curve]]:
    """The curves by the number of their figure, with `points` values of p."""
    ps = np.linspace(0, 1, points)
    gases = {source: scan(ps=ps, dim=_DIM, **options) for source, options in _GASES.items()}
    transport = {source: coefficient_columns(members) for source, members in gases.items()}
    limits = {source: threshold_columns(members) for source, members in gases.items()}
    # The misprints leave kappa and mu as they are.
    heat = {source: columns for source, columns in transport.items() if source != PRINTED}
    k = np.linspace(0, 0.4, 801)
    return {
        3: _against_p(transport, "eta"),
        4: _against_p(heat, "kappa"),
        5: _against_p(heat, "mu"),
        6: [curve for source in _VERSIONS for curve in _second_order_ratios(source, ps[1:])],
        7: _real_parts(MAXWELL, k),
        8: [curve for source in _VERSIONS for curve in _real_parts(source, k)],
        9: _against_p(limits, "k_perp") + _against_p(limits, "k_parallel"),
        10: _against_p(limits, "k_p") + [_frequency(source, k) for source in _VERSIONS],
    }


def _against_p(tables: dict[str, Columns], name: str) -> list[Curve]:
    return [
        Curve(source, "p", name, columns["p"], columns[name], converged=columns["converged"])
        for source, columns in tables.items()
    ]


def _second_order_ratios(source: str, ps: np.ndarray) -> Iterable[Curve]:
    columns = coefficient_columns(scan(ps=ps, dim=_DIM, second_order=True, **_GASES[source]))
    for transport, decay in (("kappa", "chi_TT"), ("mu", "chi_Tn")):
        yield Curve(
            source, "p", f"{transport}_over_p_{decay}", ps, columns[transport] / (ps * columns[decay])
        )


def _rates(source: str, k: np.ndarray) -> Columns:
    """The rates at `k`, and at more wavenumbers about any gap, which is narrower than the steps of `k`."""
    gas = Gas(p=_P, dim=_DIM, **_GASES[source])
    near_gaps = [np.linspace(2 * low - high, 2 * high - low, 31) for low, high in propagation_gaps(gas)]
    return rate_columns(gas, np.unique(np.concatenate([k, *near_gaps])))


def _real_parts(source: str, k: np.ndarray) -> list[Curve]:
    rates = _rates(source, k)
    return [
        Curve(source, "k", name, rates["k"], rates[name]) for name in ("shear", "re_s1", "re_s2", "re_s3")
    ]


def _frequency(source: str, k: np.ndarray) -> Curve:
    rates = _rates(source, k)
    return Curve(source, "k", "im_s", rates["k"], np.maximum(rates["im_s1"], rates["im_s2"]))
