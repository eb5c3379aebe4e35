"""Traced programs on the disk, so that a later process need not run a function's Python code.

To JAX a stored program is a single operation, a primitive. Its derivative, its transpose and its batched
form are programs too, each stored under a key made from its parent's. The function itself is traced only
when an entry is missing.
"""

import contextlib
import contextvars
import functools
import gc
import io
import pickle
import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_batching import custom_vmap
from jax.custom_derivatives import SymbolicZero
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from dsmc.harness.compiling import keys, store

being_traced = contextvars.ContextVar("being_traced", default=False)

_DEBUGGING = ("jax_disable_jit", "jax_debug_nans", "jax_debug_infs")  # these must see each operation
_Flat = Callable[..., tuple[Sequence[Any], Any]]
"""From arrays to a list of arrays, and a note on how to read that list."""


class _Type(NamedTuple):
    shape: tuple[int, ...]
    dtype: np.dtype
    weak_type: bool

    @classmethod
    def of(cls, aval: Any) -> "_Type":
        """Refuses all but plain arrays: random keys, symbolic sizes, and types that name a device axis."""
        varying = getattr(aval, "manual_axis_type", None)
        if not (
            type(aval) is jax.core.ShapedArray
            and all(type(size) is int for size in aval.shape)
            and (jnp.issubdtype(aval.dtype, np.number) or aval.dtype == bool)
            and not aval.sharding.mesh.explicit_axes
            and not (varying.varying if varying else getattr(aval, "vma", None))
        ):
            raise keys.UnkeyableError(f"an array of the type {aval}")
        return cls(aval.shape, aval.dtype, aval.weak_type)


class _Program:
    """A function of arrays of fixed types, and what is known of it."""

    def __init__(self, name: str, function: _Flat, recipe: Any, args: Sequence[Any], settings: Any) -> None:
        self.name, self._function, self.settings = name, function, settings
        self._inputs = [_Type.of(jax.typeof(arg)) for arg in args]
        self.key = keys.digest(recipe, [tuple(kind) for kind in self._inputs])
        self.outputs, self.note = self._stored("outputs", self._find_outputs)

    def __repr__(self) -> str:
        return self.name

    def derived(self, name: str, function: _Flat, recipe: Any, args: Sequence[Any]) -> tuple[Any, Any]:
        """`function(*args)`, for a transformation of this program that `name` and `recipe` define."""
        try:
            program = _Program(f"{name}_{self}", function, (self.key, name, recipe), args, self.settings)
        except keys.UnkeyableError:
            return function(*args)
        return _call.bind(*args, program=program), program.note

    def run(self, *args: Any) -> Sequence[Any]:
        """Call the function itself."""
        with self._as_first_called():
            return self._function(*args)[0]

    @functools.cached_property
    def code(self) -> bytes | None:
        """The program in StableHLO, XLA's input language, if that says all there is to it."""
        try:
            return self._stored("code", self._lower)
        except Exception:  # the function is then lowered as JAX would, which raises any real error again
            return None

    def _stored(self, part: str, make: Callable[[], Any]) -> Any:
        key = keys.digest(self.key, part)
        with contextlib.suppress(Exception):
            return _unpickled(store.read(key) or b"")
        value = make()
        with contextlib.suppress(Exception):
            if keys.code_is_unchanged() and _unpickled(pickled := _pickled(value)) == value:
                store.write(key, pickled)
        return value

    @functools.cached_property
    def _traced(self) -> tuple[Any, Any]:
        notes = []

        def flat(*args: Any) -> list[Any]:
            outputs, note = self._function(*args)
            notes.append(note)
            return list(outputs)

        flat.__name__ = self.name
        args = [jax.ShapeDtypeStruct(shape, dtype, weak_type=weak) for shape, dtype, weak in self._inputs]
        with self._as_first_called(), _on_one_device():
            return jax.jit(flat, keep_unused=True).trace(*args), notes[0]

    def _find_outputs(self) -> tuple[list[_Type], Any]:
        traced, note = self._traced
        if traced.jaxpr.effects or _reaches_outside(traced.jaxpr, set()):
            raise keys.UnkeyableError("the function does more than compute")
        return [_Type.of(aval) for aval in traced.jaxpr.out_avals], note

    def _lower(self) -> bytes:
        from jax.extend.mlir import passmanager

        # From version 0.12 on, JAX would turn large constants into arguments, which a later process lacks.
        whole = mlir.LoweringParameters(hoist_constants_as_args=False)
        with self._as_first_called(), _on_one_device():
            module = (
                self._traced[0].lower(lowering_platforms=("cpu",), _private_parameters=whole).compiler_ir()
            )
        with module.context:
            passmanager.PassManager.parse("builtin.module(strip-debuginfo)").run(module.operation)
        if re.search(r"custom_call @(?!lapack_)|sdy\.|mhlo\.sharding", module.operation.get_asm(False, 1)):
            raise keys.UnkeyableError("the program needs other devices or other code")
        module.operation.write_bytecode(code := io.BytesIO())
        return code.getvalue()

    @contextlib.contextmanager
    def _as_first_called(self) -> Iterator[None]:
        """Tracing may come long after the call, outside a `with` block that changed JAX's settings."""
        with contextlib.ExitStack() as stack:
            for name, value in keys.settings().items():
                setting: Any = jax.config._value_holders[name]
                if value != self.settings.get(name, value) and callable(setting):
                    stack.enter_context(setting(self.settings[name]))
            if gc.isenabled():  # tracing makes many objects and little garbage
                gc.disable()
                stack.callback(gc.enable)
            stack.callback(being_traced.reset, being_traced.set(True))
            yield


