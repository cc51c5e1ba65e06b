"""numba kernels that are compiled before the control loop starts, whatever state the cache is in.

numba itself is imported only when the first kernel is needed, so reading an actor's declarations
stays quick.
"""

import inspect
import sys
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, Generic, ParamSpec, TypeVar, get_args

import numpy as np
from numpy.typing import NDArray

Floats = Annotated[NDArray[np.float64], "float64[::1]"]
Matrix = Annotated[NDArray[np.float64], "float64[:, ::1]"]
Matrices = Annotated[NDArray[np.float64], "float64[:, :, ::1]"]
Grid = Annotated[NDArray[np.float32], "float32[:, ::1]"]
Layers = Annotated[NDArray[np.float32], "float32[:, :, ::1]"]
Indices = Annotated[NDArray[np.int64], "int64[::1]"]

_SCALARS = {float: "float64", int: "int64", bool: "boolean"}
_OPTIONS = {"fastmath": {"reassoc", "contract"}, "error_model": "numpy"}
"""These let loops be vectorised. NaN and infinity keep their meaning; dividing by 0 gives them."""

_COMPILING = "grouser: compiling, which takes up to a minute or two the first time"

P = ParamSpec("P")
R = TypeVar("R")

_kernels: list["kernel[Any, Any]"] = []
_jitable: set[Callable[..., Any]] = set()
_unregistered: list[tuple[Callable[..., Any], dict[str, bool]]] = []


def jitable(function: Callable[P, R]) -> Callable[P, R]:
    """Decorates a plain function that kernels may call too."""
    _jitable.add(function)
    _unregistered.append((function, {}))
    return function


def lean(function: Callable[P, R]) -> Callable[P, R]:
    """As `jitable`, for one that makes and returns no array. It then counts no references to those
    that it is passed, which in a small function costs more than the work."""
    _jitable.add(function)
    _unregistered.append((function, {"_nrt": False}))
    return function


def _files_called(function: Callable[..., Any]) -> set[str]:
    names = function.__code__.co_names
    modules = (function.__globals__.get(name) for name in names)
    scopes = [function.__globals__, *(vars(each) for each in modules if inspect.ismodule(each))]
    named = (scope.get(name) for scope in scopes for name in names)
    called = [f for f in named if inspect.isfunction(f) and f in _jitable and f is not function]
    return {file for f in called for file in (f.__code__.co_filename, *_files_called(f))}


class kernel(Generic[P, R]):
    """Decorates an inner loop. Its annotations are its one signature, so no call can recompile it.

    Arguments are `float`, `int`, `bool`, or arrays annotated as those above are.
    """

    def __init__(self, function: Callable[P, R]) -> None:
        self.python = function
        self.__doc__ = function.__doc__
        self.compiled: Callable[P, R] | None = None
        self.fresh = False
        """Whether it had to be compiled, as no cache held it."""
        _kernels.append(self)

    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> R:
        return (self.compiled or self.compile())(*args, **kwargs)

    def compile(self) -> Callable[P, R]:
        import numba
        from numba.extending import register_jitable

        while _unregistered:
            function, options = _unregistered.pop()
            register_jitable(**_OPTIONS, **options)(function)
        # numba's cache watches only the kernel's own file, but is named after the function.
        sources = [Path(file).read_bytes() for file in sorted(_files_called(self.python))]
        self.python.__qualname__ = f"{self.python.__name__}_{zlib.crc32(b''.join(sources)):x}"
        hints = [p.annotation for p in inspect.signature(self.python).parameters.values()]
        signature = f"({', '.join(_SCALARS.get(h) or get_args(h)[1] for h in hints)},)"
        try:
            compiled = numba.njit(signature, cache=True, **_OPTIONS)(self.python)
        except Exception:  # a damaged cache fails in many ways; a real error comes again below
            with suppress(Exception):
                numba.njit(cache=True)(self.python).recompile()  # empties the cache's index
            compiled = numba.njit(signature, **_OPTIONS)(self.python)
        if compiled.stats.cache_misses and not any(each.fresh for each in _kernels):
            print(_COMPILING, file=sys.stderr, flush=True)
        self.compiled, self.fresh = compiled, bool(compiled.stats.cache_misses)
        return compiled  # type: ignore[no-any-return]


def warm_up(*modules: str) -> None:
    """Compiles or loads every kernel imported so far; or only those of these modules."""
    for each in _kernels:
        if each.compiled is None and (not modules or each.python.__module__ in modules):
            each.compile()
