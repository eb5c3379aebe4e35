"""The argument checks of both packages. Each returns its value in the form that the code expects.

Those that return arrays also take traced values, and a bad one then raises when the compiled code runs.
"""

import contextlib
import math
import numbers
import re
from collections.abc import Callable, Iterable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from pba_hydro.harness.arrays import is_plain, is_staging, is_traced, on_device
from pba_hydro.harness.concerns import warn_user


def require_no_unit(name: str, value: Any) -> None:
    """Refuse the quantities of unyt, astropy, pint and their like, whose units NumPy would drop."""
    if isinstance(value, list | tuple):
        for part in value:
            if not isinstance(part, int | float):
                require_no_unit(name, part)
        return
    held = getattr(value, "data", None) if hasattr(value, "dims") else value  # xarray wraps a quantity
    unit = getattr(held, "units", getattr(held, "unit", None))
    if not isinstance(unit, str | None) and str(unit) not in ("", "dimensionless"):  # text is a mere label
        raise ValueError(
            f"{name} must be given without units, got a quantity in {unit}. Convert it, and pass its bare "
            "value: pba_hydro.Units takes any one consistent system, and gives the scales for all else"
        )


def _numbers(name: str, value: Any) -> np.ndarray:
    """`value` in NumPy, which keeps an integer as large as 10**22 as an object."""
    require_no_unit(name, value)
    try:
        array: Any = np.ma.asarray(value)
    except jax.errors.TracerArrayConversionError:
        raise
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be a regular array, got rows of unequal length") from None
    if array.dtype == object and all(isinstance(entry, numbers.Real) for entry in array.data.flat):
        with contextlib.suppress(OverflowError):
            array = array.astype(float)
    if np.ma.is_masked(array):
        raise ValueError(f"{name} must have a value everywhere, but is masked{first_place(array.mask)}")
    return np.asarray(array)


def real_number(name: str, value: Any, expected: str, is_valid: Callable[[float], bool]) -> float:
    """`value` as a float, from any finite real scalar of Python, NumPy, JAX or xarray."""
    array = _numbers(name, value)
    if array.ndim or array.dtype.kind not in "iuf" or not (math.isfinite(array) and is_valid(float(array))):
        raise ValueError(f"{name} must be {expected}, got {value!r:.80}")
    return float(array)


def positive_number(name: str, value: Any) -> float:
    return real_number(name, value, "a positive finite number", lambda x: x > 0)


def whole_number(name: str, value: Any, minimum: float = -math.inf, maximum: float = math.inf) -> int:
    """`value` as an int, however it is spelled: 64, 64.0 or 1e6."""
    bounds = f" of at least {minimum}" if maximum == math.inf else f" from {minimum} to {maximum}"
    if type(value) is not int or not minimum <= value <= maximum:
        expected = "a whole number" + bounds * (minimum > -math.inf)
        real_number(name, value, expected, lambda x: x.is_integer() and minimum <= int(value) <= maximum)
    return int(value)


def dimension(dim: Any) -> int:
    return int(real_number("dim", dim, "2 or 3", lambda x: x in (2, 3)))


def random_seed(seed: Any) -> int:
    return whole_number("seed", seed, 0, 2**64 - 1)


def flag(name: str, value: Any) -> bool:
    """0 and 1 pass, since that is how results store flags."""
    if np.ndim(value) or value not in (True, False):
        raise ValueError(f"{name} must be True or False, got {value!r:.80}")
    return bool(value)


def spelled(name: str) -> str:
    """Text that names a choice, whatever its case and separators."""
    return re.sub(r"[\s_-]+", "_", name.strip().lower())


def choice(name: str, value: Any, choices: Iterable[str]) -> str:
    """One of `choices`, whatever the case and the separators of `value`."""
    if not isinstance(value, str) or spelled(value) not in choices:
        raise ValueError(f"{name} must be one of {', '.join(choices)}, got {value!r:.80}")
    return spelled(value)


