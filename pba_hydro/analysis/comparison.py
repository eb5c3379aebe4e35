"""`compare`: two runs of one case, by any two engines."""

import math

import numpy as np
import xarray as xr

from pba_hydro.analysis.departure import Departure, frame_departure, parting_times
from pba_hydro.analysis.diagnostics import diagnose
from pba_hydro.analysis.frames import cell_averages, is_noisy, on_equal_terms, read_frame, unstacked
from pba_hydro.analysis.pairing import begins_at, shared_frames, start_alike
from pba_hydro.analysis.verdicts import UNDECIDED, WITHIN, judge, largest_so_far, verdict
from pba_hydro.analysis.wave_power import MeanSquare, as_series, mean_squares, without_noise
from pba_hydro.harness.arguments import positive_number
from pba_hydro.harness.concerns import warn_user
from pba_hydro.harness.memory import require_memory
from pba_hydro.problem.box import Box
from pba_hydro.problem.fields import FIELD_NAMES
from pba_hydro.results.canonical import one_run
from pba_hydro.results.labels import labelled
from pba_hydro.results.layout import box_of, field_variables

# Of the fields, which are of order 1, by the precision of a run: some tens of its last digit or more.
_ROUNDING = {"float64": 1e-12, "float32": 1e-6}
_Squares = dict[str, list[MeanSquare]]  # for each field in one frame: first run, second run, difference
_PER_POINT = {
    "_first": "the first run's, as it was compared: ",
    "_difference": "the second run's minus the first's: ",
    "_error": "standard error of the difference: ",
    "_zscore": "difference in standard errors: ",
}
_LONG_NAMES = {
    **{
        f"{name}_departure": f"rms difference of the {name}'s waves, over their largest size so far in the "
        "first run"
        for name in FIELD_NAMES
    },
    **{f"{name}_departure_error": f"standard error of the {name}'s departure" for name in FIELD_NAMES},
    "agreement": "1 if a departure is shown to be within the tolerance, -1 if beyond it, 0 if too noisy",
    "wave_size": "root mean square of a field's waves, with the noise taken out",
    "wave_size_error": "standard error of the size of the waves",
    "knudsen": "Knudsen number of the fields, without noise",
    "local_knudsen": "largest local Knudsen number of the fields, without noise",
    "departure": "distance between the runs over the signal in all fields together, with the noise taken out",
    "departure_error": "standard error of the departure",
    "coverage": "share of the values within one standard error; 0.68 if only noise parts them",
}


def compare(hydro: xr.Dataset, particles: xr.Dataset, *, tolerance: float = 0.05) -> xr.Dataset:
    """How far two runs of one case are apart, field by field. See docs/comparing.md.

    Args:
        hydro, particles: the first and the second run. Despite the names, each may come from `simulate`,
            `simulate_kinetic` or `simulate_particles`. If one took over from the other at a later τ, they are
            compared at the times that they share.
        tolerance: the departure at which the runs are said to part.

    Returns:
        By `tau`, the `density_departure`, `velocity_departure` and `temperature_departure`, each with its
        `*_error`: the root-mean-square difference of that field's waves, over the largest size that they have
        had so far in the first run. The attribute `verdict` is "agree", "part" or "too noisy to tell",
        `parting_field` names the field that parts first, and `summary` says it all in words.
        `*_difference` is the second run minus the first at each point, and `departure` measures all fields
        together.
    """
    tolerance = positive_number("tolerance", tolerance)
    whole_first = one_run(hydro, "the first run", fields=True)
    whole_second = one_run(particles, "the second run", fields=True)
    shared, theirs = shared_frames(whole_first, whole_second)
    first, second = whole_first.isel(tau=shared), whole_second.isel(tau=theirs)
    box, tau = box_of(second), second["tau"].values
    shape = (len(tau), second.sizes["component"] + 2, *box.shape)
    require_memory(48 * math.prod(shape), f"comparing {len(tau)} frames", "Select fewer with isel(tau=...).")
    alike = start_alike(whole_first, whole_second, tau[0])
    if not alike:
        warn_user("the two runs did not start from the same fields, nor one from a frame of the other.")

    noisy = [run for run in (first, second) if is_noisy(run)]
    realizations = min((int(run.attrs.get("realizations", 1)) for run in noisy), default=1)
    compared, difference, error = np.empty((3, *shape))
    squares, together = [], []
    for index in range(len(tau)):
        sides = on_equal_terms(first, second, index)
        apart = sides[1].minus(sides[0])
        compared[index], difference[index], error[index] = sides[0].fields, apart.fields, apart.error
        squares.append(mean_squares([*sides, apart], box))
        signal = without_noise(sides[0], box) if len(noisy) == 2 else sides[is_noisy(first)].fields
        together.append(frame_departure(signal, apart.fields, apart.covariance, realizations))

    sources = {"first_source": first.attrs["source"], "second_source": second.attrs["source"]}
    attrs = {**first.attrs, **second.attrs, **sources, "source": "comparison", "tolerance": tolerance}
    found = xr.Dataset(_knudsen_numbers(first, second, box), second[list(FIELD_NAMES)].coords, attrs)
    scales = _largest_sizes(whole_first, shared, squares, in_cells=is_noisy(second))
    rounding = max(_ROUNDING[run.attrs.get("dtype", "float64")] for run in (first, second))
    found = _with_each_field(found, squares, scales, rounding)
    if alike and (begins_at(whole_first, tau[0]) or begins_at(whole_second, tau[0])):
        at_start = found["agreement"].values[0]
        at_start[at_start == UNDECIDED] = WITHIN  # both begin from the same fields, whatever the noise
    found = _with_all_fields_together(found, Departure(*np.transpose(together)))
    points = {"_first": compared, "_difference": difference, "_error": error}
    if noisy:
        points["_zscore"] = difference / np.maximum(error, _ROUNDING["float64"])
        found["coverage"] = "tau", (np.abs(points["_zscore"]) <= 1).reshape(len(tau), -1).mean(axis=1)
    found = _described(found, points, box)
    return labelled(found.assign_attrs(verdict(found)))


