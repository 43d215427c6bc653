"""How inner loops are compiled. Import this lazily: Numba takes a third of a second to load."""

import hashlib
import inspect
import sys
from collections.abc import Callable, Iterator
from functools import cache
from types import CodeType, FunctionType, ModuleType
from typing import Any, TypeGuard, TypeVar

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.core.caching import FunctionCache
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys
from numba.core.targetconfig import ConfigStack
from numba.extending import intrinsic

Function = TypeVar("Function", bound=Callable[..., Any])

# Lets the compiler vectorise sums, but keeps NaN and infinity meaningful.
_REORDERED_SUMS = {"reassoc", "contract", "nsz", "arcp"}
_LIBRARIES = {"numba", "llvmlite", "numpy", "scipy", *sys.stdlib_module_names}


class _Cache(FunctionCache):  # type: ignore[misc]
    """Numba's cache on disk, which here loads a kernel without first loading the compiler.

    The compiler's tables, and the SciPy that they import, would be a quarter of a run's start.
    Cached code needs only the runtime, and a kernel that must be compiled still loads the rest.

    Numba drops a cached kernel only when its own file changes. This also drops it when anything
    that was compiled into it changes: this file, or a helper or a constant from any other.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        digest = hashlib.sha256(_source(sys.modules[__name__]))
        for part in _ingredients(function, set()):
            digest.update(part)
        self._cache_file._source_stamp = self._cache_file._source_stamp, digest.digest()

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        if not hasattr(self, "_load_overload"):  # a Numba whose cache works another way
            return super().load_overload(sig, target_context)
        rtsys.initialize(target_context)
        return self._load_overload(sig, target_context)


class _ByArithmetic(dict[Any, Any]):
    """Numba's store of its own routines, such as complex multiplication, with a copy for each mode.

    Numba keeps only the copy that it compiled first. A kernel's rounding would then depend on
    which others its process had compiled before it, and so differ from one install to the next.
    """

    def get(self, key: Any, default: Any = None) -> Any:
        return super().get((key, self._mode()), default)

    def __getitem__(self, key: Any) -> Any:
        return super().__getitem__((key, self._mode()))

    def __setitem__(self, key: Any, value: Any) -> None:
        super().__setitem__((key, self._mode()), value)

    @staticmethod
    def _mode() -> tuple[str, ...]:
        flags = ConfigStack.top_or_none()
        return tuple(sorted(flags.fastmath.flags)) if flags else ()


cpu_target.target_context.cached_internal_func = _ByArithmetic()


def _ingredients(thing: Any, seen: set[int]) -> Iterator[bytes]:
    """A value, or a function's source and all that it names outside itself, to any depth."""
    if isinstance(thing, ModuleType):  # what is used of it is found by name, below
        return
    thing = getattr(thing, "py_func", None) or getattr(thing, "_defn", thing)  # helper, intrinsic
    if isinstance(thing, np.ndarray):
        yield f"{thing.dtype}{thing.shape}".encode() + thing.tobytes()
    elif isinstance(thing, tuple | list | dict):
        for item in thing.items() if isinstance(thing, dict) else thing:
            yield from _ingredients(item, seen)
    elif isinstance(thing, int | float | complex | str | bytes | np.generic | numba.types.Type):
        yield repr(thing).encode()
    elif id(thing) not in seen and _is_ours(module := inspect.getmodule(thing)):
        seen.add(id(thing))
        yield _source(module)
        if isinstance(thing, FunctionType):
            cells = [cell.cell_contents for cell in thing.__closure__ or ()]
            named = _named(vars(module), sorted(set(_names(thing.__code__))), set())
            yield from _ingredients([*named, *cells, thing.__defaults__], seen)


def _names(code: CodeType) -> Iterator[str]:
    """The globals and attributes that a function, and those inside it, refer to."""
    yield from code.co_names
    for inner in code.co_consts:
        yield from _names(inner) if isinstance(inner, CodeType) else ()


def _named(namespace: dict[str, Any], names: list[str], entered: set[str]) -> Iterator[Any]:
    """What has these names in a namespace, or in a module of ours that is named there."""
    for thing in (namespace[name] for name in names if name in namespace):
        yield thing
        if isinstance(thing, ModuleType) and _is_ours(thing) and thing.__name__ not in entered:
            yield from _named(vars(thing), names, entered | {thing.__name__})


def _is_ours(module: ModuleType | None) -> TypeGuard[ModuleType]:
    return module is not None and module.__name__.partition(".")[0] not in _LIBRARIES


@cache
def _source(module: ModuleType) -> bytes:
    return hashlib.sha256(inspect.getsource(module).encode()).digest()


def kernel(
    signature: Any = None, *, exact: bool = False, short: bool = False, allocates: bool = True
) -> Callable[[Function], Function]:
    """Compile with Numba. `exact` keeps IEEE arithmetic in the written order.

    `short` is for loops of a few turns, whose sums are quicker left in order than vectorised.
    `allocates=False` is for a helper that only takes views: it spares their reference counts.

    With a signature it is called from Python, and cached on disk. Without one it is a helper of
    other kernels, and always inlined: otherwise the process that compiles would call a copy that
    was optimised apart, and round differently from every later one that loads the cache.
    """

    def decorate(function: Function) -> Function:
        options: dict[str, Any] = {
            "nogil": True,
            "error_model": "numpy",
            "fastmath": False if exact else _REORDERED_SUMS - ({"reassoc"} if short else set()),
            "_nrt": allocates,
        }
        if signature is None:
            inlined = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
            return numba.njit(**options, **inlined)(function)
        try:
            compiled = numba.njit(**options)(function)
            compiled._cache = _Cache(function)
            compiled.compile(signature)
            compiled.disable_compile()
            return compiled
        except (RuntimeError, OSError):  # nowhere to write the cache: compile on every start
            return numba.njit(signature, **options)(function)

    return decorate


def readable(dtype: Any, dimensions: int) -> Any:
    """The Numba type of a C-ordered argument that is only read, so may be read-only."""
    return numba.types.Array(dtype, dimensions, "C", readonly=True)


@intrinsic(prefer_literal=True)  # type: ignore[untyped-decorator]
def stack_matrix(_typing: Any, rows: Any, columns: Any) -> Any:
    """In a kernel, an empty complex matrix of constant shape that can be kept in registers.

    It lives on the stack, so it must not be returned.
    """
    kind = numba.complex128[:, ::1]

    def generate(context: Any, builder: Any, *_: Any) -> Any:
        height, width = rows.literal_value, columns.literal_value
        element = context.get_data_type(kind.dtype)
        size = context.get_abi_sizeof(element)
        room = cgutils.alloca_once(builder, ir.ArrayType(element, height * width))
        matrix = context.make_array(kind)(context, builder)
        context.populate_array(
            matrix,
            data=builder.bitcast(room, element.as_pointer()),
            shape=[cgutils.intp_t(height), cgutils.intp_t(width)],
            strides=[cgutils.intp_t(width * size), cgutils.intp_t(size)],
            itemsize=size,
            meminfo=None,
        )
        return matrix._getvalue()

    return kind(rows, columns), generate
