"""The class of all our figures, and the name under which a picture of one is saved."""

import re
from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec

import plotly.graph_objects as go

from isc_core import Front, Grid, Plan, Result

from ..scripted.settings import CONFIG, static_text

Arguments = ParamSpec("Arguments")


class Figure(go.Figure):
    """A plotly figure that never offers the cloud upload, in a notebook or in its HTML."""

    def _ipython_display_(self) -> None:
        from IPython.display import display

        from ..scripted.plot import Plot

        display(Plot(self))

    def show(self, *arguments: Any, **keywords: Any) -> None:
        super().show(*arguments, **self._page_keywords() | keywords)

    def to_html(self, *arguments: Any, **keywords: Any) -> str:
        usual = {} if arguments else self._page_keywords()
        return str(super().to_html(*arguments, **usual | keywords))

    def write_html(self, file: Any, **keywords: Any) -> None:
        super().write_html(file, **self._page_keywords() | keywords)

    def _page_keywords(self) -> dict[str, Any]:
        placing = static_text("labels.js") + 'adoptLabels(Plotly, document.getElementById("{plot_id}"));'
        saving = {"filename": (self.layout.meta or {}).get("file")}
        return {"config": CONFIG | {"toImageButtonOptions": saving}, "post_script": placing}


def picture_name(*words: str) -> str:
    return re.sub(r"\W", "_", " ".join(words))


def named(make: Callable[Arguments, Figure]) -> Callable[Arguments, Figure]:
    """A saved picture is called after the grid, the function and any strategy, as in case39_dendrogram_II."""

    @wraps(make)
    def make_named(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Figure:
        figure = make(*arguments, **keywords)
        grids = [grid.name for grid in map(_grid_of, [*arguments, *keywords.values()]) if grid is not None]
        strategies = [each for each in (*arguments, keywords.get("strategy")) if isinstance(each, str)]
        name = picture_name(*grids[:1], make.__name__, *strategies)
        figure.layout.meta = (figure.layout.meta or {}) | {"file": name}
        return figure

    return make_named


def _grid_of(subject: object) -> Grid | None:
    if isinstance(subject, Result | Front):
        subject = subject.best if isinstance(subject, Result) else subject.plans[0]
    if isinstance(subject, Plan):
        return subject.grid
    return subject if isinstance(subject, Grid) else None
