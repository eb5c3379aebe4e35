import pickle
import sys
from types import SimpleNamespace

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.animation import Animation
from PIL import Image

import pba_hydro as pba
from pba_hydro.plots.movie import save_movie
from pba_hydro.plots.overview import overview_figure
from pba_hydro.plots.style import new_figure

TITLE = r"$\frac 5% _ $ { and a title that is far too long for one line of any figure of a page's width"


def labelled(axes):
    return {line.get_label(): line for line in axes.lines}


@pytest.mark.parametrize("shape", [(12, 8), (12, 8, 4)])
def test_maps_show_the_fields_where_they_are(made_up, shape):
    run = made_up(shape)
    figure = pba.plots.fields(run, ["vorticity", "density"], tau=[9, 40], z=150 * (len(shape) == 3))
    early, late, _, density = (axes.images[0] for axes in figure.axes)
    x, y = np.meshgrid(2 * np.pi * np.arange(12) / 12, 2 * np.pi * np.arange(8) / 8)
    np.testing.assert_allclose(
        early.get_array(), 0.2 * 2 * np.pi * (np.cos(x) / 600 - np.cos(y) / 300), atol=1e-15
    )
    np.testing.assert_allclose(density.get_array(), 1 + 0.05 * np.cos(x + y + np.pi / 2 * (len(shape) == 3)))
    assert density.origin == "lower" and density.get_extent() == [-25, 575, -18.75, 281.25]
    assert early.get_clim() == late.get_clim() and density.get_clim() == pytest.approx((0.95, 1.05))
    assert figure.axes[0].get_title() == r"$\tau$ = 10" + "\n$z$ = 150" * (len(shape) == 3)
    assert late.colorbar.ax.get_ylabel() == "vorticity"


def test_colours_follow_a_density_whose_mean_has_drifted(made_up):
    run = made_up()
    (axes,) = pba.plots.fields(run.assign(density=run["density"] - 0.2), "density", tau=0).axes
    assert axes.images[0].get_clim() == pytest.approx((0.79, 0.81))


def test_one_axis_gets_a_smooth_curve_over_the_whole_period_for_each_time(made_up):
    run = made_up((12,))
    (axes,) = pba.plots.fields(run, "velocity_y", tau=[0, 20]).axes
    for tau, line in zip((0, 20), axes.lines, strict=True):
        x, w = line.get_data()
        assert (x[0], x[-1]) == axes.get_xlim() == (0, 600) and np.diff(x).max() < 3
        np.testing.assert_allclose(w, (1 + tau / 10) / 10 * np.sin(2 * np.pi * x / 600), atol=1e-14)
        np.testing.assert_allclose(x[:-1][:: line.get_markevery()], run["x"])
        assert line.get_label() == rf"$\tau$ = {tau}"


def test_the_cells_of_particles_are_not_interpolated(made_up):
    run = made_up((12,), "particles")
    (line,) = pba.plots.fields(run, "density", 0).axes[0].lines
    np.testing.assert_array_equal(line.get_ydata(), run["density"][0, [*range(12), 0]])


@pytest.mark.parametrize(
    ("name", "factor"),
    [("stress_xy", 1), ("stress_zy", 7), ("heat_flux_z", 2), ("stress", 204**0.5), ("heat_flux", 5**0.5)],
)
def test_the_kinetic_fluxes_are_drawn_by_component_or_by_size(made_up, name, factor):
    run = made_up((12,), "kinetic").assign_coords(normal=range(3))
    wave = run["velocity"].sel(component=1, drop=True)
    run["heat_flux"], run["stress"] = wave * run["component"], wave * (3 * run["component"] + run["normal"])
    x, drawn = pba.plots.fields(run, name, 0).axes[0].lines[0].get_data()
    expected = factor / 10 * np.sin(2 * np.pi * x / 600)
    np.testing.assert_allclose(drawn, abs(expected) if name in run else expected, atol=1e-13)


def test_a_variable_of_the_users_is_found_by_its_exact_name(made_up):
    run = made_up()
    run = run.assign(n=run["tau"], N=2 * run["tau"], knudsen=3 * run["tau"], Density=2 * run["density"])
    for name in ("n", "N", "knudsen"):
        np.testing.assert_array_equal(pba.plots.history(run, name).axes[0].lines[0].get_ydata(), run[name])
    (image,) = pba.plots.fields(run, "Density", 0).axes[0].images
    np.testing.assert_array_equal(image.get_array().T, run["Density"][0])
    with pytest.raises(ValueError, match=r"got 'N'\. The run's own variables are n, knudsen"):
        pba.plots.history(run.drop_vars("N"), "N")


