import numpy as np
import pytest
from matplotlib.figure import Figure

import pba_hydro as pba


def lines(axes):
    return {line.get_label().split(" = ")[0]: line for line in axes.lines}


def test_each_branch_is_the_eigenvalue_that_it_is_named_for():
    gas = pba.Gas("vhp", 0.1, 2)
    rates, frequencies = map(lines, pba.plots.dispersion(gas).axes)
    k = rates["shear"].get_xdata()
    roots = np.linalg.eigvals(pba.dispersion_matrix(gas, k))
    sound, heat = (roots[np.arange(len(k)), np.argsort(roots.imag)[:, place]] for place in (2, 1))
    propagates = k > 0.0318
    np.testing.assert_allclose(rates["shear"].get_ydata(), 0.1 / 3 - float(gas.coefficients.eta) * k**2 / 2)
    for name, branch in (("sound", sound), ("heat", heat)):
        np.testing.assert_allclose(
            rates[name].get_ydata(), np.where(propagates, branch.real, np.nan), atol=1e-9
        )
    np.testing.assert_allclose(frequencies["sound"].get_ydata(), sound.imag, atol=1e-9)
    marks = rates[r"$k_\perp$"], rates[r"$k_\parallel$"], frequencies["$k_p$"]
    assert [mark.get_xdata()[0] for mark in marks] == pytest.approx([0.26034, 0.0532, 0.0318], abs=1e-4)


def test_the_callers_axes_and_wavenumbers_are_used():
    figure, k = Figure(), np.linspace(0.1, 0.2, 801)
    axes = figure.subplots()
    assert pba.plots.dispersion(pba.Gas("vhp", 0.1, 2), k, ax=axes) is figure
    assert (figure.axes, axes.get_xlim(), axes.get_ylabel()) == ([axes], (0.1, 0.2), "Re $s$")
    other = Figure()
    assert pba.plots.dispersion(pba.Gas("vhp", 0.1, 2), fig=other) is other and len(other.axes) == 2


@pytest.mark.parametrize(
    ("options", "message"),
    [({"gas": "vhp"}, "gas must be one Gas"), ({"k": 0.4}, "at least two"), ({"k": [-1, 1]}, "not negative")],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        pba.plots.dispersion(**{"gas": pba.Gas("vhp", 0.1, 2), **options})


def test_the_boltzmann_equation_is_drawn_beside_hydrodynamics():
    gas = pba.Gas("vhp", 0.1, 2)
    rates, frequencies = map(lines, pba.plots.dispersion(gas, kinetic=True).axes)
    shear, longitudinal = pba.growth_rates(gas, rates["shear"].get_xdata(), kinetic=True)
    np.testing.assert_array_equal(rates["Boltzmann"].get_ydata(), shear)
    np.testing.assert_array_equal(frequencies["Boltzmann"].get_ydata(), longitudinal.imag.max(axis=1))
