"""Internal: helper processes, for work that threads cannot share."""

import atexit
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, wait
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from threading import Lock, Thread
from typing import Any, TypeVar

from .progress import Monitor
from .threads import MOST_THREADS, cores

Item = TypeVar("Item")
Value = TypeVar("Value")

# A helper ends itself when it has been idle this long.
IDLE_SECONDS = 30

_is_alone: ContextVar[bool] = ContextVar("alone", default=False)


@contextmanager
def without_helpers() -> Iterator[None]:
    """For work that already runs on every core."""
    token = _is_alone.set(True)
    try:
        yield
    finally:
        _is_alone.reset(token)


@cache
def _helpers() -> Any:
    # loky, unlike multiprocessing, needs no `if __name__` guard in the user's script.
    from loky import ProcessPoolExecutor

    return ProcessPoolExecutor(min(cores(), MOST_THREADS) - 1, timeout=IDLE_SECONDS)


# Or loky may print a traceback, when it is collected after the modules that it needs.
atexit.register(_helpers.cache_clear)


def share_out(
    here: Callable[[Item], Value],
    there: Callable[[Item], Value],
    warm_up: Callable[[], object],
    items: Sequence[Item],
    monitor: Monitor,
) -> list[Value]:
    """Each item's value, by this thread or by a helper process.

    A helper takes seconds to start, so it gets work only once it is ready. What it fails at is done here.
    """
    waiting, lock = deque(range(len(items))), Lock()
    sent: dict[int, Future[Value]] = {}

    def take() -> int | None:
        return waiting.popleft() if waiting else None

    def feed(pool: Any) -> None:
        with suppress(Exception):
            pool.submit(warm_up).result()
            while True:
                with lock:
                    if (index := take()) is None:
                        return
                    sent[index] = Future()
                try:
                    sent[index].set_result(pool.submit(there, items[index]).result())
                except BaseException as error:
                    sent[index].set_exception(error)
                    raise
        _helpers.cache_clear()

    if not _is_alone.get():
        for _ in range(min(cores(), MOST_THREADS, len(items)) - 1):
            with suppress(Exception):
                Thread(target=feed, args=(_helpers(),), daemon=True).start()
    values: dict[int, Value] = {}
    try:
        while True:
            with lock:
                if (index := take()) is None:
                    break
            values[index] = here(items[index])
        while wait(sent.values(), timeout=0.1).not_done:
            monitor.check()
    except BaseException:
        with lock:
            waiting.clear()
        if not all(future.done() for future in sent.values()):
            _helpers().shutdown(wait=False, kill_workers=True)
            _helpers.cache_clear()
        raise
    for index, future in sent.items():
        values[index] = here(items[index]) if future.exception() else future.result()
    return [values[index] for index in range(len(items))]
