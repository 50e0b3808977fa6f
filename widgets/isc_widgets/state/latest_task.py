"""Work off the UI thread, where only the latest request counts."""

from collections.abc import Callable
from threading import Event, Lock, Thread


class LatestTask:
    """Runs one task at a time. A task is given an event that is set once it is no longer wanted."""

    def __init__(self) -> None:
        self._turn, self._unwanted, self._ended = Lock(), Event(), Event()
        self._ended.set()

    def submit(self, task: Callable[[Event], object]) -> None:
        def run() -> None:
            with self._turn:
                if not unwanted.is_set():
                    task(unwanted)
            ended.set()

        self.cancel()
        self._unwanted, self._ended = unwanted, ended = Event(), Event()
        Thread(target=run, name="isc-lane", daemon=True).start()

    def cancel(self) -> None:
        self._unwanted.set()

    def wait(self, seconds: float | None = None) -> bool:
        return self._ended.wait(seconds)
