"""XLA's options for a function. They travel in its name, so that they survive `grad`, `vmap` and nesting."""

import collections
import contextlib
import copy
import os
import re
from collections.abc import Mapping
from typing import Any

from dsmc.harness.compiling import keys

Options = list[tuple[str, Any]]

_options_by_tag: dict[str, Options] = {}
# These are no flags of their own. They go into XLA's table of extra options, where to be named is to be on.
_EXTRA_OPTIONS = {"xla_cpu_disable_loop_unrolling", "xla_cpu_small_while_loop_byte_threshold"}
# The field numbers that lead from CompileOptionsProto to that table, xla_backend_extra_options.
_PATH_TO_EXTRA_OPTIONS = (3, 3, 500)


def tagged(name: str, options: Mapping[str, Any]) -> str:
    """A name for a function, under which XLA compiles it with `options`.

    `jax.jit` takes such options too, but a function that has them cannot be differentiated or nested.
    """
    tag = keys.digest(sorted(options.items()))[:6]
    _options_by_tag[tag] = sorted(options.items())
    return f"{name}_{tag}"


def options_for(module: Any) -> Options:
    """Those of the program's own tag, or else those of its tagged parts that none contradicts.

    `None` stands for XLA's default, and `XLA_FLAGS` wins.
    """
    for parts in ([module.operation], module.body.operations):
        names = " ".join(str(part.attributes["sym_name"]) for part in parts if "sym_name" in part.attributes)
        tags = _options_by_tag.keys() & re.findall(r'_([0-9a-f]{6})(?=[_"])', names)
        if tags:
            wishes = {option for tag in tags for option in _options_by_tag[tag]}
            counts, flags = collections.Counter(name for name, _ in wishes), os.environ.get("XLA_FLAGS", "")
            return sorted(
                (name, value)
                for name, value in wishes
                if counts[name] == 1 and value is not None and name not in flags
            )
    return []


def with_options(compile_options: Any, options: Options) -> Any:
    """A copy of JAX's `compile_options`. What they set already stays as it is."""
    merged = copy.deepcopy(compile_options)
    flags = [(name, value) for name, value in options if name not in _EXTRA_OPTIONS]
    merged.env_option_overrides = [*flags, *merged.env_option_overrides]
    for name, value in options:
        if name in _EXTRA_OPTIONS:
            with contextlib.suppress(AttributeError):
                merged = _with_extra_option(merged, name, str(value))
    return merged


def _with_extra_option(compile_options: Any, name: str, value: str) -> Any:
    """Python has no setter for the table, but a protocol buffer takes in whatever is appended to it."""
    message = _field(1, name.encode()) + _field(2, value.encode())
    for number in reversed(_PATH_TO_EXTRA_OPTIONS):
        message = _field(number, message)
    return compile_options.ParseFromString(compile_options.SerializeAsString() + message)


def _field(number: int, content: bytes) -> bytes:
    def varint(value: int) -> bytes:
        return bytes([value]) if value < 128 else bytes([value % 128 + 128]) + varint(value // 128)

    return varint(8 * number + 2) + varint(len(content)) + content
