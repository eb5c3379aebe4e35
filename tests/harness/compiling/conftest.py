import jax
import pytest
from jax._src import compiler
from jax.experimental.compilation_cache import compilation_cache

from pba_hydro.harness.compiling import keys, store


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An empty cache, which takes the functions of these tests for the package's own."""
    monkeypatch.setenv(store.VARIABLE, str(tmp_path / "cache"))
    monkeypatch.setattr(keys, "_bindings", {})  # other tests have replaced names
    is_ours = keys._is_ours
    monkeypatch.setattr(keys, "_is_ours", lambda module: "test_" in module or is_ours(module))
    of_jax = jax.config.values["jax_compilation_cache_dir"]
    jax.config.update("jax_compilation_cache_dir", None)
    compilation_cache.reset_cache()
    yield tmp_path / "cache"
    jax.config.update("jax_compilation_cache_dir", of_jax)
    compilation_cache.reset_cache()


@pytest.fixture
def compilations(monkeypatch):
    """Gains the compiler's options whenever XLA compiles."""
    calls, original = [], compiler.backend_compile_and_load

    def counted(backend, module, devices, options, *others):
        executable = original(backend, module, devices, options, *others)
        calls.append(options.env_option_overrides)
        return executable

    monkeypatch.setattr(compiler, "backend_compile_and_load", counted)
    return calls
