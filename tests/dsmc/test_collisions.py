import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import stats

from dsmc import random
from dsmc.models import MODELS
from dsmc.uniform.sweeps import ROWS, Rule, collide, make_draws, step_chunk

GASES = [(model, dim) for model in MODELS for dim in (2, 3)]
SAMPLES = 200_000
STREAM = (np.uint32(2005), np.uint32(72))

pair_velocities = arrays(float, (2, 3, 4), elements=st.floats(-1e3, 1e3, width=32))
pair_uniforms = arrays(float, (3, 4), elements=st.floats(0, 1, exclude_max=True))


@pytest.mark.parametrize(("model", "dim"), GASES)
@given(velocities=pair_velocities, uniforms=pair_uniforms, p=st.sampled_from([0.0, 0.4, 1.0]))
def test_a_pair_vanishes_whole_or_keeps_its_energy(model, dim, velocities, uniforms, p):
    first, second = velocities[:, :dim]
    direction = MODELS[model].scattering.draw(uniforms[1:dim])
    change = np.array(collide(model, first, second, Rule(p, 10.0), uniforms[0], direction)[0])
    vanished = np.isnan(change).any(axis=0)
    assert np.isnan(change[:, vanished]).all()
    assert p > 0 or not vanished.any()
    assert p < 1 or not change[:, ~vanished].any()
    before = (first**2 + second**2).sum(axis=0)
    after = ((first - change) ** 2 + (second + change) ** 2).sum(axis=0)
    np.testing.assert_allclose(after[~vanished], before[~vanished], rtol=1e-12)


@pytest.mark.parametrize(("model", "dim"), GASES)
def test_sigma_follows_its_law(model, dim):
    rng = np.random.default_rng(0)
    g = np.array([0.6, -0.8] if dim == 2 else [2 / 7, 3 / 7, -6 / 7])
    scattering = MODELS[model].scattering
    direction = scattering.draw(rng.random((dim - 1, SAMPLES)))
    change = np.array(scattering.change([np.full(SAMPLES, x) for x in g], direction))
    # g·change is cos² between g and σ: a beta variable, whose first index the weight |g·σ| raises by ½.
    law = stats.beta(1 if model == "hard_spheres" else 0.5, (dim - 1) / 2)
    assert stats.kstest(g @ change, law.cdf).pvalue > 1e-3
    assert scattering.cosine_moments(dim) == pytest.approx((law.moment(1), law.moment(2)))
    sideways = change - np.outer(g, g @ change)
    assert (np.abs(sideways.mean(axis=1)) < 4 * sideways.std(axis=1) / math.sqrt(SAMPLES)).all()


@pytest.mark.parametrize(("model", "dim"), GASES)
def test_the_mean_rate_in_a_maxwellian_gas(model, dim):
    temperature = 0.3
    g = np.random.default_rng(1).normal(0, math.sqrt(2 * temperature), (dim, SAMPLES))
    rates = np.asarray(MODELS[model].rate(dim, (g**2).sum(axis=0), temperature))
    xi_n = {"maxwell": (dim + 2) / 2, "hard_spheres": (dim + 2) / 4, "vhp": 2 * dim / (dim + 4)}[model]
    error = rates.std() / math.sqrt(SAMPLES)
    assert rates.mean() == pytest.approx(2 * xi_n * math.sqrt(temperature), abs=4 * error + 1e-12)
    assert MODELS[model].mean_rate(dim) == pytest.approx(2 * xi_n)


def test_streams_are_normal_and_independent():
    index = jnp.arange(SAMPLES)
    normals = np.concatenate([random.normal_pair(random.substream(STREAM, n), index) for n in range(2)])
    assert stats.kstest(normals.ravel(), "norm").pvalue > 1e-3
    lagged = np.concatenate([normals, np.roll(normals, 1, axis=1)])
    assert np.abs(np.corrcoef(lagged) - np.eye(8)).max() < 4 / math.sqrt(SAMPLES)


def test_a_long_step_mixes_its_sweeps_as_the_fourth_order_scheme_does():
    """At p = 1 Maxwell particles obey dn/dt = −4n², which the published recurrence integrates here."""
    chance, size, chunks = 0.5, 2000, 400

    def euler(n, sweeps):
        for _ in range(sweeps):
            n -= chance * n**2
        return n

    middle = euler(1.0, 5)
    expected = 1 / 25 + 9 / 25 * middle + 3 / 5 * euler(3 / 5 + 2 / 5 * middle, 5)

    def survivors(number):
        stream = random.substream(STREAM, number)
        draws = make_draws("maxwell", 2, 2 * size, random.substream(stream, 0), float)
        chunk, rule = [jnp.zeros(2 * ROWS * size)] * 2, Rule(1.0, 4 / chance)
        chunk, _ = step_chunk("maxwell", chunk, jnp.int32(size), rule, draws, random.substream(stream, 1))
        return (~jnp.isnan(chunk[0])).mean()

    found = np.asarray(jax.lax.map(survivors, jnp.arange(chunks)))
    error = found.std() / math.sqrt(chunks)
    assert abs(found.mean() - expected) < 4 * error
    assert abs(euler(1.0, 6) - expected) > 50 * error
