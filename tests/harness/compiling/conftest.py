import jax
import pytest

from pba_hydro.harness.compiling import programs, store


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An empty cache."""
    monkeypatch.setenv(store.VARIABLE, str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def setting():
    """Changes a setting of JAX for this test."""
    before = dict(jax.config.values)
    yield jax.config.update
    for name, value in jax.config.values.items():
        if value != before.get(name, value):
            jax.config.update(name, before[name])


@pytest.fixture
def compilations(monkeypatch):
    """Gains an entry whenever one of our programs is compiled."""
    calls, build = [], programs.build
    monkeypatch.setattr(programs, "build", lambda *given: calls.append(given) or build(*given))
    return calls
