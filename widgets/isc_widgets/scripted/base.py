"""A widget that a script of ours draws."""

from typing import Any

import anywidget
import ipywidgets as widgets
import traitlets

from .settings import static_text


class _Loader(anywidget.AnyWidget):
    _esm = traitlets.Unicode().tag(sync=True)
    owner = traitlets.Unicode().tag(sync=True)


class Scripted(widgets.Box):
    """The last of the `_scripts` defines `render({model, el})`, which gets this box's traits, messages and element.

    anywidget only loads them. One of its own widgets ignores the kernel for good if its script takes over two
    seconds to load, as on a busy machine, and would stay blank.
    """

    _scripts: tuple[str, ...]

    def __init__(self, **traits: Any) -> None:
        super().__init__(_dom_classes=("isc-scripted",), **traits)
        self.children = (_Loader(_esm=static_text(*self._scripts, "loader.js"), owner=self.model_id),)
        self.on_msg(lambda _, message, buffers: self._receive(message, buffers))

    def _receive(self, message: dict[str, Any], buffers: list[memoryview]) -> None:
        """From the script."""
