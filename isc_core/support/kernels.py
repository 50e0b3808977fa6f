"""Internal: loops that Numba compiles once and keeps on disk."""

import hashlib
import inspect
import sys
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from numbers import Number
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

KERNELS: dict[str, list[Any]] = defaultdict(list)  # by the name of their module
_compiled_modules: set[str] = set()


def kernel(function: Function) -> Function:
    """A loop that Python calls, and that lets other threads run beside it. Its annotations are its exact types."""
    _compiled_modules.add(function.__module__)
    # Numba files a kernel under its name, and notices a change in its own module only. So the name holds the rest.
    inputs = f"{sys.version} {numba.__version__} {compiled_source(function.__module__)}"
    function.__qualname__ += "_" + hashlib.sha256(inputs.encode()).hexdigest()[:16]
    try:
        compiled = numba.njit(cache=True, nogil=True, error_model="numpy")(function)
    except RuntimeError:  # nowhere to keep it, so every run compiles, unless NUMBA_CACHE_DIR names a place
        compiled = numba.njit(nogil=True, error_model="numpy")(function)
    for file in _files(compiled):
        with suppress(OSError):
            if not file.read_bytes().endswith(b"."):  # a pickle that was cut short, on which Numba would fail
                file.unlink()
    KERNELS[function.__module__].append(compiled)
    return cast(Function, compiled)


def part(function: Function, is_inlined: bool = False) -> Function:
    """A function that kernels call. Called from Python, it runs as Python."""
    _compiled_modules.add(function.__module__)
    return cast(Function, register_jitable(error_model="numpy", forceinline=is_inlined)(function))


def inner(function: Function) -> Function:
    """A `part` of an innermost loop, which is inlined.

    Numba counts references to the arrays that it is given, which can double a loop's time. It leaves that out
    if the last use of each array is on every path through the function, and not in one branch.
    """
    return part(function, is_inlined=True)


def is_ready(compiled: Any) -> bool:
    """Whether calling this kernel will not have to wait for the compiler."""
    return bool(compiled.signatures) or {file.suffix for file in _files(compiled)} == {".nbi", ".nbc"}


def _files(compiled: Any) -> list[Path]:
    folder = compiled.stats.cache_path
    return list(Path(folder).glob(f"*.{compiled.__qualname__}-*.nb[ic]")) if folder else []


def compiled_source(name: str) -> str:
    """All that can end up in a module's kernels: its text, the constants and the compiled code that it imports."""
    module = sys.modules[name]
    values = vars(module).values()
    constants = [repr(value) for value in values if isinstance(value, Number | np.ndarray)]
    origins = {value.__name__ if inspect.ismodule(value) else getattr(value, "__module__", "") for value in values}
    imported = sorted(origins & _compiled_modules - {name})
    return "".join([inspect.getsource(module), *constants, *map(compiled_source, imported)])
