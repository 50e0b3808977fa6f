"""The part of the model that runs work and tells its views of changes."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from threading import Event, RLock
from typing import Any

import traitlets

from isc_core import Cancelled, IscError, Progress, Settings

from .latest_task import LatestTask

# Each lane runs one job at a time. The first of them that is at work has the progress bar.
LANES = ("open", "scheme", "plan", "front", "study")
PROGRESS_SECONDS = 0.5
# Showing what has been found so far must not slow the work by more than a tenth.
PREVIEW_SECONDS, WORK_FOR_EACH_PREVIEW = 1.0, 10
# What the controls are called, and so the core's advice too.
LABELS = {
    "max_share": "Largest share W",
    "min_share": "Smallest share",
    "groups": "Coherent groups",
    "keep_closed": "Lines kept closed",
    "black_start": "Black-start buses",
    "strategies": "Strategies",
    "effort": "Refinement effort",
    "ac_effort": "Checking effort",
}

# What a job returns is called under the lock, unless the job is no longer wanted. So a stale result never lands.
Finish = Callable[[], object]


def in_words(error: Exception) -> str:
    if isinstance(error, IscError):
        return str(error)
    logging.getLogger("isc_widgets").error("Unexpected failure", exc_info=error)
    return f"Something went wrong in the workbench itself ({type(error).__name__}: {str(error)[:200]})."


class Activity(traitlets.HasTraits):
    error = traitlets.Unicode()
    notice = traitlets.Unicode()
    # Goes up once for each group of changes, so that a view draws once.
    revision = traitlets.Int()

    def __init__(self) -> None:
        super().__init__()
        self.lock = RLock()
        self.stages: dict[str, Progress] = {}  # of the lanes that are at work
        # Hears of a change before any view does, so that what is on show has always been kept.
        self.keeper: Callable[[], object] | None = None
        self._lanes = {name: LatestTask() for name in LANES}

    @property
    def progress(self) -> Progress | None:
        """What is being worked on, or None."""
        return next((self.stages[name] for name in LANES if name in self.stages), None)

    def wait(self, seconds: float | None = None) -> bool:
        """Block until all work has ended. False if some lane took longer than `seconds`."""
        while all(lane.wait(seconds) for lane in self._lanes.values()):
            with self.lock:
                if not self.stages:
                    return True
        return False

    def update(self, **changes: Any) -> None:
        """Set these attributes, and tell the views."""
        with self.lock:
            for name, value in changes.items():
                setattr(self, name, value)
            if self.keeper is not None:
                self.keeper()
            self.revision += 1

    @contextmanager
    def attempt(self) -> Iterator[None]:
        """Holds the lock, and shows any exception in `error`. In a widget's callback, it would appear nowhere."""
        with self.lock:
            labels = Settings.LABELS.set(LABELS)
            try:
                yield
            except Exception as error:
                if (words := in_words(error)) != self.error:
                    self.update(error=words)
            finally:
                Settings.LABELS.reset(labels)

    def start(self, lane: str, stage: str, work: Callable[["Job"], Finish]) -> None:
        """Do the `work` in the background, in place of any other in its lane."""

        def task(unwanted: Event) -> None:
            Settings.LABELS.set(LABELS)
            try:
                finish = work(Job(self, lane, unwanted))
            except Cancelled:
                return
            except Exception as failure:
                finish = partial(setattr, self, "error", in_words(failure))
            with self.attempt():
                if not unwanted.is_set():
                    del self.stages[lane]
                    finish()
                    self._carry_on()
                    self.update()

        with self.lock:
            self.stages[lane] = Progress(stage, 0)
            self._lanes[lane].submit(task)

    def _stop(self, *lanes: str) -> None:
        for lane in lanes:
            self._lanes[lane].cancel()
            self.stages.pop(lane, None)

    def _carry_on(self) -> None:
        """Called when a job is done or has failed, so that other work can follow."""


class Job:
    """One job's way back into the model."""

    def __init__(self, model: Activity, lane: str, unwanted: Event) -> None:
        self._model, self._lane, self._unwanted = model, lane, unwanted
        self._next_progress = time.monotonic() + PROGRESS_SECONDS
        self._next_preview = 0.0

    @contextmanager
    def still_wanted(self) -> Iterator[None]:
        """For a change to the model while the job runs."""
        with self._model.lock:
            if self._unwanted.is_set():
                raise Cancelled
            yield

    def watched(self, listener: Callable[[Progress], object] | None = None) -> dict[str, Any]:
        """The `progress` and `cancel` keywords. The `listener` hears every report."""

        def hear(progress: Progress) -> None:
            if listener:
                listener(progress)
            if time.monotonic() >= self._next_progress or progress.before_wait:
                with self.still_wanted():
                    self._model.stages[self._lane] = progress
                    self._model.update()
                self._next_progress = time.monotonic() + PROGRESS_SECONDS

        return {"progress": hear, "cancel": self._unwanted}

    def now_and_then(self, preview: Callable[[], object]) -> None:
        if (start := time.monotonic()) >= self._next_preview:
            preview()
            self._next_preview = start + max(PREVIEW_SECONDS, WORK_FOR_EACH_PREVIEW * (time.monotonic() - start))
