"""Machine code on the disk, under a digest of the very program that XLA was given.

JAX has such a cache, and it is left in charge if the user has given it a folder. It is not fit to be on
by default: it writes in place, trusts whatever it reads, and warns of every fault of the disk.
"""

import contextlib
import functools
import inspect
from collections.abc import Callable
from typing import Any

import jax

from dsmc.harness.compiling import keys, store
from dsmc.harness.compiling.options import options_for, with_options
from dsmc.harness.importing import idle_interpreter

_PARAMETERS = ["backend", "computation", "devices", "compile_options", "host_callbacks", "executable_devices"]
_unknown_options: set[str] = set()  # to this version of XLA


def install() -> None:
    """Step in between JAX and XLA, unless this version of JAX calls XLA in another way."""
    with contextlib.suppress(ImportError, AttributeError):
        from jax._src import compiler

        original = compiler.compile_or_get_cached
        signature = inspect.signature(original)

        @functools.wraps(original)
        @idle_interpreter()
        def compile_or_load(*args: Any, **kwargs: Any) -> Any:
            given = signature.bind(*args, **kwargs).arguments
            if given["backend"].platform != "cpu":
                return original(**given)
            extra = options_for(given["computation"])
            while extra := [option for option in extra if option[0] not in _unknown_options]:
                options = with_options(given["compile_options"], extra)
                try:
                    return _executable(original, given | {"compile_options": options})
                except jax.errors.JaxRuntimeError as error:
                    if not (refused := {name for name, _ in extra if name in str(error)}):
                        raise
                    _unknown_options.update(refused)
            return _executable(original, given)

        if set(_PARAMETERS) <= set(signature.parameters):
            compiler.compile_or_get_cached = compile_or_load


def _executable(compile_now: Callable[..., Any], given: dict[str, Any]) -> Any:
    if jax.config.values["jax_compilation_cache_dir"] is not None or not store.folder():
        return compile_now(**given)
    backend, module, devices, options, callbacks, targets = map(given.__getitem__, _PARAMETERS)
    key = None
    with contextlib.suppress(Exception):
        from jax._src import cache_key

        key = keys.digest(cache_key.get(module, devices, options, backend), keys.machine())
        if code := store.read(key):
            # Machine code knows a callback only by its place in this list, so today's are the ones called.
            return backend.deserialize_executable(code, targets, options, *[callbacks] * bool(callbacks))
    executable = compile_now(**given)
    if key:
        with contextlib.suppress(Exception):
            store.write(key, backend.serialize_executable(executable))
    return executable
