import matplotlib.pyplot as plt
import numpy as np
import pytest

import pba_hydro as pba

GROWTH = np.array([1, 2, 3, 4, 5]) / 100
EXCESS = np.array([0, 0.02, 0.04, 0.08, 0.3])  # of the second run's density wave


def labelled(axes):
    return {line.get_label(): line for line in axes.lines}


@pytest.fixture(scope="module")
def runs(made_up):
    return made_up(title="Two runs"), made_up(source="kinetic", density=1 + EXCESS, title="Two runs")


def test_the_figure_shows_sizes_departures_and_profiles_under_the_verdict(runs, misplaced_text):
    figure = pba.plots.comparison(pba.compare(*runs))
    sizes, departures, profiles = np.reshape(figure.axes, (3, 3))
    np.testing.assert_allclose(labelled(sizes[0])["kinetic"].get_ydata(), GROWTH * (1 + EXCESS) / np.sqrt(2))
    np.testing.assert_allclose(labelled(sizes[1])["solver"].get_ydata(), 10 * GROWTH)
    np.testing.assert_allclose(labelled(departures[0])["density"].get_ydata(), 100 * EXCESS, atol=1e-9)
    assert labelled(departures[0])["density parts first"].get_xdata()[0] == pytest.approx(22.5)
    assert profiles[0].get_title("right") == r"$N$ at $\tau$ = 40"
    assert labelled(profiles[0])["kinetic"].get_ydata().max() == pytest.approx(1 + 0.05 * 1.3)
    assert figure.get_suptitle().startswith("Two runs\nWhere its waves are largest, the density")
    assert misplaced_text(figure) == []


@pytest.mark.parametrize("shape", [(12,), (6, 6, 4)])
def test_frames_lost_in_noise_are_marked(made_up, shape):
    particles = made_up(shape, "particles", density=1e-3)
    particles["temperature_error"] = particles["temperature_error"] * 1e3
    particles["velocity_error"] = particles["velocity_error"] * 1e4
    figure = pba.plots.comparison(particles, made_up(shape, density=1e-3))
    assert "too noisy to tell" in figure.get_suptitle()
    assert labelled(figure.axes[3])["too noisy to tell"].get_xdata().tolist() == [10, 20, 30, 40]
    assert labelled(figure.axes[0])["particles"].get_linestyle() == "None"


def test_the_callers_axes_get_the_departures(runs):
    figure, (single, *three) = plt.subplots(1, 4)
    assert pba.plots.comparison(*runs, ax=single) is pba.plots.comparison(*runs, ax=three) is figure
    for name, own in zip(("density", "velocity", "temperature"), three, strict=True):
        for axes in (single, own):
            expected = 100 * EXCESS * (name == "density")
            np.testing.assert_allclose(labelled(axes)[name].get_ydata(), expected, atol=1e-9)
    assert "density parts first" in labelled(single) and not single.get_title()


def test_a_comparison_of_the_first_format_shows_its_one_departure(data):
    found = pba.load(data / "format_1" / "comparison.nc")
    (axes,) = pba.plots.comparison(found).axes
    np.testing.assert_allclose(np.array(axes.lines[0].get_ydata(), float), 100 * found["departure"])
