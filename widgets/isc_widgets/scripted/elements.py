"""Small widgets with their own script, where ipywidgets has none that will do."""

from collections.abc import Callable
from typing import Any

import traitlets

from .base import Scripted


class Sheet(Scripted):
    """HTML with links. Pressing one calls `on_pick(kind, key)`, from its "kind:key"; resting on it, `on_hover`."""

    _scripts = ("sheet.js",)
    value = traitlets.Unicode().tag(sync=True)
    _reports_hover = traitlets.Bool().tag(sync=True)

    def __init__(
        self, on_pick: Callable[[str, str], object], on_hover: Callable[[str, str], object] | None = None
    ) -> None:
        super().__init__(_reports_hover=on_hover is not None)
        self._listeners = {"pick": on_pick, "hover": on_hover}

    def _receive(self, message: dict[str, Any], buffers: Any) -> None:
        for event, link in message.items():
            if listener := self._listeners.get(event):
                listener(*str(link).split(":", 1))


class Menu(Scripted):
    """`groups` pairs each heading with its (value, label) entries."""

    _scripts = ("menu.js",)
    groups: Any = traitlets.List().tag(sync=True)
    value = traitlets.Unicode().tag(sync=True)
    hint = traitlets.Unicode().tag(sync=True)


class Access(Scripted):
    """Names the page's controls and opens them to the keyboard. `open_tab` gets the index of a tab that a key chose."""

    _scripts = ("access.js",)

    def __init__(self, open_tab: Callable[[int], object]) -> None:
        super().__init__(layout={"display": "none"})
        self._open_tab = open_tab

    def _receive(self, message: dict[str, Any], buffers: Any) -> None:
        self._open_tab(int(message["tab"]))


class Lifeline(Scripted):
    """Shows `warning` when the kernel is lost. With a `key`, the tab hands the text it keeps to `recall`."""

    _scripts = ("lifeline.js",)
    key = traitlets.Unicode().tag(sync=True)
    warning = traitlets.Unicode().tag(sync=True)
    bulk = traitlets.Unicode().tag(sync=True)
    last_line = traitlets.Unicode().tag(sync=True)

    def __init__(self, warning: str, key: str = "", recall: Callable[[str], object] = str) -> None:
        super().__init__(warning=warning, key=key)
        self._recall = recall

    def keep(self, text: str) -> None:
        """Most changes are to its last line, and then only that is sent."""
        with self.hold_sync():
            self.bulk, _, self.last_line = text.rpartition("\n")

    def _receive(self, message: dict[str, Any], buffers: Any) -> None:
        if message["event"] == "recalled":
            self._recall(str(message["memory"]))
        self.send({"event": "alive"})
