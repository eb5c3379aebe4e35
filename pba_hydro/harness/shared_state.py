"""What calls may share. A call that has changed any of it counts on finding it so after its solve."""

import contextlib
import functools
import itertools
import os
import pickle
import random
import sys
import types
import warnings
from collections.abc import Iterable
from typing import Any

import jax
import numpy as np

_MOST_PARTS = 1000  # of one container or array


def jax_settings() -> Any:
    return jax.config.values, jax.sharding.get_abstract_mesh()


def process_state() -> Any:
    pyplot = sys.modules.get("matplotlib.pyplot")
    generators = pickle.dumps(np.random.get_state(legacy=False)), random.getstate()
    folder = os.stat(".").st_ino  # noqa: PTH116
    figures = pyplot and pyplot.get_fignums()
    return generators, folder, figures, id(warnings.filters), sys.stdout, jax_settings()


def outline(value: Any, depth: int = 5) -> Any:
    """Something that differs once `value`, or an object that it holds, has been assigned to."""
    if isinstance(value, int | float | str):
        return repr(value)[:_MOST_PARTS]
    if isinstance(value, np.ndarray):
        return value.flat[:_MOST_PARTS].tobytes()
    parts = list(itertools.islice(_parts(value), _MOST_PARTS)) if depth else []
    return id(value), [outline(part, depth - 1) for part in parts]


def _parts(value: Any) -> Iterable[Any]:
    if isinstance(value, types.FunctionType):
        named = [value.__globals__.get(name) for name in value.__code__.co_names]
        with contextlib.suppress(ValueError):  # a variable of the closure has no value yet
            named += [cell.cell_contents for cell in value.__closure__ or ()]
        return named
    if isinstance(value, types.MethodType):
        return value.__func__, value.__self__
    if isinstance(value, functools.partial):
        return value.func, value.args, value.keywords
    if isinstance(value, dict):
        return value.values()
    if isinstance(value, list | tuple):
        return value
    return () if isinstance(value, types.ModuleType) else getattr(value, "__dict__", {}).values()
