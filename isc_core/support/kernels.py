"""Internal: loops that Numba compiles on their first use and keeps on disk."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

COMPILING = "Compiling the search; this takes up to a minute, once"


def kernel(function: Function) -> Function:
    """Compile a loop once, keep it on disk, and let other threads run beside it."""
    return cast(Function, numba.njit(cache=True, nogil=True, error_model="numpy")(function))


def is_ready(compiled: Any) -> bool:
    """Whether calling this kernel will not have to wait for the compiler."""
    stem = f"{compiled.__module__.rpartition('.')[2]}.{compiled.__name__}"
    return bool(compiled.signatures) or any(Path(compiled.stats.cache_path).glob(f"{stem}-*.nbc"))
