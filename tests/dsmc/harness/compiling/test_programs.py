"""`compiled` against `jax.jit`. A function made anew stands for a new process: JAX does not know it."""

import collections
import functools
import re

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from dsmc.harness.compiling import compiled
from dsmc.harness.ensemble import Ensemble, batch_maximum, collect

pytestmark = pytest.mark.usefixtures("folder", "quick_compilation")

TRACES = collections.deque()
X, Y = np.array([0.3, 0.7, 1.1]), np.float64(1.5)
XS = np.stack([X, 2 * X])


class Pair(eqx.Module):
    value: jax.Array
    count: jax.Array
    label: str = eqx.field(static=True)


def example():
    def function(x, y, power=2):
        TRACES.append(1)
        total, _ = jax.lax.scan(lambda total, v: (jnp.sin(total) + v**power * y, None), 0.0 * y, x)
        return Pair(total * x, (x > 0.5).sum(), "pair"), y**2, jax.lax.stop_gradient(x)

    return function


def scalar(f):
    return lambda x, y: f(x, y)[0].value.sum() + f(x, y)[1]


def on_devices(f):
    ensemble = Ensemble.plan(2, batch_size=1)
    run = ensemble.map(lambda x: jax.value_and_grad(scalar(f))(x, Y))
    return [collect(run(ensemble.distribute(XS[members % 2]))) for members in ensemble.rounds()]


USES = {
    "call": lambda f: f(X, Y),
    "weak": lambda f: f(X.astype(np.float32), y=1.5),
    "jit": lambda f: jax.jit(lambda y: f(X, y + 1))(Y),
    "jvp": lambda f: jax.jvp(lambda y: f(X, y)[0].value, (Y,), (Y,)),
    "grad": lambda f: jax.value_and_grad(scalar(f), (0, 1))(X, Y),
    "hessian": lambda f: jax.jit(jax.hessian(scalar(f)))(X, Y),
    "grad of grad": lambda f: jax.jit(jax.grad(jax.grad(scalar(f), 1), 1))(X, Y),
    "vmap": lambda f: jax.vmap(f, (1, None), (0, None, 0))(XS.T, Y),
    "grad of vmap": lambda f: jax.jit(jax.grad(lambda y: jax.vmap(scalar(f), (0, None))(XS, y).sum()))(Y),
    "checkpoint": lambda f: jax.jit(jax.grad(jax.checkpoint(scalar(f))))(X, Y),
    "loop": lambda f: jax.grad(lambda y: jax.lax.fori_loop(0, 2, lambda _, x: f(x, y)[0].value, X)[0])(Y),
    "still output": lambda f: jax.grad(lambda x: x[0] * jnp.nextafter(f(x, Y)[2], 0)[1])(X),
    "devices": on_devices,
}


def assert_same(found, expected, rtol=0.0):
    assert jax.tree.structure(found) == jax.tree.structure(expected)
    for one, other in zip(jax.tree.leaves(found), jax.tree.leaves(expected), strict=True):
        assert jax.typeof(one) == jax.typeof(other)
        np.testing.assert_allclose(
            one, other, rtol=rtol * np.finfo(np.result_type(one.dtype, "f")).eps, atol=0
        )


@pytest.mark.parametrize("name", USES)
def test_it_agrees_with_jit_and_a_warm_call_neither_traces_nor_compiles(name, compilations):
    cold = USES[name](compiled(example()))
    assert TRACES and compilations
    TRACES.clear(), compilations.clear()
    assert_same(USES[name](compiled(example())), cold)
    assert not TRACES and not compilations
    assert_same(cold, USES[name](jax.jit(example())), rtol=50)


def test_custom_derivatives_inside_are_kept():
    def make():
        def function(x):
            steep = jax.custom_vjp(lambda x: x)
            steep.defvjp(lambda x: (x, None), lambda _, cotangent: (7 * cotangent,))
            return steep(x)

        return compiled(function)

    assert jax.grad(make())(Y) == jax.grad(make())(Y) == 7


