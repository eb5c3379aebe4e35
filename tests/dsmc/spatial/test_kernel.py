"""The kernel on particles placed by hand. One size for each model keeps the compilations few."""

import itertools
import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dsmc.blocks import running_total, true_positions
from dsmc.compiler_options import FAST_TO_COMPILE
from dsmc.spatial.cells import cell_of, cells_along_axes, scale_down
from dsmc.spatial.moments import cell_sums
from dsmc.spatial.pairing import NOBODY, draw_seats, lay_out_groups, seated
from dsmc.spatial.refill import double_population
from dsmc.spatial.state import Parameters, Particles, initial_state, to_fixed_point
from dsmc.spatial.stepping import advance
from pba_hydro.harness.compiling import compiled

COUNT = 20_000
# The dimension, the axes of the box, and ⟨K⟩ of a Maxwellian at T = 1, worked out by hand.
GASES = {"maxwell": (2, 2, 4.0), "hard_spheres": (3, 3, 2.5), "vhp": (2, 1, 4 / 3)}
compiled_advance = compiled(advance, compiler_options=FAST_TO_COMPILE)
each_model = pytest.mark.parametrize("model", GASES)


def gas_at_rest(model, seed=0):
    """Positions in box lengths, and velocities of mean 0 and temperature 1."""
    dim, axes, _ = GASES[model]
    random = np.random.default_rng(seed)
    velocity = random.normal(size=(COUNT, dim))
    return random.random((COUNT, axes)), (velocity - velocity.mean(axis=0)) / velocity.std(axis=0)


def state_of(position, velocity, alive=COUNT, seed=0):
    particles = Particles(tuple(map(to_fixed_point, position.T)), velocity, np.arange(COUNT) < alive)
    return initial_state(jax.tree.map(jnp.asarray, particles), 1.0, np.array([seed, 1], np.uint32))


