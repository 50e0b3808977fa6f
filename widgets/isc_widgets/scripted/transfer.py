"""Buttons that move files between the browser and the kernel."""

from collections.abc import Callable
from typing import Any

import traitlets

from isc_core.files import MAX_BYTES

from .base import Scripted


class _FileButton(Scripted):
    label = traitlets.Unicode().tag(sync=True)
    hint = traitlets.Unicode().tag(sync=True)


class Download(_FileButton):
    """`make` gives a name and content, or None if there is nothing to save."""

    _scripts = ("download.js",)

    def __init__(self, label: str, hint: str, make: Callable[[], tuple[str, bytes] | None]) -> None:
        super().__init__(label=label, hint=hint)
        self._make = make

    def _receive(self, *_: Any) -> None:
        name, content = self._make() or ("", b"")
        self.send({"name": name}, [content])


class Upload(_FileButton):
    """`take` receives each file's content by name; None stands for one that is too large."""

    _scripts = ("upload.js",)
    most_bytes = traitlets.Int(MAX_BYTES).tag(sync=True)

    def __init__(self, label: str, hint: str, take: Callable[[dict[str, bytes | None]], object]) -> None:
        super().__init__(label=label, hint=hint)
        self._take = take
        self._files: list[tuple[str, bytearray | None]] = []

    def _receive(self, message: dict[str, Any], buffers: list[memoryview]) -> None:
        if message["event"] == "file":
            self._files.append((str(message["name"]), None if message["tooLarge"] else bytearray()))
        elif message["event"] == "done":
            files, self._files = self._files, []
            if files:
                self._take({name: None if content is None else bytes(content) for name, content in files})
        elif self._files and (content := self._files[-1][1]) is not None:
            content += buffers[0]
            if len(content) > MAX_BYTES:
                self._files[-1] = (self._files[-1][0], None)
