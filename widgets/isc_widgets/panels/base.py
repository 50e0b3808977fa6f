"""What all panels share: drawing only when seen and only what changed, and showing errors."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from html import escape
from typing import Any

import ipywidgets as widgets

from isc_core import Plan

from ..scripted.settings import static_text
from ..state.model import Model

_SHARED: dict[Callable[[], widgets.Widget], widgets.Widget] = {}


def _shared(make: Callable[[], widgets.Widget]) -> widgets.Widget:
    if make not in _SHARED or _SHARED[make].comm is None:  # a notebook may close all its widgets
        _SHARED[make] = make()
    return _SHARED[make]


def _sheet() -> widgets.HTML:
    return widgets.HTML(f"<style>{static_text('content.css', 'page.css')}</style>", layout={"display": "none"})


def style_sheet() -> widgets.Widget:
    return _shared(_sheet)


def plain(kind: Any, *arguments: Any, **traits: Any) -> Any:
    """A widget with no layout or style of its own. Those are widgets too, and would be most of a page."""
    looks = {name: _shared(getattr(kind, name).klass) for name in ("layout", "style") if hasattr(kind, name)}
    return kind(*arguments, **looks, **traits)


def classed(widget: Any, names: str) -> Any:
    widget._dom_classes = (*widget._dom_classes, *names.split())
    return widget


def box(names: str, *children: widgets.Widget) -> widgets.Box:
    return classed(plain(widgets.Box, children), names)


def html(names: str = "", value: str = "") -> widgets.HTML:
    return classed(plain(widgets.HTML, value), names)


def muted(words: str) -> str:
    return f'<p class="isc-muted">{escape(words)}</p>'


def advice_html(plan: Plan, more: dict[str, str]) -> str:
    """The recommendation, with `more` sentences by their headings."""
    advice = plan.recommendation
    lines = (f"<p><b>{escape(title)}:</b> {escape(words)}</p>" for title, words in (advice.reasons | more).items())
    return f'<p data-mood="{advice.mood}"><b>{escape(advice.headline)}</b></p>{"".join(lines)}'


def label(words: str, hint: str) -> widgets.HTML:
    """`words` may hold markup. The page gives a row's control this name and this help."""
    return html("isc-label", f'<span title="{escape(hint)}">{words}</span>')


def reveal(widget: widgets.DOMWidget, shown: object) -> None:
    set_class(widget, "isc-hidden", not shown)


def set_class(widget: widgets.DOMWidget, name: str, on: object) -> None:
    if on:
        widget.add_class(name)
    else:
        widget.remove_class(name)


class Panel(widgets.Box):
    """Subclasses build their widgets, call `_lay_out` last, and define `_inputs` and `_draw`."""

    def __init__(self, model: Model, kind: str) -> None:
        super().__init__()
        classed(self, f"isc isc-panel {kind} tex2jax_ignore mathjax_ignore")
        self.model = model
        self._seen = self._drawing = False
        self._drawn: tuple[Any, ...] | None = None
        self._shown: dict[Any, Any] = {}  # all that each slow part was last drawn from
        model.observe(lambda _: self._refresh(), "revision")

    def _lay_out(self, *children: widgets.Widget) -> None:
        self.children = (style_sheet(), *children)
        self._set_seen(True)

    def _set_seen(self, seen: bool) -> None:
        self._seen = seen
        self._refresh()

    def _inputs(self) -> tuple[Any, ...]:
        """All that `_draw` depends on."""
        return ()

    def _draw(self) -> None:
        """Bring the widgets up to date."""

    def _has_changed(self, part: Any, *inputs: Any) -> bool:
        before, self._shown[part] = self._shown.get(part), inputs
        return inputs != before

    def _refresh(self) -> None:
        with self.model.attempt():
            # Drawing may change the inputs again.
            while self._seen and not self._drawing:
                inputs = self._inputs()
                if inputs == self._drawn:
                    break
                self._drawn = inputs
                with self._quietly():
                    self._draw()

    @contextmanager
    def _quietly(self) -> Iterator[None]:
        """Values that drawing gives to controls are not the user's requests."""
        self._drawing = True
        try:
            yield
        finally:
            self._drawing = False

    def _act(self, action: Callable[[], object]) -> None:
        with self.model.attempt():
            if not self._drawing:
                action()
                self._refresh()

    def _on_change(self, control: Any, action: Callable[[Any], object]) -> Any:
        control.observe(lambda change: self._act(lambda: action(change["new"])), "value")
        return control

    def _redrawing(self, control: Any) -> Any:
        """A control that changes only what this panel shows."""
        return self._on_change(control, lambda _: None)

    def _button(self, words: str, action: Callable[[], object], hint: str) -> widgets.Button:
        button = plain(widgets.Button, description=words, tooltip=hint)
        button.on_click(lambda _: self._act(action))
        return button


def offer(control: Any, options: Iterable[Any], value: Any) -> None:
    """Give a selection widget its options and value, sending nothing that is unchanged."""
    if (options := tuple(options)) != tuple(control.options):
        control.options = options
    control.value = value


class View(Panel):
    """A panel that shows the plan. It fades while that plan is not the answer to the settings."""

    def __init__(self, model: Model, kind: str) -> None:
        super().__init__(model, f"isc-view {kind}")
        model.observe(lambda _: set_class(self, "isc-stale", self._is_stale()), "revision")
        set_class(self, "isc-stale", self._is_stale())

    def _refresh(self) -> None:
        """A hidden view is not drawn, so once opened it shows what it last did until the kernel has answered."""
        with self.model.attempt():
            super()._refresh()
            if self._seen:
                self.remove_class("isc-behind")
            elif "isc-behind" not in self._dom_classes and self._drawn is not None:
                set_class(self, "isc-behind", self._inputs() != self._drawn)

    def _is_stale(self) -> bool:
        return self.model.stale
