"""Following a running study by its folder."""

import json
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from isc_core import Progress

PREVIEW_SECONDS = 1.0
# Showing a large study must not take most of its time.
WORK_FOR_EACH_PREVIEW = 5
FINISHING = "Comparing the cases"


class Follower:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._planned = 0
        self._finished = 0
        self._shown = 0  # of the finished cases
        self._next_preview = 0.0
        self._fraction = 0.0

    def counted(self, progress: Progress) -> Progress:
        """With one count of the cases, where each of the study's stages has its own."""
        manifest = self._folder / "study.json"
        if not self._planned and manifest.exists():
            self._planned = len(json.loads(manifest.read_bytes())["cases"])
        if not self._planned:
            return progress
        self._finished = sum(1 for _ in self._folder.glob("cases/[0-9]*.json"))
        # Each stage counts anew, and may be silent for long while its workers start. So the last one's cases show now.
        if progress.fraction <= self._fraction:
            self._next_preview = 0.0
        self._fraction = progress.fraction
        stage = f"{self._finished:,} of {self._planned:,} cases finished"
        return replace(progress, stage=stage if self._finished < self._planned else FINISHING)

    def now_and_then(self, preview: Callable[[], object]) -> None:
        """If there is more to show."""
        start = time.monotonic()
        if self._finished > self._shown and start >= self._next_preview:
            self._shown = self._finished
            preview()
            self._next_preview = start + max(PREVIEW_SECONDS, WORK_FOR_EACH_PREVIEW * (time.monotonic() - start))
