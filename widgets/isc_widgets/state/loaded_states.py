"""The operating states on the page, with the files that they came from."""

from __future__ import annotations

import base64
import io
import zipfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import isc_core as isc
from isc_core import Grid, States

from ..words.tables import listing
from .stored_files import File, stored_files

LARGEST_REMEMBERED = 1_500_000  # bytes of a zip that the browser's tab has room for
LARGEST_PACKED = 20 * LARGEST_REMEMBERED  # of files that might shrink to that
# States times buses. Beyond it, only the plans that are asked for are scored.
QUICKLY_SCORED = 200_000


@dataclass(frozen=True, eq=False)
class LoadedStates:
    states: States
    files: Sequence[File] = ()

    @classmethod
    def read(
        cls, grid: Grid, files: Sequence[File], watched: Mapping[str, Any], earlier: Sequence[File] = ()
    ) -> LoadedStates:
        """A table of generation replaces an `earlier` one, and joins one of load; and the other way round."""
        everything = [*files, *earlier]
        with stored_files(everything) as paths:
            sides = [isc.files.sides(path, grid) if earlier and isc.files.is_table(path) else set() for path in paths]
            given = set().union(*sides[: len(files)])
            used = [i for i, own in enumerate(sides) if i < len(files) or (given and own and not given & own)]
            return cls(isc.load_states(grid, [paths[i] for i in used], **watched), [everything[i] for i in used])

    @classmethod
    def unpacked(cls, grid: Grid, packed: str, watched: Mapping[str, Any]) -> LoadedStates:
        with zipfile.ZipFile(io.BytesIO(base64.b64decode(packed))) as archive:
            files = [
                (each.filename.partition("/")[2], archive.read(each) if each.file_size <= LARGEST_PACKED else None)
                for each in archive.infolist()
            ]
        return cls.read(grid, files, watched)

    @cached_property
    def packed(self) -> str:
        """The files as a zip in base 64, or empty if they cannot outlive a reload."""
        if not 0 < sum(len(content or b"") for _, content in self.files) <= LARGEST_PACKED:
            return ""
        written = io.BytesIO()
        with zipfile.ZipFile(written, "w", zipfile.ZIP_DEFLATED) as archive:
            for index, (name, content) in enumerate(self.files):
                archive.writestr(f"{index}/{name}", content or b"")
        return base64.b64encode(written.getvalue()).decode() if written.tell() <= LARGEST_REMEMBERED else ""

    @property
    def source(self) -> str:
        return listing((name for name, _ in self.files), 3)

    @property
    def are_many(self) -> bool:
        return len(self.states) * len(self.states.grid.buses) > QUICKLY_SCORED
