"""Internal: worker processes, for work that threads cannot share."""

import gc
import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future, wait
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from multiprocessing import Pipe
from threading import Lock, Thread
from typing import Any, TypeVar

from .progress import Monitor
from .threads import MOST_THREADS, cores

Item = TypeVar("Item")
Value = TypeVar("Value")

# A worker ends itself when it has been idle this long.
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


@contextmanager
def processes(count: int) -> Iterator[Executor]:
    """This thread's workers. An error kills them. Otherwise they stay for its next use, as they are slow to start."""
    # loky, unlike multiprocessing, needs no `if __name__` guard in the user's script.
    from loky import get_reusable_executor

    pool = get_reusable_executor(count, timeout=IDLE_SECONDS, initializer=_start_worker, initargs=_lifeline()[:1])
    try:
        yield pool
    except BaseException:
        pool.shutdown(kill_workers=True)
        raise


@cache
def _lifeline() -> tuple[Any, Any]:
    """A pipe that nothing is sent through. It closes when this process ends, even if it is killed."""
    return Pipe(duplex=False)


def _start_worker(lifeline: Any) -> None:
    def end_with_parent() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv()
        os._exit(1)

    Thread(target=end_with_parent, daemon=True).start()
    gc.freeze()  # or each collection walks through all the libraries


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
    helpers = min(cores(), MOST_THREADS, len(items)) - 1
    if helpers < 1 or _is_alone.get():
        return [here(item) for item in items]
    waiting, lock = deque(range(len(items))), Lock()
    values: dict[int, Value] = {}
    sent: dict[int, Future[Value]] = {}

    def feed(pool: Executor) -> None:
        with suppress(Exception):  # also the way out when nothing is waiting
            pool.submit(warm_up).result()
            while True:
                with lock:
                    index = waiting.popleft()
                    sent[index] = pool.submit(there, items[index])
                sent[index].result()

    with processes(helpers) as pool:
        for _ in range(helpers):
            Thread(target=feed, args=(pool,), daemon=True).start()
        while True:
            with lock:
                if not waiting:
                    break
                index = waiting.popleft()
            values[index] = here(items[index])
        while wait(sent.values(), timeout=0.1).not_done:
            monitor.check()
    values |= {index: future.result() for index, future in sent.items() if not future.exception()}
    return [values[index] if index in values else here(item) for index, item in enumerate(items)]