def test_static_arguments_and_closures_are_told_apart():
    def make(shift):
        return compiled(lambda x, power: x**power + shift, static_argnames="power")

    for shift, power in [(1, 2), (1, 3), (2, 2), (np.array(3), 2), (np.array(4), 2), (1, 2)]:
        assert make(shift)(Y, power) == Y**power + shift
    assert make(1)(np.int32(2), 2).dtype == np.int32 != make(1.0)(np.int32(2), 2).dtype


def test_a_trace_from_before_a_name_was_replaced_is_not_kept(monkeypatch):
    def make():
        return compiled(lambda x: x * Y)

    stale = make()
    with monkeypatch.context() as patch:
        patch.setitem(globals(), "Y", np.float64(7))
        assert compiled(lambda x: stale(x))(1.0) == 7
    stale(1.0)  # JAX remembers the 7
    assert make()(1.0) == 1.5


def test_a_late_trace_has_the_settings_of_the_call():
    def make():
        return compiled(lambda x: x * jnp.ones(()).itemsize)

    def in_single(f, x):
        with jax.enable_x64(False):
            return f(x)

    x = np.float32(1)
    assert (make()(x), in_single(make(), x)) == (8, 4)
    assert jax.grad(jax.jit(functools.partial(in_single, make())))(x) == 4


def test_the_callback_of_this_process_is_the_one_called(compilations):
    def make(factor):
        return compiled(lambda x: jax.pure_callback(lambda x: factor * np.asarray(x), x, x))

    assert [float(make(factor)(Y)) for factor in (2, 3)] == [2 * Y, 3 * Y]
    assert len(compilations) == 1


def test_compiler_options_reach_xla_under_transformations_and_unknown_ones_are_dropped(compilations):
    def make(option):
        return compiled(lambda x: x * x, compiler_options={option: False})

    assert float(jax.grad(make("xla_llvm_enable_noalias_metadata"))(Y)) == 2 * Y
    assert float(jax.jit(lambda y: 1 + make("xla_llvm_enable_noalias_metadata")(y))(Y)) == 1 + Y**2
    assert compilations.count([("xla_llvm_enable_noalias_metadata", False)]) == 3
    assert float(make("xla_no_such_option")(Y)) == float(jax.jit(make("xla_no_such_option"))(Y)) == Y**2


def test_a_program_takes_those_options_of_its_parts_that_none_contradicts(compilations):
    names = [f"xla_llvm_enable_{kind}_metadata" for kind in ("noalias", "alias_scope", "invariant_load")]
    one = compiled(lambda x: x * x, compiler_options=dict.fromkeys(names, False))
    other = compiled(lambda x: x + 1, compiler_options={names[1]: False, names[2]: None})
    assert float(jax.jit(lambda y: other(one(y)))(Y)) == Y**2 + 1
    assert compilations == [sorted((name, False) for name in names[:2])]


@pytest.mark.parametrize("is_on", [True, False])
def test_an_option_that_is_no_flag_reaches_xla_beside_the_others(tmp_path, monkeypatch, is_on):
    extra = "xla_cpu_disable_slp_vectorizer"  # the tests' XLA_FLAGS hold the one that the packages use
    monkeypatch.setattr("dsmc.harness.compiling.options._EXTRA_OPTIONS", {extra})
    options = {extra: is_on or None, "xla_dump_to": str(tmp_path)}
    assert float(compiled(lambda x: x * x, compiler_options=options)(Y)) == Y**2
    (used,) = tmp_path.glob("*.debug_options")
    assert bool(re.search(rf'xla_backend_extra_options.*\s*key: "{extra}"', used.read_text())) == is_on


def test_a_function_may_use_the_axis_of_a_batch():
    found = jax.vmap(compiled(lambda x: batch_maximum(x)), axis_name="batch")(X)
    np.testing.assert_array_equal(found, [1.1] * 3)


def test_a_donated_argument_is_used_up():
    for _ in range(2):
        x = jax.device_put(X.copy()) + 0
        np.testing.assert_array_equal(compiled(lambda x: x + 1, donate_argnums=0)(x), X + 1)
        assert x.is_deleted()


def test_random_keys_and_eager_mode_go_through_jit():
    draw = compiled(lambda key: jax.random.bits(key))
    assert draw(jax.random.key(1)) == jax.random.bits(jax.random.key(1))
    with jax.disable_jit():
        assert compiled(lambda x: 1 if x > 0 else 2)(Y) == 1
