"""Internal: loops that Numba compiles on their first use and keeps on disk."""

import hashlib
import importlib.util
import os
import re
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile

Function = TypeVar("Function", bound=Callable[..., Any])

COMPILING = "Compiling; this takes up to a minute, once"


def kernel(function: Function) -> Function:
    """Compile a loop once, keep it on disk if there is a place, and let other threads run beside it."""
    compiled: Any = numba.njit(nogil=True, error_model="numpy")(function)
    with suppress(RuntimeError, OSError):  # no place: each process compiles anew
        compiled._cache = _stored_somewhere(function)
    return cast(Function, compiled)


def is_ready(compiled: Any) -> bool:
    """Whether calling this kernel will not have to wait for the compiler."""
    return bool(compiled.signatures) or (isinstance(compiled._cache, _Cache) and compiled._cache.is_filled())


class _Cache(FunctionCache):
    """Numba's own misses a change to the kernels that a kernel calls, and fails on a damaged file."""

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._cache_file = IndexDataCacheFile(self.cache_path, self._impl.filename_base, _stamp(function.__module__))

    def is_filled(self) -> bool:
        with suppress(Exception):
            return bool(self._cache_file._load_index())
        return False

    def load_overload(self, *arguments: Any) -> Any:
        try:
            return super().load_overload(*arguments)
        except Exception:
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, *arguments: Any) -> None:
        with suppress(OSError):
            super().save_overload(*arguments)


def _stored_somewhere(function: Any) -> _Cache:
    """Beside the source or in the user's home, as Numba chooses; failing both, in a private temporary folder."""
    with suppress(RuntimeError):
        return _Cache(function)
    user = os.getuid() if hasattr(os, "getuid") else None
    folder = Path(tempfile.gettempdir(), f"isc-kernels-{user}")
    folder.mkdir(mode=0o700, exist_ok=True)
    # What lies there gets run, so nobody else may be able to write to it.
    if user is not None and (folder.lstat().st_uid != user or folder.lstat().st_mode & 0o077):
        raise PermissionError(folder)
    config: Any = numba.config
    usual, config.CACHE_DIR = config.CACHE_DIR, str(folder)
    try:
        return _Cache(function)
    finally:
        config.CACHE_DIR = usual


@cache
def _stamp(name: str) -> str:
    """A digest of a module with kernels, and of those that it imports. Empty for any other module."""
    module = sys.modules[name]
    source = Path(str(module.__file__)).read_text("utf-8")
    if not re.search("^@kernel", source, re.MULTILINE):
        return ""
    relative = re.findall(r"^from (\.+\w[\w.]*) import", source, re.MULTILINE)
    imported = (importlib.util.resolve_name(each, module.__package__) for each in relative)
    return hashlib.sha256("".join([source, *(_stamp(each) for each in imported)]).encode()).hexdigest()
