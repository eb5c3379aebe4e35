"""Whether one field of two runs stays within a tolerance, and the verdict on all three in words."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from pba_hydro.analysis.wave_power import MeanSquare
from pba_hydro.problem.fields import FIELD_NAMES

WITHIN, UNDECIDED, BEYOND = 1, 0, -1
TOO_NOISY = "too noisy to tell"
_NEXT_TO_NONE = 1e-3  # of the other run's waves


class Judgement(NamedTuple):
    """One field, frame by frame. Each entry of `agreement` is WITHIN, UNDECIDED or BEYOND."""

    departure: np.ndarray
    error: np.ndarray
    agreement: np.ndarray
    has_waves: np.ndarray
    """Whether the first run has had any by then."""

    def parting_time(self, tau: np.ndarray, tolerance: float) -> float:
        """When the departure passed `tolerance` on its way to the first frame that is surely beyond it."""
        if BEYOND not in self.agreement:
            return np.nan
        sure = int(np.argmax(self.agreement == BEYOND))
        earlier = np.flatnonzero((self.departure <= np.maximum(tolerance, 2 * self.error))[:sure])
        if not earlier.size:
            return float(tau[0])
        before = earlier[-1]
        span = slice(before, before + 2)
        if not self.has_waves[before] or 2 * self.error[before] > tolerance:  # no value to interpolate from
            return float(tau[before + 1])
        return float(np.interp(tolerance, self.departure[span], tau[span]))


def largest_so_far(sizes: MeanSquare) -> MeanSquare:
    """Of waves that are lost in noise, the size is taken to be that of their error."""
    floored = sizes._replace(value=np.maximum(sizes.value, sizes.root_error() ** 2))
    return MeanSquare(*np.maximum.accumulate(floored, axis=1))


def judge(difference: MeanSquare, scale: MeanSquare, tolerance: float, rounding: float) -> Judgement:
    """The departure is `difference` over `scale`. Waves smaller than `rounding` count as none."""
    distinct = difference.value > np.maximum(difference.noise_limit, rounding**2)
    has_waves, size = scale.root() > rounding, np.maximum(scale.root(), rounding)
    departure = np.where(difference.root() > rounding, difference.root() / size, 0)
    error = np.hypot(difference.root_error(), departure * scale.root_error()) / size
    # Noise over waves that it drowns could be any number. The error alone then says how little is known.
    drowned = ~distinct & (error > 1)
    departure, error = np.where(drowned, 0, departure), np.where(drowned, np.maximum(error, departure), error)
    # While the first run has had no waves, those of the second are 100% too many, if it has any.
    departure, error = np.where(has_waves, departure, distinct), np.where(has_waves, error, drowned)
    beyond = distinct & np.where(has_waves, difference.low > tolerance**2 * scale.high, tolerance < 1)
    within = departure + 2 * error <= tolerance
    return Judgement(departure, error, np.select([beyond, within], [BEYOND, WITHIN], UNDECIDED), has_waves)


def verdict(found: xr.Dataset) -> dict[str, Any]:
    """The attributes that sum up a comparison, which already has each field's parting time."""
    times = {name: found.attrs[f"{name}_parting_tau"] for name in FIELD_NAMES}
    parted = [name for name in FIELD_NAMES if not np.isnan(times[name])]
    # Of fields that part in the same frame, the one that is farther off is named.
    first = min(
        parted, key=lambda name: (times[name], -_nearest(found, f"{name}_departure", times[name])), default=""
    )
    word = "part" if parted else "agree" if (found["agreement"] == WITHIN).all() else TOO_NOISY
    attrs = {"verdict": word, "parting_field": first}
    lines = [
        headline(found.assign_attrs(attrs)),
        *(f"  {name}: {_course(found, name)}" for name in FIELD_NAMES),
    ]
    return attrs | {"summary": "\n".join([*lines, _box_means(found)])}


def headline(found: xr.Dataset) -> str:
    attrs, tolerance = found.attrs, _percent(found.attrs["tolerance"])
    if attrs["verdict"] == "agree":
        return f"The waves of every field agree within {tolerance}."
    if attrs["verdict"] == TOO_NOISY:
        unsure = f"It is {TOO_NOISY} whether the {_unsure(found, np.inf)} waves stay within {tolerance}."
        return f"{_at_peaks(found)}\n{unsure}"
    name = attrs["parting_field"]
    tau, knudsen = attrs[f"{name}_parting_tau"], attrs[f"{name}_parting_knudsen"]
    text = f"The {name} parts first, by {tolerance} near tau = {tau:.3g}, at Knudsen number {knudsen:.2g}."
    if unsure := _unsure(found.drop_sel(field=name), tau):
        text += f" Before that, it is at times {TOO_NOISY} for the {unsure}."
    return f"{_at_peaks(found)}\n{text}"


