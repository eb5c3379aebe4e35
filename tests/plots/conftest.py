"""Runs made from formulas, so that what a figure should show is known, and nothing is compiled."""

import itertools

import numpy as np
import pytest
from matplotlib.text import Text

import pba_hydro as pba
from pba_hydro.results.layout import case_of, field_variables, skeleton


@pytest.fixture(scope="session")
def made_up():
    """With a = x + y + z in radians and f = (1 + τ/10)/100: w_y = 10 f sin x, w_x = 10 f sin y if there is a
    y axis, N = 1 + `density` f cos a, and Θ = 1 + f sin a. Particles have that to within errors of 10⁻⁴."""

    def make(shape=(12, 8), source="hydro", length=600.0, density=1.0, title="", tau=(0, 10, 20, 30, 40)):
        gas, box = pba.Gas("vhp", 0.1, 3), pba.Box([length, length / 2, length][: len(shape)], shape)
        angles = np.meshgrid(*(2 * np.pi * np.arange(size) / size for size in shape), indexing="ij")
        tau, across = np.array(tau, float), np.sin(angles[1]) if len(shape) > 1 else 0 * angles[0]
        growth = (1 + tau / 10) / 100
        values = {
            "density": 1 + np.multiply.outer(density * growth, np.cos(sum(angles))),
            "velocity": np.multiply.outer(10 * growth, [across, np.sin(angles[0]), 0 * across]),
            "temperature": 1 + np.multiply.outer(growth, np.sin(sum(angles))),
        }
        start = pba.Fields(*(field[0] for field in values.values()))
        attrs = case_of(gas, box, start) | {"source": source, "title": title, "initial_fields": "alike"}
        run = skeleton(gas, box, tau, attrs)
        for name, (dims, _) in field_variables(box).items():
            run[name] = ("tau", *dims), values[name]
            if source == "particles":
                run[f"{name}_error"] = 0 * run[name] + 1e-4
        return run

    return make


@pytest.fixture(scope="session")
def misplaced_text():
    """Lists the texts of a figure that overprint each other or run off its edge."""

    def find(figure):
        figure.draw_without_rendering()
        drawn, draw = [], Text.draw
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(Text, "draw", lambda text, renderer: (drawn.append(text), draw(text, renderer)))
            figure.set_layout_engine("none")
            figure.draw_without_rendering()
        boxes = [
            (text.get_text(), text.get_window_extent().padded(-0.5))
            for text in dict.fromkeys(drawn)
            if text.get_visible() and text.get_text()
        ]
        assert boxes
        outside = [text for text, box in boxes if figure.bbox.count_contains(box.corners()) < 4]
        return outside + [(a[0], b[0]) for a, b in itertools.combinations(boxes, 2) if a[1].overlaps(b[1])]

    return find
