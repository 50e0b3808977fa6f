"""Progress reports, cancelling and time caps for long work."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from threading import Event
from typing import Any

from .errors import Cancelled


@dataclass(frozen=True)
class Progress:
    """What a `progress` callback receives, always on the thread that started the work.

    `stage` says in words what is being done, and `fraction` runs from 0 to 1. `plan` is a `Plan` when a
    better valid one was just found, and `front` is a tuple of them when `pareto` has a new front.
    `before_wait` is true if the next report may take long to come, as while compiling.

    >>> heard = []
    >>> _ = isc.split(isc.load("case9"), 2, progress=heard.append)
    >>> heard[-1].stage, heard[-1].fraction
    ('Done', 1.0)
    """

    stage: str
    fraction: float
    plan: Any = None
    front: tuple[Any, ...] | None = None
    before_wait: bool = False


OnProgress = Callable[[Progress], object]


@dataclass(frozen=True)
class Monitor:
    """Internal: one piece of work's callback, cancel event and deadline."""

    progress: OnProgress | None = None
    cancel: Event | None = None
    deadline: float = math.inf
    span: tuple[float, float] = (0.0, 1.0)

    def limited_to(self, seconds: float | None) -> Monitor:
        return self if seconds is None else replace(self, deadline=time.monotonic() + seconds)

    def part(self, start: float, end: float) -> Monitor:
        """A monitor whose 0 to 1 covers `start` to `end` of this one."""
        return replace(self, span=(self._overall(start), self._overall(end)))

    def silent(self) -> Monitor:
        return replace(self, progress=None)

    @property
    def cancelled(self) -> bool:
        return self.cancel is not None and self.cancel.is_set()

    @property
    def seconds_left(self) -> float:
        return self.deadline - time.monotonic()

    @property
    def out_of_time(self) -> bool:
        return self.seconds_left <= 0

    def check(self) -> None:
        if self.cancelled:
            raise Cancelled

    def report(self, stage: str, fraction: float, plan: Any = None, **more: Any) -> None:
        self.check()
        if self.progress is not None:
            self.progress(Progress(stage, self._overall(fraction), plan, **more))

    def _overall(self, fraction: float) -> float:
        return self.span[0] + (self.span[1] - self.span[0]) * min(fraction, 1.0)