def _at_peaks(found: xr.Dataset) -> str:
    """The field that is farthest off comes first. Waves that have barely begun say little, however wrong."""
    clauses, noisy = [], []
    for name in FIELD_NAMES:
        at = peak_frame(found, name)
        departure, error = found[f"{name}_departure"].values, found[f"{name}_departure_error"].values
        if departure[at] <= 2 * error[at] and 2 * error[at] > found.attrs["tolerance"]:
            noisy.append(name)
        else:
            clauses.append((-departure[at], name, _departure_at(found, name, at)))
    parts = [
        f"the {name} {'by' if place else 'is off by'} {figure}"
        for place, (_, name, figure) in enumerate(sorted(clauses))
    ]
    text = f"Where its waves are largest, {_listed(parts)}." if parts else ""
    if noisy:
        text += f" It is {TOO_NOISY} for the {_listed(noisy)} at {'their' if noisy[1:] else 'its'} largest."
    return (text + _after_peaks(found)).strip()


def _after_peaks(found: xr.Dataset) -> str:
    """A wave that only decays is largest at the start, where the runs agree by construction."""
    parts: list[str] = []
    for name in FIELD_NAMES:
        at, beyond = peak_frame(found, name), found["agreement"].sel(field=name).values == BEYOND
        if beyond[at:].any() and not beyond[at]:
            worst = at + int(np.argmax((found[f"{name}_departure"].values * beyond)[at:]))
            parts.append(f"the {name} {'by' if parts else 'is off by'} {_departure_at(found, name, worst)}")
    return f" Later, {_listed(parts)}." if parts else ""


def peak_frame(found: xr.Dataset, name: str) -> int:
    """Where the waves are surely largest in the first run, or in the second if the first has next to none."""
    sizes = (found["wave_size"] - 2 * found["wave_size_error"]).sel(field=name)
    first, second = (sizes.sel(side=side).values for side in ("first", "second"))
    return int(np.argmax(first if first.max() > _NEXT_TO_NONE * second.max() else second))


def _departure_at(found: xr.Dataset, name: str, at: int) -> str:
    departure, error = (float(found[f"{name}_departure{part}"][at]) for part in ("", "_error"))
    return (
        _percent(departure)
        + f" +- {_percent(error)}" * bool(error)
        + f" at tau = {found['tau'].values[at]:g}"
    )


def _listed(words: list[str]) -> str:
    *others, last = words or [""]
    return f"{', '.join(others)} and {last}" if others else last


def _unsure(found: xr.Dataset, until: float) -> str:
    undecided = ((found["agreement"] == UNDECIDED) & (found["tau"] <= until)).any("tau")
    return _listed(found["field"].values[undecided.values].tolist())


def _course(found: xr.Dataset, name: str) -> str:
    tau, agreement = found["tau"].values, found["agreement"].sel(field=name).values
    departure, error = found[f"{name}_departure"].values, found[f"{name}_departure_error"].values
    tolerance = found.attrs["tolerance"]
    within = f"within {_percent(tolerance)}"

    def largest(among: np.ndarray) -> str:
        return _departure_at(found, name, int(np.argmax(np.where(among, departure, -1))))

    if BEYOND in agreement:
        sure = int(np.argmax(agreement == BEYOND))
        before, after = tau[:sure][agreement[:sure] == WITHIN], tau[sure:][agreement[sure:] == WITHIN]
        text = f"between tau = {before[-1]:g} and {tau[sure]:g}" if before.size else f"by tau = {tau[sure]:g}"
        back = f"; it comes back {within}, last at tau = {after[-1]:g}" if after.size else ""
        return f"parts {text}, and is off by up to {largest(agreement == BEYOND)}{back}"
    if UNDECIDED not in agreement:
        if (departure <= 2 * error).all() and error.any():
            return f"{within} throughout, and no departure stands out of the noise"
        return f"{within} throughout, and off by up to {largest(departure + 2 * error <= tolerance)}"
    undecided, at_least = agreement == UNDECIDED, departure - 2 * error
    if at_least.max() > tolerance:
        example = f"the strongest hint of a departure is {largest(at_least == at_least.max())}"
    else:
        example = f"the clearest is {largest(undecided & (error == error[undecided].min()))}"
    others = f", and {within} at the others" if WITHIN in agreement[1:] else ""
    return f"{TOO_NOISY} at {undecided.sum()} of {len(tau)} times ({example}){others}"


def _box_means(found: xr.Dataset) -> str:
    shares = []
    for name in ("density", "temperature"):
        difference, first = found[f"{name}_difference"], found[f"{name}_first"]
        grid = [axis for axis in first.dims if axis != "tau"]
        shares.append(f"{_percent(float(abs(difference.mean(grid) / first.mean(grid)).max()))} in {name}")
    return f"The box means, which are no part of the waves, differ by up to {' and '.join(shares)}."


def _nearest(found: xr.Dataset, name: str, tau: float) -> float:
    return float(found[name].sel(tau=tau, method="nearest"))


def _percent(share: float) -> str:
    return f"{100 * share:.0f}%" if share >= 0.1 else f"{100 * share:.2g}%"
