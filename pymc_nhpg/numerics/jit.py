"""How kernels are compiled and cached."""

import functools
import hashlib
import re
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, TypeVar

import numba
import numpy as np
from numpy.typing import NDArray

from pymc_nhpg.numerics.interruptible_kernels import interruptible

try:
    from pymc_nhpg.numerics.size_pipeline import CompactCompiler
except Exception:  # it builds on Numba's inner classes, and only saves time
    CompactCompiler = None  # type: ignore[assignment, misc]

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Path8 = NDArray[np.int8]
# Kernels pass np.int64 for int, since each plain number would have Numba compile its callee again.
Int = int | np.int64
# With their number of axes, for the fields of a record that ``records`` packs.
Floats1 = Annotated[Floats, numba.float64[::1]]
Floats2 = Annotated[Floats, numba.float64[:, ::1]]
Floats3 = Annotated[Floats, numba.float64[:, :, ::1]]
Ints1 = Annotated[Ints, numba.int64[::1]]
Ints2 = Annotated[Ints, numba.int64[:, ::1]]
Ints3 = Annotated[Ints, numba.int64[:, :, ::1]]

_Function = TypeVar("_Function", bound=Callable[..., Any])
_ROOT = Path(__file__).parents[2]


@functools.cache
def _read(module: str) -> tuple[bytes, list[str]]:
    """Return a digest of a module's source, and what it imports from this package."""
    stem = _ROOT.joinpath(*module.split("."))
    path = stem / "__init__.py" if stem.is_dir() else stem.with_suffix(".py")
    if not path.is_file():  # a name within a module
        return b"", []
    source, imported = path.read_text(encoding="utf-8"), []
    for parent, names in re.findall(r"^ *from (pymc_nhpg\S*) import (\([^)]*|.*)", source, re.M):
        imported += [parent, *(f"{parent}.{name}" for name in re.findall(r"\w+", names))]
    return hashlib.sha256(source.encode()).digest(), imported


@functools.cache
def _checksum(module: str) -> str:
    """Return a checksum of all the source from which a module can take code or constants."""
    reached = [module]
    for name in reached:
        reached += [other for other in _read(name)[1] if other not in reached]
    return hashlib.sha256(b"".join(_read(name)[0] for name in reached)).hexdigest()[:8]


def _is_range(value: Any) -> bool:
    """Tell whether a closure holds only a size here, by which its cache entry can be named."""
    return type(value) is tuple and all(type(i) is int and i == n for n, i in enumerate(value))


def compile_with(compiler: Callable[..., Any], function: Callable, *extra: str) -> Any:
    """Apply one of Numba's decorators; ``extra`` names more of its ``fastmath`` flags."""
    options = {"error_model": "numpy", "fastmath": {"contract", *extra}}
    held = [cell.cell_contents for cell in function.__closure__ or ()]
    if not (function.__module__.startswith("pymc_nhpg.") and all(map(_is_range, held))):
        return compiler(**options)(function)
    # Numba checks only a function's own file, so a caller would keep a stale copy of a kernel or a
    # constant from another file. Naming each cache entry after all its sources rules that out.
    function.__qualname__ = f"{function.__name__}_{_checksum(function.__module__)}"
    function.__qualname__ += "".join(f"_{len(own)}" for own in held)
    try:
        return compiler(cache=True, **options)(function)
    except RuntimeError:  # no folder can be written to
        return compiler(**options)(function)


def _njit(function: Callable, *extra: str, **options: Any) -> Any:
    njit = functools.partial(numba.njit, no_cfunc_wrapper=True, **options)
    return interruptible(compile_with(njit, function, *extra))


def kernel(function: _Function) -> _Function:
    """Compile a function to little code, keeping the meaning of NaN and infinity."""
    return _njit(function, pipeline_class=CompactCompiler)


def inner_kernel(function: _Function) -> _Function:
    """Compile a function that only kernels may call, which spares the code that reads arguments."""
    return _njit(function, pipeline_class=CompactCompiler, no_cpython_wrapper=True)


def inlined_kernel(function: _Function) -> _Function:
    """Compile an inner kernel into each of its callers, so that lanes stay in their registers."""
    return _njit(function, no_cpython_wrapper=True, forceinline=True)


def vector_kernel(function: _Function) -> _Function:
    """Compile a function with long loops, which the compiler is to unroll and vectorise."""
    return _njit(function)


def summing_kernel(function: _Function) -> _Function:
    """Compile a vector kernel whose sums may be reordered, which lets them vectorise too."""
    return _njit(function, "reassoc", "nsz")
