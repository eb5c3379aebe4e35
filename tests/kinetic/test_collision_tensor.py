import numpy as np
import pytest

from pba_hydro.kinetic.collisions import collision_blocks
from pba_hydro.kinetic.hermite import hermite_basis
from pba_hydro.theory.models import MODELS


def gain_and_loss(model, dim, order, a):
    parts = np.zeros((2, len(a)))
    for block in collision_blocks(MODELS[model].rule(dim), dim, order):
        parts[:, block.rows] = np.stack([block.gain, block.loss]) @ (a[block.first] * a[block.second])
    return parts


def distribution(basis):
    a = np.random.default_rng(0).normal(size=basis.size) * 0.3**basis.degrees
    return np.where(basis.degrees == 0, 1, np.where(basis.degrees == 1, 0, a))


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(("dim", "order"), [(2, 5), (2, 12), (3, 8)])
def test_scattering_conserves_number_momentum_and_energy(model, dim, order):
    basis = hermite_basis(dim, order)
    gain, loss = gain_and_loss(model, dim, order, distribution(basis))
    conserved = [*(gain - loss)[: dim + 1], (gain - loss)[basis.diagonal].sum()]
    np.testing.assert_allclose(conserved, 0, atol=1e-12)
    assert abs(gain - loss).max() > 0.01


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("dim", [2, 3])
def test_the_tensor_is_the_mean_over_sampled_collisions(model, dim):
    basis, rule, count = hermite_basis(dim, 4), MODELS[model].rule(dim), 200_000
    a = 0.5 * distribution(basis) * np.where(basis.degrees == 0, 2, 3)
    c1, c2, sigma = np.random.default_rng(1).normal(size=(3, dim, count))
    sigma /= np.linalg.norm(sigma, axis=0)
    speed, along = np.linalg.norm(c1 - c2, axis=0), ((c1 - c2) * sigma).sum(axis=0)
    angles = abs(along / speed) ** rule.angle_power
    rate = rule.prefactor * speed**rule.speed_power * angles / angles.mean()
    weight = rate * (a @ basis.values(c1)) * (a @ basis.values(c2))
    for exact, c in zip(gain_and_loss(model, dim, 4, a), (c1 - along * sigma, c1), strict=True):
        samples = weight * basis.values(c)
        error = samples.std(axis=1) / np.sqrt(count)
        assert error.max() < 0.08
        np.testing.assert_array_less(abs(samples.mean(axis=1) - exact), 4.5 * error)


def test_elastic_hard_spheres_have_their_known_viscosity():
    basis = hermite_basis(3, 8)
    shear = np.flatnonzero((basis.indices % 2 == [1, 1, 0]).all(axis=1))
    (block,) = (b for b in collision_blocks(MODELS["hard_spheres"].rule(3), 3, 8) if b.rows[0] == shear[0])
    relaxation = (block.loss - block.gain)[:, block.first == 0]
    assert 0 < 1.016034 - 2 * np.linalg.inv(relaxation)[0, 0] < 5e-5  # the series rises to its limit
