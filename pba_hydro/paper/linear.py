"""Figures 3 to 10, which follow from linear theory. All are for d = 3."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from pba_hydro.paper.curves import CORRECTED, HARD_SPHERES, HIGH_ORDER, MAXWELL, PRINTED, SERIES, Curve
from pba_hydro.theory.columns import Columns, coefficient_columns, rate_columns, scan, threshold_columns
from pba_hydro.theory.gas import Gas
from pba_hydro.theory.thresholds import propagation_gaps, thresholds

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
_ZOOMS, _PARTS = 10, 4
_SMALLEST_JUMP = 1e-3  # far above what a continuous threshold changes by in a step of 0.01/4¹⁰


def linear_curves(points: int = 101) -> dict[int, list[Curve]]:
    """The curves by the number of their figure, with `points` values of p."""
    ps = np.linspace(0, 1, points)
    gases = {source: scan(ps=ps, dim=_DIM, **options) for source, options in _GASES.items()}
    transport = {source: coefficient_columns(members) for source, members in gases.items()}
    limits = {source: threshold_columns(members) for source, members in gases.items()}
    # The misprints leave kappa and mu as they are.
    heat = {source: columns for source, columns in transport.items() if source != PRINTED}
    heat[SERIES] = coefficient_columns(scan(ps=ps, dim=_DIM, sonine_order=8, **_GASES[HARD_SPHERES]))
    k = np.linspace(0, 0.4, 801)
    return {
        3: _against_p(transport, "eta"),
        4: _against_p(heat, "kappa"),
        5: _against_p(heat, "mu"),
        6: [curve for source in _VERSIONS for curve in _second_order_ratios(source, ps[1:])],
        7: _real_parts(MAXWELL, k),
        8: [curve for source in _VERSIONS for curve in _real_parts(source, k)],
        9: _against_p(limits, "k_perp") + _against_p(limits, "k_parallel"),
        10: [_onset(source, ps, limits[source]["k_p"]) for source in limits]
        + [_frequency(source, k) for source in _VERSIONS],
    }


def _against_p(tables: dict[str, Columns], name: str) -> list[Curve]:
    return [
        Curve(source, "p", name, columns["p"], columns[name], converged=columns["converged"])
        for source, columns in tables.items()
    ]


def _onset(source: str, ps: np.ndarray, k_p: np.ndarray) -> Curve:
    """k_p against p. It jumps where an interval of sound opens or closes, and there NaN breaks the curve."""

    def at(p: float) -> float:
        return float(thresholds(Gas(p=p, dim=_DIM, **_GASES[source])).k_p)

    steps = np.diff(k_p)
    around = np.pad(steps, 1, mode="edge")
    abrupt = np.abs(steps - around[:-2]) + np.abs(steps - around[2:]) > np.abs(steps)
    points = list(zip(ps, k_p, strict=True))
    for index in np.flatnonzero(abrupt)[::-1]:
        if jump := _jump(at, ps[index], ps[index + 1]):
            low, high = jump
            points[index + 1 : index + 1] = [(low, at(low)), ((low + high) / 2, np.nan), (high, at(high))]
    return Curve(source, "p", "k_p", *np.transpose(points))


def _jump(function: Callable[[float], float], low: float, high: float) -> tuple[float, float] | None:
    """A tiny interval that holds the jump of `function` between `low` and `high`, if there is one."""
    for _ in range(_ZOOMS):
        x = np.linspace(low, high, _PARTS + 1)
        steps = np.diff([function(value) for value in x])
        excess = np.abs(steps - np.median(steps))
        if excess.max() < _SMALLEST_JUMP:
            return None
        low, high = x[excess.argmax() :][:2]
    return low, high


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
