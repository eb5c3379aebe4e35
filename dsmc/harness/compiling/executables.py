"""Machine code on the disk, under a digest of the very program that XLA was given.

JAX has such a cache, and it is left in charge if the user has given it a folder. It is not fit to be on
by default: it writes in place, trusts whatever it reads, and warns of every fault of the disk.
"""

import contextlib
import functools
import inspect
from typing import Any

import jax

from dsmc.harness.compiling import keys, store

_PARAMETERS = ["backend", "computation", "devices", "compile_options", "host_callbacks", "executable_devices"]


def install() -> None:
    """Step in between JAX and XLA, unless this version of JAX calls XLA in another way."""
    with contextlib.suppress(ImportError, AttributeError):
        from jax._src import compiler

        original = compiler.compile_or_get_cached
        signature = inspect.signature(original)

        @functools.wraps(original)
        def compile_or_load(*args: Any, **kwargs: Any) -> Any:
            given = signature.bind(*args, **kwargs).arguments
            return _executable(functools.partial(original, *args, **kwargs), *map(given.get, _PARAMETERS))

        if set(_PARAMETERS) <= set(signature.parameters):
            compiler.compile_or_get_cached = compile_or_load


def _executable(
    compile_now: Any, backend: Any, module: Any, devices: Any, options: Any, callbacks: Any, targets: Any
) -> Any:
    jax_keeps_it = jax.config.values["jax_compilation_cache_dir"] is not None
    if jax_keeps_it or callbacks or backend.platform != "cpu" or not store.folder():
        return compile_now()
    key = None
    with contextlib.suppress(Exception):
        from jax._src import cache_key

        key = keys.digest(cache_key.get(module, devices, options, backend), keys.machine())
        if code := store.read(key):
            return backend.deserialize_executable(code, targets, options)
    executable = compile_now()
    if key:
        with contextlib.suppress(Exception):
            store.write(key, backend.serialize_executable(executable))
    return executable