def _pickled(value: Any) -> bytes:
    class Pickler(pickle.Pickler):
        def persistent_id(self, value: Any) -> Any:
            return keys.sentinel_name(value)

    Pickler(file := io.BytesIO()).dump(value)
    return file.getvalue()


def _unpickled(content: bytes) -> Any:
    class Unpickler(pickle.Unpickler):
        def persistent_load(self, name: Any) -> Any:
            return self.find_class(*name)

    return Unpickler(io.BytesIO(content)).load()


def _on_one_device() -> Any:
    """Inside `shard_map` each device runs the same program as a lone device would."""
    return jax.sharding.use_abstract_mesh(jax.sharding.AbstractMesh((), ()))


def _reaches_outside(jaxpr: Any, seen: set[int]) -> bool:
    """Whether it calls the host or names devices."""
    seen.add(id(jaxpr))
    for equation in getattr(jaxpr, "jaxpr", jaxpr).eqns:
        if re.search("callback|shard", equation.primitive.name):
            return True
        for value in equation.params.values():
            for inner in value if isinstance(value, tuple) else (value,):
                if hasattr(inner, "eqns") and id(inner) not in seen and _reaches_outside(inner, seen):
                    return True
    return False


def call(function: Callable[..., Any], jitted: Callable[..., Any], args: Any, kwargs: Any) -> Any:
    """`function(*args, **kwargs)` while `jax.jit` traces it. The arguments that are not traced are static."""
    leaves, structure = jax.tree.flatten((args, kwargs))
    traced = [isinstance(leaf, jax.core.Tracer) for leaf in leaves]
    arrays, statics = _split(leaves, traced)

    def flat(*arrays: Any) -> tuple[Sequence[Any], Any]:
        args, kwargs = jax.tree.unflatten(structure, _merged(traced, arrays, statics))
        return jax.tree.flatten(jitted(*args, **kwargs))

    mesh, settings = jax.sharding.get_abstract_mesh(), keys.settings()
    if (
        store.folder()
        and jax.default_backend() == "cpu"
        and not any(settings.get(name) for name in _DEBUGGING)
        and not (mesh.auto_axes or mesh.explicit_axes)
    ):
        try:
            context = keys.source(), keys.machine(), repr(sorted(settings.items()))
            recipe = context, function, structure, traced, statics
            program = _Program(getattr(function, "__name__", "function"), flat, recipe, arrays, settings)
        except keys.UnkeyableError:
            pass
        else:
            return jax.tree.unflatten(program.note, _call.bind(*arrays, program=program))
    return jitted(*args, **kwargs)


def _split(values: Sequence[Any], chosen: Sequence[bool]) -> tuple[list[Any], list[Any]]:
    pairs = list(zip(values, chosen, strict=True))
    return [value for value, is_in in pairs if is_in], [value for value, is_in in pairs if not is_in]


def _merged(chosen: Sequence[bool], these: Sequence[Any], others: Sequence[Any]) -> list[Any]:
    """Undoes `_split`."""
    sources = iter(others), iter(these)
    return [next(sources[is_in]) for is_in in chosen]


