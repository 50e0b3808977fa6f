"""Internal: Numba compiles the kernels on their first use and keeps them on disk."""

from pathlib import Path
from typing import Any

from .search.cycle import run_cycle

COMPILING = "Compiling the search; this takes up to a minute, once"


def is_compiled() -> bool:
    dispatcher: Any = run_cycle
    return bool(dispatcher.signatures) or any(Path(dispatcher.stats.cache_path).glob("cycle.run_cycle-*.nbc"))


def compile_kernels() -> None:
    """Run each kernel once, so that no user's first request waits for it."""
    from . import load, split

    split(load("case1354pegase"), effort=0.01)
    split(load("case39"), 2, groups=[[30, 39], [31, 36]], max_share=1, effort=0.01)