def float_type(dtype: Any) -> str:
    name = None
    with contextlib.suppress(TypeError):
        name = np.dtype(dtype).name
    if name not in ("float32", "float64"):
        raise ValueError(f'dtype must be "float32" or "float64", got {dtype!r}')
    if jax.dtypes.canonicalize_dtype(name) != name:
        raise ValueError(
            f"dtype={name!r} needs 64-bit JAX: unset JAX_ENABLE_X64, and leave jax_enable_x64 on"
        )
    return name


def require_untraced(function: str, arguments: Any, remedy: str) -> None:
    if is_traced(arguments) or is_staging():
        raise TypeError(f"{function} cannot run under jax.jit, vmap or grad. {remedy}")


def real_array(name: str, value: Any, *, scalar: bool = False) -> Any:
    """`value` as a NumPy or JAX array of its own real type."""
    expected = "one real number" if scalar else "real numbers in a regular array"
    array: Any
    if isinstance(value, Array) or is_traced(value):
        require_no_unit(name, value)
        try:
            array = value if isinstance(value, Array) else jnp.asarray(value)
        except (TypeError, ValueError):
            raise ValueError(f"{name} must be {expected}, got a ragged {type(value).__name__}") from None
    else:
        array = _numbers(name, value)
    if array.dtype.kind not in ("iuf" if scalar else "biuf") and array.dtype != jnp.bfloat16:
        raise ValueError(f"{name} must be {expected}, got {array.dtype if array.ndim else repr(value)}")
    if scalar and array.ndim:
        raise ValueError(f"{name} must be {expected}, got shape {array.shape}; use jax.vmap for many")
    return array


def as_floats(name: str, value: Any, *, scalar: bool = False) -> Array:
    """`value` in JAX's default float type, so that lists, integers and float32 share compiled code."""
    array, real = real_array(name, value, scalar=scalar), jax.dtypes.canonicalize_dtype(float)
    if not is_plain(array):
        return jnp.asarray(array, real)
    if isinstance(array, Array) and array.dtype == real and not array.weak_type:
        return array
    return on_device(array)  # NumPy converts any byte order and width


def checked(
    name: str,
    value: Any,
    expected: str,
    is_valid: Callable[[Any], Any] = lambda _: True,
    *,
    scalar: bool = False,
) -> Array:
    """`as_floats(value)`, once it is finite and `is_valid`, which must work on NumPy and JAX arrays."""
    array = as_floats(name, value, scalar=scalar)
    message = f"{name} must be {expected}"
    # Under grad alone the values are known, and NumPy can check them without compiling.
    known: Any = jax.lax.stop_gradient(array) if is_traced(array) else array
    known = np.asarray(known) if is_plain(known) else array
    valid = (abs(known) < np.inf) & is_valid(known)
    try:
        if valid.all():
            return array
    except jax.errors.ConcretizationTypeError:
        return eqx.error_if(array, ~valid, message)
    if known is array:
        raise ValueError(message)
    # In full, since six digits can make a value that is just out of range look valid.
    raise ValueError(f"{message}, got {str(known[~valid][0]).removesuffix('.0')}{first_place(~valid)}")


def as_scalar(name: str, value: Any) -> Array:
    return checked(name, value, "finite", scalar=True)


def as_times(tau: Any) -> Array:
    times = as_floats("tau", tau)
    if times.ndim != 1 or times.size == 0:
        raise ValueError(
            f"tau must list the output times, beginning with that of the start, as in [0, 10, 20]; "
            f"got shape {times.shape}"
        )
    times = checked("tau", times, "finite and not negative", lambda t: t >= 0)
    before = np.arange(len(times)) - 1
    return checked("tau", times, "sorted, strictly increasing", lambda t: (t > t[before]) | (before < 0))


def warn_of_single_time(times: Any) -> None:
    """A run begins at its first output time, so one that has no other was most likely meant to end there."""
    if len(times) == 1 and is_plain(times) and (only := np.asarray(times)[0]) > 0:
        warn_user(
            f"tau has a single time, so the run starts at tau = {only:g} and gives back its start, without a "
            f"step. To run from 0 until then, give tau = [0, {only:g}]."
        )


def first_place(mask: Any) -> str:
    index = tuple(map(int, np.unravel_index(mask.argmax(), mask.shape)))
    return f" at index {index}" if index else ""
