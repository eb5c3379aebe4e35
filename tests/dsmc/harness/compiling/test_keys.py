import collections
import functools
import os

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from dsmc.harness import ensemble, runtime
from dsmc.harness.compiling import keys
from dsmc.harness.compiling.keys import UnkeyableError, digest
from dsmc.harness.ensemble import batch_maximum


def test_values_that_could_behave_differently_have_different_keys():
    values = [1, 1.0, True, "1", b"1", np.float64(1), np.float32(1), np.ones(1), np.ones((1, 1)), 0.0, -0.0]
    values += [(1,), [1], {1}, {1: 1}, ((), 1), ((1,),), None, jnp.sin, jnp.cos, np.sin, np.cos, int, float]
    values += [jax.tree.structure(tree) for tree in ([0], (0,), {"a": 0}, {"b": 0}, [[0]], None)]
    values += [functools.partial(batch_maximum, 1), functools.partial(batch_maximum, 2), batch_maximum]
    values += [np.arange(5000), np.arange(5000) * (np.arange(5000) != 2500)]
    assert len({digest(value) for value in values}) == len(values)


@pytest.mark.parametrize(
    "value",
    [
        lambda x: x,
        functools.partial(batch_maximum, lambda: 0),
        jax.vmap(batch_maximum),
        jax.tree.structure(collections.namedtuple("Own", "a")(0)),
        object(),
        np.array([object()]),
        np.random.default_rng(0).random,
    ],
)
def test_what_is_a_users_or_hides_its_state_has_no_key(value):
    with pytest.raises(UnkeyableError):
        digest(value)


def test_a_replaced_constant_or_function_is_noticed(monkeypatch):
    monkeypatch.setattr(keys, "_bindings", {})
    before = digest(batch_maximum), digest(ensemble.realization_keys)
    monkeypatch.setattr(ensemble, "_BATCH", "other")
    assert digest(batch_maximum) != before[0]
    monkeypatch.setattr(ensemble, "as_key", runtime.usable_cores)  # which it calls through another
    assert digest(ensemble.realization_keys) != before[1]
    monkeypatch.setattr(ensemble, "as_key", lambda data: data)
    with pytest.raises(UnkeyableError):
        digest(ensemble.realization_keys)


def test_the_source_is_part_of_the_key_and_must_not_change_after_the_import(tmp_path, monkeypatch):
    def imported_with(text):
        (tmp_path / "table.json").write_text(text)
        monkeypatch.setattr(keys, "_FILES_AT_IMPORT", keys._files())
        return keys.source()

    home = keys._home
    monkeypatch.setattr(keys, "_home", lambda name: str(tmp_path) if name in keys.PACKAGES else home(name))
    monkeypatch.setattr(keys, "_source", keys._source.__wrapped__)
    assert imported_with("1") == imported_with("1") != imported_with("2")
    (tmp_path / "table.json").write_text("33")
    with pytest.raises(UnkeyableError):
        keys.source()


def test_another_machine_shares_no_code(monkeypatch, folder, compilations):
    changes = [
        lambda: None,
        lambda: monkeypatch.setattr(keys, "_processor", lambda: "without AVX"),
        lambda: monkeypatch.setattr(keys, "usable_cores", lambda: 1000),
        lambda: monkeypatch.setattr(jax, "__version__", "0.0.1"),
        lambda: monkeypatch.setenv("XLA_FLAGS", os.environ.get("XLA_FLAGS", "") + " --xla_cpu_max_isa=AVX"),
    ]
    for count, change in enumerate(changes, 1):
        change()
        for _ in range(2):
            jax.jit(lambda x: x)(1.0)
        assert len(compilations) == count
