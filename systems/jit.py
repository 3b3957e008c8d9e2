"""How kernels are compiled: once for all models, cached on disk, and reaching a model's code through a pointer.

Python calls an `@entry`. Entries call `@kernel`s, which allocate nothing and so carry no reference counting. A
kernel takes its many arrays as one `borrow`ed named tuple, which is passed as a single pointer.
"""

import hashlib
import inspect
import os
import re
import sys
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np
from llvmlite import binding as llvm
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.imputils import impl_ret_borrowed
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    infer_getattr,
    intrinsic,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    overload_method,
    register_jitable,
    register_model,
)
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
F = TypeVar("F", bound=Callable[..., Any])
T = TypeVar("T")

ROOT = Path(__file__).parent.parent
OWN_IMPORT = re.compile(r"^from ((?:systems|maps|continuation)[.\w]*) import", re.MULTILINE)
# Numba's type hints leave out the options that are used here.
_njit: Any = numba.njit
_intrinsic: Any = intrinsic
_overload_method: Any = overload_method
OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}


@cache
def _cache_root() -> Path:
    home = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or os.path.expanduser("~/.cache")
    folder = Path(os.environ.get("MEDIANT_CACHE") or Path(home, "mediant"))
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        folder = Path(tempfile.mkdtemp(prefix="mediant-"))
        os.environ["MEDIANT_CACHE"] = str(folder)  # for child processes to share
    return folder


@cache
def _source(path: Path) -> tuple[bytes, list[Path]]:
    """A file's digest, and the project's files that it imports from."""
    text = path.read_text(encoding="utf-8")
    imported = (ROOT.joinpath(*name.split(".")).with_suffix(".py") for name in OWN_IMPORT.findall(text))
    return hashlib.sha256(text.encode()).digest(), [file for file in imported if file.exists()]


@cache
def _cache_folder(module: str) -> str:
    """Numba misses a change to a callee in another file, so the folder is named by every source that can matter."""
    files = [Path(str(sys.modules[module].__file__))]
    for file in files:
        files.extend(imported for imported in _source(file)[1] if imported not in files)
    digest = hashlib.sha256(b"".join([numba.__version__.encode(), *(_source(file)[0] for file in files)]))
    return str(_cache_root() / f"{module}-{digest.hexdigest()[:16]}")


class _Fragment(JITCodeLibrary):
    """Code that is only ever linked into an entry, and is linked, optimised and assembled there.

    Numba would do all three for each function anew, together with all that it calls, which takes four times as long.
    """

    def _optimize_functions(self, module: Any) -> None:
        pass

    def finalize(self) -> None:
        self._finalized = True


class _Entry(JITCodeLibrary):
    def finalize(self) -> None:
        """The linker takes only what has been asked for by then, so each fragment comes before all that it calls."""
        callees_first: dict[Any, None] = {}

        def gather(library: Any) -> None:
            for callee in library._linking_libraries if library is self or isinstance(library, _Fragment) else ():
                if callee not in callees_first:
                    gather(callee)
                    callees_first[callee] = None

        gather(self)
        self._linking_libraries = list(callees_first)[::-1]
        super().finalize()


class _FragmentCompiler(Compiler):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.state.library = _Fragment(self.state.targetctx.codegen(), "fragment")
        self.state.flags.no_compile = True

    def compile_extra(self, function: Any) -> Any:
        result = super().compile_extra(function)
        key = object().__sizeof__  # Numba files a compiled function under a built-in callable of its own.
        result.target_context.insert_user_function(key, result.fndesc, [result.library])
        return result._replace(entry_point=key)


ALLOCATING_FRAGMENT = {**OPTIONS, "_nrt": True, "pipeline_class": _FragmentCompiler}


class _ShortLoops(_Entry):
    """Code whose loops run over a few variables. Vectorising and unrolling them only makes it slower, to build too."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        tuning = llvm.create_pipeline_tuning_options(speed_level=2)
        tuning.loop_vectorization = tuning.loop_unrolling = tuning.loop_interleaving = tuning.slp_vectorization = False
        builder = llvm.create_pass_builder(self._codegen._tm, tuning)
        builder.getModulePassManager().run(self._final_module, builder)


class _EntryCompiler(Compiler):
    library_type = _Entry

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.state.library = self.library_type(self.state.targetctx.codegen(), "entry")
        self.state.library.enable_object_caching()


class _ShortLoopsCompiler(_EntryCompiler):
    library_type = _ShortLoops


def entry(function: F, compiler: type[Compiler] = _EntryCompiler) -> F:
    """Compile a function that Python may call. It may allocate, and it releases the interpreter lock."""
    config: Any = numba.config
    users_folder, config.CACHE_DIR = config.CACHE_DIR, _cache_folder(function.__module__)
    try:
        return _njit(function, cache=True, nogil=True, _nrt=True, pipeline_class=compiler, **OPTIONS)
    finally:
        config.CACHE_DIR = users_folder


def scalar_entry(function: F) -> F:
    """An entry whose loops are short."""
    return entry(function, _ShortLoopsCompiler)


class Direct:
    """Calls to an entry whose arguments all have the types and layouts of the first call's. Nothing checks that.

    Working out the type of a large named tuple takes Numba five times as long as passing it.
    """

    def __init__(self, compiled: Any) -> None:
        self._compiled, self.call = compiled, self._first_call

    def _first_call(self, *arguments: Any) -> Any:
        result = self._compiled(*arguments)
        if len(versions := list(self._compiled.overloads.values())) == 1:
            self.call = versions[0].entry_point
        return result


def kernel(function: F, inline: str = "never") -> F:
    """Compile a function that only compiled code can call, and that allocates nothing."""
    options = {**OPTIONS, "pipeline_class": _FragmentCompiler, "no_cpython_wrapper": True, "_nrt": False}
    compiled: Any = _njit(function, inline=inline, **options)
    # Numba would compile a function again for each different constant that it is called with.
    template = compiled.get_call_template
    compiled.get_call_template = lambda arguments, named: template(tuple(map(types.unliteral, arguments)), named)
    return compiled


def inlined(function: F) -> F:
    """A short kernel in an innermost loop, where a call would cost as much as its work."""
    return kernel(function, "always")


def either_way(function: F) -> F:
    """Leave a function to the interpreter when Python calls it, and compile it when compiled code does."""
    return register_jitable(**ALLOCATING_FRAGMENT)(function)


@_intrinsic
def call_native(_: Any, address: Any, data: Any, out: Any, arguments: Any) -> Any:
    """Call the C function `void f(double *out, const double *arguments, void *data)` at an integer address."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        arrays = [
            context.make_array(kind)(context, builder, value).data
            for kind, value in zip(signature.args[2:], values[2:], strict=True)
        ]
        prototype = ir.FunctionType(ir.VoidType(), [arrays[0].type, arrays[1].type, cgutils.voidptr_t])
        function = builder.inttoptr(values[0], prototype.as_pointer())
        builder.call(function, [*arrays, builder.inttoptr(values[1], cgutils.voidptr_t)])
        return context.get_dummy_value()

    return types.void(address, data, out, arguments), generate


