"""pypowsybl, on one thread that lives as long as the process.

Its Java runtime belongs to the thread that started it, and crashes the process once that thread has ended.
"""

import logging
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any, TypeVar

from ...support.errors import InputError

Found = TypeVar("Found")


@cache
def _thread(_process: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(1, "pypowsybl")


def _is_of_use(record: logging.LogRecord) -> bool:
    return "'opf' extra" not in str(record.msg)


def with_pypowsybl(work: Callable[[Any], Found]) -> Found:
    def run() -> Found:
        # Its import remarks on an optional part that we do not use.
        logging.getLogger("powsybl").addFilter(_is_of_use)
        try:
            import pypowsybl
        except ImportError:
            raise InputError(
                'this format is read through pypowsybl, which is an extra. In a clone, run: pip install ".[powsybl]" '
                "(elsewhere: pip install pypowsybl)."
            ) from None
        return work(pypowsybl)

    return _thread(os.getpid()).submit(run).result()
