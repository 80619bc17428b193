"""How kernels are compiled and cached."""

import functools
import hashlib
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np
from numpy.typing import NDArray

from pymc_nhpg.kernels.compact import CompactCompiler

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Path8 = NDArray[np.int8]

_Function = TypeVar("_Function", bound=Callable[..., Any])


@functools.cache
def _checksum(module: str) -> str:
    """Return a checksum of a module's source, and of all the compiled code that it imports."""
    path = Path(__file__).parents[2].joinpath(*module.split(".")).with_suffix(".py")
    source = path.read_text(encoding="utf-8")
    imported = re.findall(r"^from (pymc_nhpg\.(?:kernels|families)\.\w+) import", source, re.M)
    return hashlib.sha256("".join([source, *map(_checksum, imported)]).encode()).hexdigest()[:8]


def compile_with(compiler: Callable[..., Any], function: Callable, *extra: str) -> Any:
    """Apply one of Numba's decorators; ``extra`` names more of its ``fastmath`` flags."""
    options = {"error_model": "numpy", "fastmath": {"contract", *extra}}
    if function.__closure__ or not function.__module__.startswith("pymc_nhpg."):
        return compiler(**options)(function)
    # Numba checks only a function's own file, so a caller would keep a stale copy of a kernel from
    # another file. Naming each cache entry after all its sources rules that out.
    function.__qualname__ = f"{function.__name__}_{_checksum(function.__module__)}"
    try:
        return compiler(cache=True, **options)(function)
    except RuntimeError:  # no folder can be written to
        return compiler(**options)(function)


_njit = functools.partial(numba.njit, no_cfunc_wrapper=True)
_compact = functools.partial(_njit, pipeline_class=CompactCompiler)


def kernel(function: _Function) -> _Function:
    """Compile a function to little code, keeping the meaning of NaN and infinity."""
    return compile_with(_compact, function)


def inner_kernel(function: _Function) -> _Function:
    """Compile a function that only kernels may call, which spares the code that reads arguments."""
    return compile_with(functools.partial(_compact, no_cpython_wrapper=True), function)


def inlined_kernel(function: _Function) -> _Function:
    """Compile an inner kernel into each of its callers, so that lanes stay in their registers."""
    inlined = functools.partial(_njit, no_cpython_wrapper=True, forceinline=True)
    return compile_with(inlined, function)


def vector_kernel(function: _Function) -> _Function:
    """Compile a function with long loops, which the compiler is to unroll and vectorise."""
    return compile_with(_njit, function)


def summing_kernel(function: _Function) -> _Function:
    """Compile a vector kernel whose sums may be reordered, which lets them vectorise too."""
    return compile_with(_njit, function, "reassoc", "nsz")