def _jvp(args: Sequence[Any], tangents: Sequence[Any], *, program: _Program) -> tuple[Any, Any]:
    """The values come from the program itself, so that the tangents' is linear and can be reversed."""
    varied = [type(tangent) is not ad.Zero and tangent.dtype != jax.dtypes.float0 for tangent in tangents]

    def push(*both: Any) -> tuple[Sequence[Any], list[bool]]:
        moving, fixed = _split(both[: len(varied)], varied)
        moved = [False] * len(program.outputs)

        # As under `jit`, an output that does not move must be known not to: what follows may have no rule.
        def note_moved(outputs: Any, tangents: Any) -> Any:
            moved[:] = [type(t) is not SymbolicZero and t.dtype != jax.dtypes.float0 for t in tangents]
            return (), ()

        probe = jax.custom_jvp(lambda *outputs: ())
        probe.defjvp(note_moved, symbolic_zeros=True)

        def of_moving(*moving: Any) -> Sequence[Any]:
            probe(*(outputs := program.run(*_merged(varied, moving, fixed))))
            return _split(outputs, moved)[0]

        return jax.jvp(of_moving, moving, list(both[len(varied) :]))[1], moved

    outputs = _call.bind(*args, program=program)
    pushed, moved = program.derived("jvp", push, varied, [*args, *_split(tangents, varied)[0]])
    zeros = [ad.Zero(jax.typeof(output).to_tangent_aval()) for output in _split(outputs, moved)[1]]
    return outputs, _merged(moved, pushed, zeros)


def _transpose(cotangents: Sequence[Any], *args: Any, program: _Program) -> list[Any]:
    linear = [ad.is_undefined_primal(arg) for arg in args]
    present = [type(cotangent) is not ad.Zero for cotangent in cotangents]
    if not any(present):
        return [None] * len(args)
    unknown, known = _split(args, linear)
    shapes, count = [jax.ShapeDtypeStruct(arg.aval.shape, arg.aval.dtype) for arg in unknown], len(known)

    def pull(*both: Any) -> tuple[Sequence[Any], None]:
        def of_linear(*vector: Any) -> list[Any]:
            return _split(program.run(*_merged(linear, vector, both[:count])), present)[0]

        return jax.linear_transpose(of_linear, *shapes)(list(both[count:])), None

    given = [*known, *_split(cotangents, present)[0]]
    return _merged(linear, program.derived("transpose", pull, (linear, present), given)[0], [None] * count)


def _batch(args: Sequence[Any], axes: Sequence[int | None], *, program: _Program) -> tuple[Any, Any]:
    first = next(place for place, axis in enumerate(axes) if axis is not None)

    def batched(*args: Any) -> tuple[Sequence[Any], list[bool]]:
        mapped: list[bool] = []

        # As under `jit`, an output that all members share stays single.
        def note_mapped(_size: int, is_mapped: Sequence[bool], *_values: Any) -> Any:
            mapped[:] = is_mapped[1:]
            return (), ()

        probe = custom_vmap(lambda *values: ())
        probe.def_vmap(note_mapped)

        def of_member(*args: Any) -> tuple[list[Any], list[Any]]:
            probe(args[first], *(outputs := program.run(*args)))
            return _split(outputs, mapped)

        parts = jax.vmap(of_member, tuple(axes), (0, None))(*args)
        return _merged(mapped, *parts), mapped

    outputs, mapped = program.derived("vmap", batched, tuple(axes), args)
    return outputs, [0 if is_mapped else None for is_mapped in mapped]


def _lowering(context: Any, *args: Any, program: _Program) -> Any:
    from jax.extend.mlir import ir
    from jax.extend.mlir.dialects import func

    outer = context.module_context
    if tuple(outer.platforms) != ("cpu",) or outer.lowering_parameters.for_export or not program.code:
        return mlir.lower_fun(program.run, multiple_results=True)(context, *args)
    if b"lapack_" in program.code:
        _load_lapack()
    module = ir.Module.parse(program.code)
    main: Any = ir.SymbolTable(module.operation)["main"]
    results = main.type.results
    name = mlir.merge_mlir_modules(outer.module, f"stored_{program}", module, dst_symtab=outer.symbol_table)
    return func.CallOp(results, ir.FlatSymbolRefAttr.get(name), list(args)).results


@functools.cache
def _load_lapack() -> None:
    """JAX loads LAPACK when it lowers a call to it, and a stored program is past that stage."""
    with _on_one_device():
        jax.jit(jax.lax.linalg.cholesky).lower(jax.ShapeDtypeStruct((1, 1), np.float32))


def _output_types(*_: Any, program: _Program) -> list[Any]:
    return [jax.core.ShapedArray(shape, dtype, weak_type=weak) for shape, dtype, weak in program.outputs]


_call = Primitive("stored_program")
_call.multiple_results = True
_call.def_impl(lambda *args, program: program.run(*args))
_call.def_abstract_eval(_output_types)
mlir.register_lowering(_call, _lowering)
ad.primitive_jvps[_call] = _jvp
ad.primitive_transposes[_call] = _transpose
batching.primitive_batchers[_call] = _batch