def test_maps_take_the_keywords_of_imshow(made_up):
    (image,) = (
        pba.plots.fields(made_up(), ax=plt.subplot(), cmap="gray", vmin=0.5, legend=False).axes[0].images
    )
    assert (image.get_cmap().name, image.colorbar) == ("gray", None)
    assert image.get_clim() == pytest.approx((0.5, 1.05))


@pytest.mark.parametrize("name", ["fields", "history", "spectra", "comparison"])
def test_a_figure_can_be_pickled(made_up, name):
    runs = [made_up()] * (2 if name == "comparison" else 1)
    figure = getattr(pba.plots, name)(*runs)
    copy = pickle.loads(pickle.dumps(figure))
    assert [axes.get_ylim() for axes in copy.axes] == [axes.get_ylim() for axes in figure.axes]


def test_histories_and_spectra_are_those_of_diagnose(made_up):
    run = made_up()
    measured = pba.diagnose(run)
    for axes, name in zip(pba.plots.history(run).axes, ("shear_energy", "density_contrast"), strict=True):
        np.testing.assert_array_equal(labelled(axes)["solver"].get_data(), [run["tau"], measured[name]])
        assert axes.get_ylabel() == name.replace("_", " ")
    for axes, name in zip(pba.plots.spectra(run).axes, ("shear", "compressive", "density"), strict=True):
        expected = measured["k"], measured[f"{name}_spectrum"].sel(tau=30)
        np.testing.assert_allclose(labelled(axes)[r"$\tau$ = 30"].get_data(), expected, atol=1e-30)
        assert name in axes.get_title()


@pytest.mark.parametrize("source", ["hydro", "particles"])
def test_the_shear_peak_is_marked_for_the_wavenumber_of_the_flow(made_up, source):
    def marks(run):
        lines = labelled(pba.plots.history(run).axes[0])
        return [line.get_xdata()[0] for label, line in lines.items() if "perp" in label]

    run, gas = made_up(source=source), pba.Gas("vhp", 0.1, 3)
    vortices = pba.initial.taylor_green(gas, pba.Box([600, 300], [12, 8]))
    k = 2 * np.pi * np.hypot(1 / 600, 1 / 300)
    expected = np.log(0.22020 / k) / (2 * 0.1 * 6 / 7)  # when k has grown to k_perp, at the rate 2 p xi_n
    swirling = run.assign(velocity=run["velocity"].copy(data=np.tile(vortices.velocity, (5, 1, 1, 1))))
    assert marks(swirling) == [pytest.approx(expected, rel=1e-4)]
    along = made_up((12,), source)
    assert marks(along.assign(velocity=along["velocity"].roll(component=-1))) == []  # a longitudinal wave


def test_only_the_solver_is_shaded_outside_hydrodynamics(made_up):
    run = made_up(tau=[0, 2, 4, 40, 42])
    (shade,) = pba.plots.history(run).axes[0].patches
    assert (shade.get_x(), shade.get_width()) == (22, 20)
    assert not pba.plots.history(made_up(source="kinetic", tau=run["tau"])).axes[0].patches


@pytest.mark.parametrize("shape", [(12,), (12, 8)])
def test_a_movie_shows_each_frame_on_one_scale(made_up, shape, tmp_path):
    run, (figure, axes) = made_up(shape, tau=[0, 10, 20]), plt.subplots(figsize=(2, 2))
    movie = pba.plots.animate(run, ax=axes)
    movie.save(tmp_path / "run.gif", writer="pillow", dpi=40)
    with Image.open(tmp_path / "run.gif") as gif:
        assert isinstance(movie, Animation) and gif.n_frames == 3
    shown = axes.images[0].get_array().T if axes.images else np.interp(run["x"], *axes.lines[0].get_data())
    np.testing.assert_allclose(shown, run["density"][-1])
    assert axes.get_title() == r"$\tau$ = 20" and figure.axes == [axes]
    assert (axes.images[0].get_clim() if axes.images else axes.get_ylim()) == pytest.approx(
        (0.97, 1.03), abs=0.004
    )


def test_the_gif_of_the_commands_ends_on_the_last_frame_in_true_colours(made_up, tmp_path):
    run, figure = made_up(tau=[0, 10, 20]), new_figure(8, 3.2)
    movie = pba.plots.animate(run, ["vorticity", "relative_density"], fig=figure)
    movie.save(tmp_path / "small.gif", writer="pillow", dpi=20)
    figure.savefig(tmp_path / "last.png")
    with Image.open(save_movie(run, tmp_path / "run.gif")) as gif, Image.open(tmp_path / "last.png") as last:
        gif.seek(2)
        difference = np.asarray(gif.convert("RGB"), float) - np.asarray(last.convert("RGB"))
        assert gif.n_frames == 3 and np.mean(abs(difference) > 40) < 1e-4  # one stale digit gives more


