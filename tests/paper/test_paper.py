"""One run of the command, whose tables and figures all the tests read."""

import csv
import functools

import numpy as np
import pytest

import pba_hydro as pba
from pba_hydro.cli import paper
from pba_hydro.cli.app import main
from pba_hydro.paper import figures
from pba_hydro.plots import style


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    folder, drawn = tmp_path_factory.mktemp("paper"), {}

    def save(figure, path, save_figure=style.save_figure):
        drawn[int(path.name[6:8])] = figure
        return save_figure(figure, path, dpi=30)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(paper, "QUICK_SIZE", (20_000, 8))
        patch.setattr(style, "save_figure", save)
        assert main(["paper", "--out", str(folder)]) == 0
    return folder, drawn


@pytest.fixture(scope="module")
def curve(written):
    @functools.cache
    def table(number):
        (path,) = written[0].glob(f"figure{number:02}_*.csv")
        return list(csv.DictReader(path.read_text().splitlines()))

    def read(number, source, name, column="y"):
        rows = [row for row in table(number) if (row["source"], row["y_name"]) == (source, name)]
        assert rows
        return np.array([row[column] for row in rows], dtype=str if column == "converged" else float)

    return read


def line(axes, label):
    return next(line for line in axes.lines if line.get_label() == label)


def test_ten_figures_are_written_once(written, capsys):
    names = sorted(path.name[:8] for path in written[0].glob("*.png"))
    assert names == [f"figure{number:02}" for number in range(1, 11)]
    assert main(["paper", "--out", str(written[0])]) == 1
    assert "exists already" in capsys.readouterr().err


def test_the_tables_hold_the_known_values(curve):
    errors = curve(1, "DSMC", "gamma_n", "y_error")
    assert (abs(curve(1, "DSMC", "gamma_n") - 0.8) < 5 * errors).all() and errors.max() < 3e-3
    np.testing.assert_allclose(curve(2, "DSMC", "speed"), curve(2, "theory", "speed"), rtol=0.1)
    assert [curve(3, f"vhp, {kind}", "eta")[0] for kind in ("as printed", "corrected")] == pytest.approx(
        [1, 1.25]
    )
    assert curve(4, "hard spheres", "kappa")[-1] == pytest.approx(0.9263661, abs=1e-6)
    assert curve(4, "hard spheres, order 8", "kappa", "converged")[[50, 90]].tolist() == ["True", "False"]
    assert curve(9, "vhp, corrected", "k_perp")[10] == pytest.approx(0.22020, abs=1e-5)
    for source, has_gap in (("vhp, as printed", True), ("vhp, corrected", False)):
        assert (curve(10, source, "im_s")[curve(10, source, "im_s", "x") > 0.05] == 0).any() == has_gap


@pytest.mark.parametrize(("number", "name"), [(3, "eta"), (4, "kappa"), (5, "mu"), (9, "k_perp")])
def test_hard_spheres_are_drawn_whole_and_unshaded(written, curve, number, name):
    axes = written[1][number].axes[0]
    np.testing.assert_array_equal(line(axes, "hard spheres").get_ydata(), curve(number, "hard spheres", name))
    assert [patch.get_label() for patch in axes.patches] == ["divergence in the paper"] * (number in (4, 5))


@pytest.mark.parametrize(("number", "model"), [(7, "maxwell"), (8, "vhp")])
def test_growth_rates_have_a_zero_line_and_each_label_on_its_branch(written, number, model):
    for axes in written[1][number].axes:
        assert any(list(line.get_ydata()) == [0, 0] for line in axes.lines)
        assert len(axes.texts) >= 3
        for label in axes.texts:
            k, rate = label.xy
            shear, roots = map(np.asarray, pba.growth_rates(pba.Gas(model, 0.1, 3), np.full(801, k)))
            sound = roots[0].imag != 0
            branches = {"shear": shear[:1], "sound": roots[0, sound], "heat": roots[0, ~sound]}
            branch = branches.get(label.get_text().split(", ")[-1], roots[0])
            assert np.abs(branch.real - rate).min() < 1e-5


def test_no_line_crosses_a_jump_of_the_onset_of_sound(written):

    axes = written[1][10].axes[0]
    expected = {"hard spheres": [], "vhp, corrected": [0.6213, 0.8297], "vhp, as printed": [0.336]}
    for source, jumps in expected.items():
        p, k_p = line(axes, source).get_data()
        assert list(p[np.isnan(k_p)]) == pytest.approx(jumps, abs=5e-4)


def test_every_figure_fits_a_page(written):
    for figure in written[1].values():
        width, height = figure.get_size_inches()
        box = figure.get_tightbbox()
        assert (
            width <= figures.PAGE_WIDTH
            and box.x0 >= 0
            and box.y0 >= 0
            and box.x1 <= width
            and box.y1 <= height
        )