def _knudsen_numbers(first: xr.Dataset, second: xr.Dataset, box: Box) -> dict[str, tuple[str, np.ndarray]]:
    """Noise would pass for short waves, so they come from a run without it, or from what stands out of it."""
    run = second if is_noisy(first) and not is_noisy(second) else first
    if is_noisy(run):
        frames = [without_noise(read_frame(run, index), box) for index in range(run.sizes["tau"])]
        run = run[list(FIELD_NAMES)].copy(data=unstacked(np.stack(frames)))
    measured = diagnose(run)
    return {name: ("tau", measured[name].values) for name in ("knudsen", "local_knudsen")}


def _largest_sizes(
    first: xr.Dataset, shared: np.ndarray, squares: list[_Squares], in_cells: bool
) -> dict[str, MeanSquare]:
    """Of each field's waves in the first run, up to each `shared` frame. Its other frames count too."""
    history, box = dict(zip(shared.tolist(), squares, strict=True)), box_of(first)
    for index in set(range(shared[-1])) - set(history):
        frame = read_frame(first, index)
        if in_cells and not is_noisy(first):
            frame = frame._replace(fields=cell_averages(frame.fields))
        history[index] = mean_squares([frame], box)
    sizes = {name: as_series([history[index][name][0] for index in sorted(history)]) for name in FIELD_NAMES}
    return {name: MeanSquare(*np.array(largest_so_far(size))[:, shared]) for name, size in sizes.items()}


def _with_each_field(
    found: xr.Dataset, squares: list[_Squares], scales: dict[str, MeanSquare], rounding: float
) -> xr.Dataset:
    tau, tolerance = found["tau"].values, found.attrs["tolerance"]
    agreements, sizes = [], []
    for name in FIELD_NAMES:
        *sides, difference = (as_series([frame[name][part] for frame in squares]) for part in range(3))
        judged = judge(difference, scales[name], tolerance, rounding)
        parting = judged.parting_time(tau, tolerance)
        found[f"{name}_departure"] = "tau", judged.departure
        found[f"{name}_departure_error"] = "tau", judged.error
        found.attrs[f"{name}_parting_tau"] = parting
        found.attrs[f"{name}_parting_knudsen"] = float(_knudsen_at(found, parting))
        agreements.append(judged.agreement)
        sizes.append([[side.root(), side.root_error()] for side in sides])
    size, error = np.transpose(sizes, (2, 3, 0, 1))
    return found.assign(
        agreement=(("tau", "field"), np.transpose(agreements)),
        wave_size=(("tau", "field", "side"), size),
        wave_size_error=(("tau", "field", "side"), error),
    ).assign_coords(field=list(FIELD_NAMES), side=["first", "second"])


def _with_all_fields_together(found: xr.Dataset, departure: Departure) -> xr.Dataset:
    parting = parting_times(found["tau"].values, departure, found.attrs["tolerance"])
    knudsen = _knudsen_at(found, parting)
    return found.assign(
        departure=("tau", departure.value()), departure_error=("tau", departure.value(1) - departure.value())
    ).assign_attrs(
        parting_tau=float(parting[0]),
        parting_knudsen=float(knudsen[0]),
        parting_knudsen_range=np.sort(knudsen)[[0, -1]].tolist(),
    )


def _described(found: xr.Dataset, points: dict[str, np.ndarray], box: Box) -> xr.Dataset:
    """With the stacked arrays of `points` as one variable for each field and suffix, and with long names."""
    for name in set(_LONG_NAMES) & set(found):
        found.variables[name].attrs["long_name"] = _LONG_NAMES[name]
    variables = {}
    for suffix, values in points.items():
        for name, part in unstacked(values).items():
            dims, long_name = field_variables(box)[name]
            variables[name + suffix] = ("tau", *dims), part, {"long_name": _PER_POINT[suffix] + long_name}
    return found.assign(variables)


def _knudsen_at(found: xr.Dataset, tau: np.ndarray | float) -> np.ndarray:
    """Between frames it grows exponentially, as the mean free path does."""
    return np.exp(np.interp(tau, found["tau"].values, np.log(found["knudsen"].values)))
