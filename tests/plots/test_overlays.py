"""Several calls on the caller's axes, as in most figures of a paper."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from matplotlib.colors import to_hex

import pba_hydro as pba

GASES = [pba.Gas("vhp", p, 2) for p in (0.05, 0.1, 0.2)]


@pytest.fixture(scope="module")
def runs(made_up):
    return [made_up((12,), density=size) for size in (1.0, 2.0, 3.0)]


@pytest.fixture(params=["history", "fields", "spectra", "comparison", "dispersion"])
def draw(request, runs):
    """Draws the first, the second or the third of its kind."""
    if request.param == "dispersion":
        return lambda index, **options: pba.plots.dispersion(GASES[index], **options)
    if request.param == "comparison":
        return lambda index, **options: pba.plots.comparison(runs[0], runs[index], **options)
    what = ["density_contrast"] if request.param == "history" else ["density", [10, 40]]
    return lambda index, **options: getattr(pba.plots, request.param)(runs[index], *what, **options)


def curves(axes):
    return [line for line in axes.lines if line.get_transform() is axes.transData]


def entries(axes):
    return [text.get_text() for text in axes.get_legend().texts]


@pytest.mark.parametrize("layout", [None, "constrained"])
def test_overlays_have_their_own_colours_and_a_legend_clear_of_them(draw, layout):
    figure, axes = plt.subplots(figsize=(3.4, 2.8), layout=layout)
    (own,) = axes.plot([], [], label="mine")
    colours = [{to_hex(own.get_color())}]
    for index in range(3 if layout else 2):
        before = len(curves(axes))
        draw(index, ax=axes)
        colours.append({to_hex(line.get_color()) for line in curves(axes)[before:]})
    assert all(colours) and len(set().union(*colours)) == sum(map(len, colours))
    labels = axes.get_legend_handles_labels()[1]
    assert len(set(labels)) == len(labels) > len(colours) - 1 and set(labels) <= set(entries(axes))
    figure.draw_without_rendering()
    box = axes.get_legend().get_window_extent()
    assert figure.bbox.count_contains(box.corners()) == 4
    for line in curves(axes)[1:]:
        assert not box.count_contains(axes.transData.transform_path(line.get_path()).interpolated(9).vertices)


def test_a_legend_stays_inside_a_panel_of_a_third_of_the_page(runs):
    figure, (axes, *_) = plt.subplots(1, 3, figsize=(7, 2.3), layout="constrained")
    pba.plots.history(runs, "density_contrast", ax=axes)
    figure.draw_without_rendering()
    assert "outside hydrodynamics" in entries(axes)
    assert axes.bbox.count_contains(axes.get_legend().get_window_extent().corners()) == 4


@pytest.mark.parametrize("names", [("c", "ls", "lw"), ("color", "linestyle", "linewidth")])
def test_style_keywords_reach_every_curve(draw, names):
    axes = plt.subplot()
    draw(1, ax=axes, label="mine", **dict(zip(names, ("red", "-.", 3), strict=True)))
    looks = {(line.get_color(), line.get_linestyle(), line.get_linewidth()) for line in curves(axes)}
    assert looks == {("red", "-.", 3)} and entries(axes)[0].startswith("mine")


def test_what_the_caller_has_set_stays(draw):
    axes = plt.subplot(xlabel="across", ylabel="up", title="mine", ylim=(0.5, 2))
    draw(1, ax=axes, legend=False)
    assert (axes.get_xlabel(), axes.get_ylabel(), axes.get_title()) == ("across", "up", "mine")
    assert axes.get_ylim() == (0.5, 2) and axes.get_legend() is None


def test_without_landmarks_there_are_only_curves(runs):
    _, (marked, bare, departures, rates) = plt.subplots(1, 4)
    pba.plots.history(runs[0], ax=marked)
    pba.plots.history(runs[0], ax=bare, landmarks=False)
    pba.plots.comparison(*runs[:2], ax=departures, landmarks=False)
    pba.plots.dispersion(GASES, ax=rates, landmarks=False)
    assert entries(marked) == ["solver", r"$\tau_\perp$", "outside hydrodynamics"]
    assert (len(bare.lines), len(bare.patches), bare.get_legend()) == (1, 0, None)
    assert len(departures.lines) == 3 and list(rates.lines) == curves(rates) and not rates.texts


def test_history_takes_a_list_or_a_joined_result(runs, made_up):
    joined = xr.concat(runs, xr.DataArray([0.01, 0.02, 0.03], dims="amplitude"))
    for given, options, names in [
        (joined, {}, ["amplitude = 0.01", "amplitude = 0.02", "amplitude = 0.03"]),
        (runs, {"label": list("abc")}, list("abc")),
        (runs, {}, ["solver", "solver (2)", "solver (3)"]),
        ([runs[0], made_up((12,), "kinetic", 300.0, 2.0)], {}, ["solver, L = 600", "kinetic, L = 300"]),
    ]:
        (axes,) = pba.plots.history(given, "density_contrast", landmarks=False, **options).axes
        assert entries(axes) == names
        for size, line in enumerate(axes.lines, start=1):
            np.testing.assert_allclose(line.get_ydata(), size * np.arange(1, 6) / 100 / np.sqrt(2))


def test_each_of_several_gases_has_one_colour_in_both_panels():
    rates, frequencies = pba.plots.dispersion(GASES).axes
    assert entries(rates)[:6] == ["p = 0.05", "p = 0.1", "p = 0.2", "shear", "sound", "heat"]
    named = [line for line in rates.lines if line.get_label().startswith("p = ")]
    for gas, shear, sound in zip(GASES, named, curves(frequencies), strict=True):
        k, drawn = shear.get_data()
        np.testing.assert_allclose(drawn, gas.p / 3 - gas.coefficients.eta * k**2 / 2, atol=1e-12)
        assert shear.get_color() == sound.get_color()


def test_dispersion_draws_the_gases_of_a_joined_result(runs):
    joined = xr.concat(runs[:2], "seed")
    (axes,) = pba.plots.dispersion(joined, label=["one", "two"], ax=plt.subplot()).axes
    k, drawn = next(line for line in axes.lines if line.get_label() == "two").get_data()
    np.testing.assert_allclose(drawn, pba.growth_rates(pba.Gas("vhp", 0.1, 3), k).shear)