class _Borrowed(types.Type):
    """A pointer to a named tuple on the stack of the entry that borrowed it."""

    def __init__(self, record: Any) -> None:
        self.record = record
        super().__init__(f"Borrowed({record.instance_class.__module__}.{record})")

    @property
    def mangling_args(self) -> tuple[str, tuple[()]]:
        return f"Borrowed{hashlib.sha256(self.name.encode()).hexdigest()[:12]}", ()

    def may_change(self, name: str) -> bool:
        return name in self.record.instance_class._field_defaults

    def field_type(self, name: str) -> Any:
        """Nested named tuples are borrowed too, so that reaching into one copies nothing."""
        kind = self.record[self.record.fields.index(name)]
        return _Borrowed(kind) if isinstance(kind, types.BaseNamedTuple) else kind


@register_model(_Borrowed)
class _BorrowedModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Borrowed) -> None:
        super().__init__(manager, kind, manager.lookup(kind.record).get_value_type().as_pointer())


@infer_getattr
class _BorrowedFields(AttributeTemplate):
    key = _Borrowed

    def generic_resolve(self, kind: _Borrowed, name: str) -> Any:  # type: ignore[override]
        return kind.field_type(name) if name in kind.record.fields else None


@lower_getattr_generic(_Borrowed)
def _get_field(context: Any, builder: Any, kind: _Borrowed, pointer: Any, name: str) -> Any:
    field = cgutils.gep_inbounds(builder, pointer, 0, kind.record.fields.index(name))
    if isinstance(kind.field_type(name), _Borrowed):
        return field
    value = builder.load(field)
    if not kind.may_change(name):  # Else it would be read again after every store to any array.
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return impl_ret_borrowed(context, builder, kind.field_type(name), value)


@lower_setattr_generic(_Borrowed)
def _set_field(context: Any, builder: Any, signature: Any, values: Any, name: str) -> None:
    kind, given = signature.args
    if not kind.may_change(name):
        raise TypeError(f"Only a field with a default can be assigned to, and {name} has none.")
    value = context.cast(builder, values[1], given, kind.field_type(name))
    builder.store(value, cgutils.gep_inbounds(builder, values[0], 0, kind.record.fields.index(name)))


@_intrinsic
def _borrow(_: Any, record: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        # Through an empty instruction, so that no load of a constant field is moved up above this store.
        pointer = cgutils.alloca_once_value(builder, values[0])
        return builder.asm(ir.FunctionType(pointer.type, [pointer.type]), "", "=r,0,~{memory}", [pointer], True)

    return _Borrowed(record)(record), generate


borrow: Callable[[T], T] = _borrow
"""In an entry, a pointer to a named tuple that the entry was given. Its fields that have defaults can be assigned to,
and keep their new values until the entry returns."""


@_intrinsic
def _changes(_: Any, borrowed: Any) -> Any:
    names = list(borrowed.record.instance_class._field_defaults)
    result = types.Tuple([borrowed.field_type(name) for name in names])

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        fields = [_get_field(context, builder, borrowed, values[0], name) for name in names]
        return context.make_tuple(builder, result, fields)

    return result(borrowed), generate


changes: Callable[[Any], tuple[Any, ...]] = _changes
"""The fields of a borrowed named tuple that can be assigned to, as they now stand, for an entry to return.

An entry returns only numbers, arrays and plain tuples. To make a named tuple or an enumeration Numba runs Python code,
and crashes if Ctrl-C arrives meanwhile.
"""


def changed(record: T, values: tuple[Any, ...]) -> T:
    """A named tuple with the `changes` that an entry returned."""
    fields: Any = record
    return fields._replace(**dict(zip(fields._field_defaults, values, strict=True)))


def compilable(protocol: type[T]) -> type[T]:
    """Let compiled code call a protocol's methods on any borrowed named tuple whose class has them."""
    for name, method in vars(protocol).items():
        if not name.startswith("_"):

            def find(self: _Borrowed, *arguments: Any, name: str = name, **named: Any) -> Any:
                return getattr(self.record.instance_class, name, None)

            find.__signature__ = inspect.signature(method)  # type: ignore[attr-defined]
            _overload_method(_Borrowed, name, strict=False, jit_options=ALLOCATING_FRAGMENT)(find)
    return protocol