def run(model, state, time, p=0.0, length=10.0, steps=10_000, **options):
    parameters = Parameters(model, COUNT // 2, p, np.full(GASES[model][1], float(length)), **options)
    return jax.device_get(compiled_advance(state, parameters, np.float64(time), np.int32(steps)))


def assert_within_errors(values, expected, largest_error):
    values = np.asarray(values)
    assert abs(values.mean() - expected) < 4 * values.std(ddof=1) / math.sqrt(len(values)) < 4 * largest_error


@each_model
@pytest.mark.parametrize("occupancy", [2.0, 20.0, 200.0])
def test_elastic_rate_and_conservation_in_any_order(model, occupancy):
    _, axes, rate = GASES[model]
    length = (COUNT / occupancy) ** (1 / axes)
    for order in ("shuffled", "position", "speed"):
        collisions = 0
        for seed in range(3):
            position, velocity = gas_at_rest(model, seed)
            rank = {"shuffled": np.arange(COUNT), "position": position[:, 0], "speed": (velocity**2).sum(1)}
            stored = np.argsort(rank[order])
            state = state_of(position[stored], velocity[stored], seed=seed)
            end = run(model, state, 2 / rate, length=length, cell_size=1e-3, occupancy=occupancy)
            assert np.abs(end.particles.velocity.mean(axis=0)).max() < 1e-13
            assert (end.particles.velocity**2).mean() == pytest.approx(1, abs=1e-13)
            assert end.particles.alive.all() and end.tally.attempts > end.tally.collisions
            collisions += end.tally.collisions
        # Pairs that meet again make the count up to 1.3 times as noisy as Poisson's.
        assert abs(collisions - 3 * COUNT) < 4 * 1.3 * math.sqrt(3 * COUNT)


def test_neighbours_in_memory_meet_as_often_as_any_two():
    """Two particles in one group face each other if they claim the seats 0 and 2, or 1 and 3."""
    cells, draws = 50_000, 400
    cell, layout = (
        np.arange(2 * cells, dtype=np.int32) // 2,
        jax.jit(lay_out_groups)(np.full(cells, 2), cells),
    )

    def share_facing(key):
        taken = seated(draw_seats(cell, layout, cells, tuple(key)), tuple(key)) != NOBODY
        return (taken[:2] & taken[2:]).sum() / cells

    keys = np.random.default_rng(0).integers(2**32, size=(draws, 2), dtype=np.uint32)
    shares = np.asarray(jax.lax.map(share_facing, keys))
    assert_within_errors(shares, 1 / 4, 1.2e-4)
    assert shares.std() / math.sqrt(3 / 16 / cells) < 1 + 4 / math.sqrt(2 * draws)


@each_model
def test_the_rate_follows_the_local_density_and_temperature(model):
    """Two halves of a box too long to mix: one holds 3/4 of the particles, at 16 times the temperature."""
    position, velocity = gas_at_rest(model)
    hot = np.arange(COUNT) < 0.75 * COUNT
    position[:, 0] = position[:, 0] / 2 + hot / 2
    velocity *= np.where(hot, 2, 0.5)[:, np.newaxis]
    time = 0.5 / GASES[model][2]
    expected = COUNT / 2 * 0.5 * (0.75 * 1.5 * 2 + 0.25 * 0.5 * 0.5)
    # Cells and regions that straddle the two interfaces see a mixture, which costs up to their share.
    straddling = 0.5 / (COUNT / (2 if model == "hard_spheres" else 64)) ** (1 / GASES[model][1])
    end = run(model, state_of(position, velocity), time, length=1e4, occupancy=2.0)
    assert abs(end.tally.collisions - expected) < 4 * math.sqrt(expected) + straddling * expected


@pytest.mark.parametrize("refill", [True, False])
@pytest.mark.parametrize(("model", "xi_n", "xi_T"), [("maxwell", 2, 0), ("vhp", 2 / 3, 1 / 3)])
def test_a_thinning_gas_follows_the_closed_form(model, xi_n, xi_T, refill):
    p, tau = 0.5, math.log(20) / xi_n
    clock = p * (2 * xi_n + xi_T)
    ends = [
        run(
            model,
            state_of(*gas_at_rest(model, seed), seed=seed),
            math.expm1(clock * tau) / clock,
            p,
            refill=refill,
        )
        for seed in range(8)
    ]
    assert_within_errors([end.weight * end.survivors for end in ends], 1 / 20, 1e-3)
    temperatures = [end.particles.velocity[end.particles.alive].var(axis=0).mean() for end in ends]
    assert_within_errors(temperatures, math.exp(-xi_T * tau), 0.02)
    for end in ends:
        assert end.survivors == end.particles.alive.sum() and (end.survivors > COUNT / 2) == refill
        assert end.tally.missed < 1e-3 * end.tally.collisions
        # The step has grown with the time between collisions.
        assert end.steps < 300


def test_free_flight_wraps_around_the_box():
    position, velocity = gas_at_rest("hard_spheres")
    state = state_of(position, velocity)._replace(weight=jnp.zeros(()))
    end = run("hard_spheres", state, 25.0)
    expected = position + velocity * (25.0 - end.lag) / 10
    gap = np.stack(end.particles.position, axis=1) / 2.0**32 - expected
    assert np.abs(gap - np.round(gap)).max() < 1e-5 and end.tally.collisions == 0


def test_pausing_changes_nothing():
    state = state_of(*gas_at_rest("vhp"))
    whole = run("vhp", state, 3.0, p=0.5)
    while state.time < 3:
        state = run("vhp", state, 3.0, p=0.5, steps=7)
    jax.tree.map(np.testing.assert_array_equal, state, whole)


def test_pairs_above_the_bound_are_counted_and_shorten_the_step():
    position, velocity = gas_at_rest("vhp")
    velocity[:200] *= 8
    state = run("vhp", state_of(position, velocity), 1.0, time_step=10.0, steps=1)
    blind = state._replace(gauges=state.gauges._replace(rate_moments=np.zeros(2)))
    careless, careful = (run("vhp", start, 1.0, time_step=10.0) for start in (blind, state))
    assert careless.tally.exceeded > 1000 and careless.tally.missed > 0.1 * careless.tally.collisions
    assert careful.steps > 10 * careless.steps and careful.tally.missed < 0.01 * careful.tally.collisions


@each_model
@pytest.mark.parametrize("case", ["equal", "at rest", "one cell", "edges", 0, 1, 2])
@pytest.mark.parametrize("p", [0.0, 1.0])
def test_degenerate_starts_lose_no_particle(model, case, p):
    position, velocity = gas_at_rest(model)
    alive = case if isinstance(case, int) else COUNT
    if case in ("equal", "at rest"):
        velocity[:] = 0.3 * (case == "equal")
    elif case == "one cell":
        position[:] = 0.5
    elif case == "edges":
        position[:, 0] = np.resize([0.0, 1.0, -1e-20], COUNT)
    end = run(model, state_of(position, velocity, alive), 1.0, p, steps=12, refill=False)
    assert end.time > 0 and not any(np.isnan(leaf).any() for leaf in jax.tree.leaves(end))
    assert end.particles.alive.sum() == end.survivors == alive - 2 * p * end.tally.collisions
    assert (end.tally.collisions > 0) == (case in ("one cell", "edges")) or case == 2
    axes = position.shape[1]
    assert (
        jax.jit(cell_sums, static_argnums=2)(end, np.full(axes, 10.0), (3,) * axes)[0].sum() == end.survivors
    )


def test_a_refill_keeps_the_moments_of_every_cell():
    state = state_of(*gas_at_rest("vhp"))
    alive = np.random.default_rng(1).random(COUNT) < 0.45
    state = state._replace(particles=state.particles._replace(alive=alive), survivors=np.int32(alive.sum()))
    doubled = jax.jit(double_population)(state)
    before, after = (
        each.weight * jax.jit(cell_sums, static_argnums=2)(each, np.full(1, 10.0), (3,))
        for each in (state, doubled)
    )
    np.testing.assert_allclose(after, before, atol=1e-14)
    assert doubled.particles.alive.sum() == doubled.survivors == 2 * alive.sum()


def test_the_ends_of_the_box_fall_in_its_end_cells():
    position = to_fixed_point(np.array([0.0, 1.0, -1e-20, 0.5, 1 - 1e-9, -1e-9]))
    assert cell_of([position], jnp.array([7]), jnp.zeros(1, jnp.uint32)).tolist() == [0, 0, 0, 3, 6, 6]


@given(st.integers(0, 2**32 - 1), st.integers(0, 2**31 - 1))
def test_scaling_down_is_exact(fraction, count):
    assert scale_down(np.uint32(fraction), np.int32(count)) == fraction * count >> 32


def test_cells_never_outnumber_their_room():
    fit = jax.jit(cells_along_axes)
    for lengths, room in itertools.product(itertools.product([0.01, 3.0, 1e4], repeat=3), [1, 50, 10**6]):
        cells = np.asarray(fit(np.array(lengths), 0.2, room), float)
        wanted = np.maximum(np.round(np.array(lengths) / 0.2), 1)
        assert min(room, wanted.prod()) / 8 <= cells.prod() <= room and (cells <= wanted).all()


def test_a_running_total_is_a_cumulative_sum():
    values = np.random.default_rng(0).integers(9, size=50, dtype=np.int32)
    np.testing.assert_array_equal(running_total(values), values.cumsum())


@given(st.lists(st.booleans(), min_size=96, max_size=96))
def test_true_positions_finds_each_once(mask):
    positions, count = jax.jit(true_positions, static_argnums=1)(np.array(mask), 4)
    found = np.asarray(positions)[:-1]
    assert sorted(found[: int(count)]) == np.flatnonzero(mask).tolist() and (found[int(count) :] == 96).all()
