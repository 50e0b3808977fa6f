"""Running cases on local processes or on a Dask cluster, through one interface."""

import pickle
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

from ..support.errors import Cancelled, InputError, IscError
from ..support.processes import processes
from ..support.progress import Monitor
from ..support.threads import cores
from .case import Record, empty_record

CONNECT_SECONDS = 10
WORKER_DIED = "The process that ran this case died each time; it may have run out of memory."


@contextmanager
def _cluster(address: str) -> Iterator[Executor]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("A scheduler needs Dask: install this package with its 'cluster' extra.") from None
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"No Dask scheduler answers at {address} ({error}).") from None
    try:
        yield client.get_executor(pure=False)
    except Cancelled:
        raise
    except Exception:
        if _answers(client):
            raise
        raise IscError(
            f"The Dask scheduler at {address} has closed or cannot be reached. Finished cases are kept: start it "
            "again, and run the study again to go on."
        ) from None
    finally:
        client.close()


def _answers(client: Any) -> bool:
    try:
        return bool(client.status == "running" and client.sync(client.scheduler.identity, callback_timeout=2))
    except Exception:
        return False


@lru_cache(1)
def _unpacked(packed: bytes) -> Any:
    """Once in each worker, so that what is computed for the grid serves all its cases."""
    return pickle.loads(packed)


def _run_packed(packed: bytes, case: Mapping[str, Any]) -> Record:
    return _unpacked(packed)(case)


def run_all(
    run: Callable[[Mapping[str, Any]], Record],
    cases: dict[int, dict[str, Any]],
    keep: Callable[[int, Record], None],
    workers: int | None,
    scheduler: str | None,
    monitor: Monitor,
) -> None:
    """Hand each case's record to `keep` as soon as it is finished."""
    if not cases:
        return
    waiting = dict(cases)
    packed = pickle.dumps(run)

    def drain(executor: Executor, numbers: list[int]) -> None:
        futures = {executor.submit(_run_packed, packed, waiting[number]): number for number in numbers}
        while futures:
            monitor.check()
            for future in wait(futures, timeout=0.2, return_when=FIRST_COMPLETED).done:
                number = futures.pop(future)
                keep(number, _outcome(future, waiting[number]))
                del waiting[number]

    if scheduler:
        with _cluster(scheduler) as executor:
            drain(executor, list(waiting))
    while waiting:
        count = min(workers or cores(), len(waiting))
        try:
            with processes(count) as executor:
                drain(executor, list(waiting))
        except BrokenExecutor:
            # One of the cases in hand killed its process. Run each alone to tell which, if any.
            for number in list(waiting)[:count]:
                try:
                    with processes(1) as executor:
                        drain(executor, [number])
                except BrokenExecutor:
                    keep(number, empty_record(waiting.pop(number), WORKER_DIED))


def _outcome(future: Future[Record], case: Mapping[str, Any]) -> Record:
    try:
        return future.result()
    except BrokenExecutor:
        raise
    except Exception as error:
        if type(error).__name__ == "KilledWorker":
            return empty_record(case, WORKER_DIED)
        raise IscError(
            f"The workers could not run the study ({type(error).__name__}: {error}). Each needs this same version "
            "of the package. Finished cases are kept: run it again to go on."
        ) from None