@pytest.mark.parametrize("name", ["fields", "history", "spectra"])
def test_figures_are_drawn_where_the_caller_says(made_up, name, tmp_path):
    draw, run = getattr(pba.plots, name), made_up(title="a run")
    figure, (left, right) = plt.subplots(1, 2)
    assert draw(run, ax=left) is figure and left.has_data() and not right.has_data()
    assert not figure.get_suptitle() and plt.get_fignums() == [figure.number]
    figure.savefig(tmp_path / "figure.pdf")
    figure, pair = plt.subplots(1, 2)
    assert draw(run, ax=pair) is figure and all(axes.has_data() for axes in pair)
    whole = plt.figure()
    used, unused = whole.subfigures(2)
    assert draw(run, fig=used) is whole and used.get_suptitle() == "a run" and used.axes and not unused.axes
    assert draw(run) is plt.gcf()


def test_a_figure_that_a_notebook_has_shown_is_not_left_for_pyplot_to_show_again(made_up, monkeypatch):
    monkeypatch.setitem(sys.modules, "ipykernel", SimpleNamespace())
    monkeypatch.setattr("matplotlib.get_backend", lambda: "inline")
    figure = pba.plots.history(made_up(), ax=plt.subplot())
    assert plt.get_fignums() == [figure.number]
    figure._repr_mimebundle_(include=None, exclude=None)  # IPython's protocol
    assert plt.get_fignums() == []


def test_a_figure_shows_itself_in_a_notebook_without_pyplot():
    assert new_figure(1, 1)._repr_png_().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("fields", {"shape": (12, 8, 4), "source": "kinetic", "length": 1e6}),
        ("fields", {"shape": (12,), "source": "particles", "length": 9000.0}),
        ("history", {"length": 300.0}),
        ("spectra", {"shape": (8,), "length": 300.0}),  # less than a decade of wavenumbers
    ],
)
def test_no_text_overprints(made_up, misplaced_text, name, options):
    figure = getattr(pba.plots, name)(made_up(**options, title=TITLE))
    assert misplaced_text(figure) == [] and figure.get_suptitle().split() == TITLE.split()
    assert figure.get_figwidth() <= 7


def test_the_overview_shows_the_frame_of_peak_contrast(made_up, misplaced_text):
    run = made_up(density=np.array([0, 9, 1, 1, 1, 1, 1]), tau=range(0, 49, 8), title=TITLE)
    measured = pba.diagnose(run)
    figure = overview_figure(run, measured, linear=measured / 2)
    assert [axes.get_title() for axes in figure.axes[:4]] == [rf"$\tau$ = {tau}" for tau in (0, 8, 32, 48)]
    drawn = labelled(figure.axes[-1])["linear theory"].get_ydata()
    np.testing.assert_allclose(drawn, measured["density_contrast"] / 2)
    assert misplaced_text(figure) == [] and figure.get_figwidth() == 7


def test_a_run_that_xarray_has_reordered_looks_the_same(made_up):
    run = made_up()
    turned = run.isel(tau=slice(None, None, -1), x=slice(None, None, -1), component=[2, 0, 1]).transpose()
    maps = [
        pba.plots.fields(given, "vorticity", 10).axes[0].images[0] for given in (run, turned, run.sel(tau=10))
    ]
    for other in maps[1:]:
        np.testing.assert_allclose(other.get_array(), maps[0].get_array())


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("fields", {"quantity": "pressure"}, "quantity must be one of density, vorticity"),
        ("fields", {"tau": 41}, "tau must be within the run, from 0 to 40"),
        ("fields", {"tau": SimpleNamespace(units=SimpleNamespace())}, "tau must be given without units"),
        ("fields", {"quantity": "stress_xy"}, "quantity must be one of .*velocity_z, got"),
        ("history", {"label": ["one", "two"]}, "one name for each of the 1"),
        ("fields", {"z": 5}, "without a z axis"),
        ("history", {"quantity": "density"}, "quantity must be one of .*density_contrast"),
        ("spectra", {"ax": "left"}, "ax must be matplotlib Axes"),
        ("animate", {"fig": 1}, "fig must be a matplotlib Figure"),
        ("comparison", {}, "the result of compare, or two runs"),
    ],
)
def test_bad_input_is_named(made_up, name, options, message):
    with pytest.raises(ValueError, match=message):
        getattr(pba.plots, name)(made_up(), **options)


def test_too_few_axes_are_refused(made_up):
    with pytest.raises(ValueError, match="2 x 1 panels, but ax holds 1"):
        pba.plots.history(made_up(), ["knudsen", "shear_energy"], ax=plt.gca())
