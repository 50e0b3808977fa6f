"""Figures for print. Each function returns a matplotlib figure; save it with `savefig`."""

import io
import textwrap
from collections.abc import Sequence
from typing import Any

from matplotlib.figure import Figure

from isc_core import Front, Plan, Result, Transient

from . import figures
from .drawing import paper
from .drawing.clusters import best_strategy
from .drawing.colours import MUTED, island_colours
from .drawing.curves import MARKS, colour_key
from .figures.style import key
from .words.tables import capital, island_name, plan_line, run_line

__all__ = ["ac_check", "curves", "figures_pdf", "island_map", "pareto_pairs", "spectrum", "strategy_bars"]

WIDTH = 9.0  # inches
PIXELS_WIDE = WIDTH * paper.PIXELS_AN_INCH
LEGEND_ROOM = 40  # pixels
TITLE_LETTERS = 135  # on a line


class _Sheet(Figure):
    """Shows itself in a notebook without pyplot, whose global state threads cannot share."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=130)
        return buffer.getvalue()


def _blank(pixels_high: float) -> _Sheet:
    return _Sheet((WIDTH, pixels_high / paper.PIXELS_AN_INCH))


def _with_legend(figure: Any, pixels_high: float) -> _Sheet:
    sheet = _blank(pixels_high + LEGEND_ROOM)
    paper.draw(sheet, figure, paper.Box(10, LEGEND_ROOM, PIXELS_WIDE - 20, pixels_high))
    paper.legend(sheet, figure)
    return sheet


def island_map(plan: Plan) -> _Sheet:
    """Buses by island, with the lines to open marked.

    Its title has the `plan`'s verdict.

    >>> plan = isc.split(isc.load("case39"), 3).best
    >>> printing.island_map(plan).savefig("map.pdf")
    """
    own = "" if plan.state_table is None else " Drawn in the grid's own state."
    title = f"{plan.grid.name}: {plan_line(plan)}. {plan.recommendation.label}.{own}"
    return _with_legend(figures.island_map(plan, title=title), 540)


def strategy_bars(result: Result) -> _Sheet:
    """Weighted C, D and S of each strategy's plan and of the final one.

    `result` comes from `split`.

    >>> result = isc.split(isc.load("case39"), 3)
    >>> sheet = printing.strategy_bars(result)
    """
    return _with_legend(figures.strategy_bars(result), 280)


def spectrum(result: Result, strategy: str = "II") -> _Sheet:
    """One strategy's matrix, eigenvectors, embedding, tree and clusters.

    `strategy` is one of those in the `result`, "I" to "VII".

    >>> result = isc.split(isc.load("case39"), 3)
    >>> sheet = printing.spectrum(result, "II")
    """
    boxes = [
        (figures.matrix(result, strategy), paper.Box(0, 740, 270, 270)),
        (figures.eigenvalues(result, strategy, vector=2), paper.Box(270, 740, 204, 270)),
        (figures.eigenvector(result, strategy), paper.Box(474, 740, 390, 270)),
        (figures.embedding(result, strategy), paper.Box(0, 430, 310, 310)),
        (figures.dendrogram(result, strategy), paper.Box(310, 430, 554, 310)),
        (figures.cluster_map(result, strategy), paper.Box(0, 0, PIXELS_WIDE, 430)),
    ]
    sheet = _blank(1010)
    for figure, box in boxes:
        paper.draw(sheet, figure, box)
    return sheet


def pareto_pairs(front: Front, current: Plan | None = None) -> _Sheet:
    """The front from three sides, and which plan wins for which weights.

    `current` is a plan to mark on the `front`.

    >>> front = isc.pareto(isc.load("case9"), 2)
    >>> sheet = printing.pareto_pairs(front)
    """
    sheet = _blank(660 + LEGEND_ROOM)
    pairs = figures.pareto_pairs(front, current).update_layout(title_text=front.notes[0])
    paper.draw(sheet, pairs, paper.Box(10, 370 + LEGEND_ROOM, PIXELS_WIDE - 20, 290))
    paper.draw(sheet, figures.weight_triangle(front, current), paper.Box(PIXELS_WIDE / 2 - 200, LEGEND_ROOM, 400, 360))
    paper.legend(sheet, pairs)
    return sheet


def ac_check(plan: Plan) -> _Sheet:
    """Voltages between their limits, and the most loaded branches. Runs the AC check if the `plan` has none.

    >>> plan = isc.split(isc.load("case39"), 3).best
    >>> sheet = printing.ac_check(plan)
    """
    plan = plan if plan.ac else plan.check_ac()
    sheet = _blank(260 + LEGEND_ROOM)
    voltages, loadings = figures.ac_voltages(plan), figures.ac_loadings(plan)
    paper.draw(sheet, voltages, paper.Box(10, LEGEND_ROOM, PIXELS_WIDE / 2 - 30, 260))
    paper.draw(sheet, loadings, paper.Box(PIXELS_WIDE / 2, LEGEND_ROOM, PIXELS_WIDE / 2 - 10, 260))
    shades = enumerate(island_colours(plan)[: len(plan.ac.islands) if plan.ac else 0], 1)
    keys = [key(capital(island_name(plan, island)), marker={"color": colour}) for island, colour in shades]
    paper.legend(sheet, voltages.add_traces(keys))
    return sheet


def curves(run: Transient, *, colours: Sequence[str] | None = None) -> _Sheet:
    """Rotor angles against each island's centre of inertia, without and with any plan; frequency; voltage.

    `run` comes from `simulate`, or is a plan's `transient`. `colours` has one for each island.

    >>> run = isc.simulate(isc.load("case9", dynamics="case9"), isc.Fault(bus=8, clear=0.1))
    >>> printing.curves(run).savefig("curves.pdf")
    """
    figure = figures.curves(run, colours=colours)
    keys = [key(words, marker={"symbol": symbol, "color": MUTED}) for words, symbol in MARKS.values()]
    named = {trace.name for trace in figure.data}
    shades = {words: colour for words, colour in colour_key(run, colours).items() if words not in named}
    keys += [key(words, line={"color": colour, "width": 2}) for words, colour in shades.items()]
    sheet = _blank(560)
    paper.draw(sheet, figure, paper.Box(10, LEGEND_ROOM + 16, PIXELS_WIDE - 20, 465))
    paper.legend(sheet, figure.add_traces(keys), columns=4)
    sheet.suptitle(textwrap.fill(run_line(run), TITLE_LETTERS), size=9, parse_math=False)
    return sheet


def figures_pdf(plan: Plan, result: Result | None = None, front: Front | None = None) -> bytes:
    """A PDF with a page for each figure that these allow.

    The `plan` gives the map and any checks, a `result` the strategies, and a `front` the trade-offs.

    >>> plan = isc.split(isc.load("case39"), 3).best
    >>> printing.figures_pdf(plan)[:4]
    b'%PDF'
    """
    sheets = [island_map(plan)]
    if plan.ac is not None:
        sheets.append(ac_check(plan))
    if plan.transient is not None:
        sheets.append(curves(plan.transient, colours=island_colours(plan)))
    if result is not None and result.runs:
        sheets.append(strategy_bars(result))
        best = best_strategy(result)
        if result.runs[best].spectrum:
            sheets.append(spectrum(result, best))
    if front is not None:
        sheets.append(pareto_pairs(front, plan))
    return as_pdf(sheets)


def as_pdf(sheets: list[_Sheet]) -> bytes:
    from matplotlib.backends.backend_pdf import PdfPages  # slow to import

    buffer = io.BytesIO()
    with PdfPages(buffer) as pages:
        for sheet in sheets:
            pages.savefig(sheet)
    return buffer.getvalue()
