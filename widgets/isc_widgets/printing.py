"""Figures for print. Each function returns a matplotlib figure; save it with `savefig`."""

import io
import textwrap
from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from isc_core import Front, Plan, Result, Transient

from . import figures
from .drawing import paper
from .drawing.clusters import best_strategy
from .drawing.colours import ALERT, METRIC_COLOURS, MUTED, island_colours
from .drawing.curves import MARKS, colour_key
from .figures.style import key
from .words.tables import METRICS, plan_line, run_line, verdict_words, weights_of

__all__ = ["ac_check", "curves", "figures_pdf", "island_map", "pareto_pairs", "spectrum", "strategy_bars"]

WIDTH = 9.0  # inches
PIXELS_WIDE = WIDTH * paper.PIXELS_AN_INCH
LEGEND_ROOM = 40  # pixels
FEW_POINTS = 60
TITLE_LETTERS = 130  # on a line


class _Sheet(Figure):
    """Shows itself in a notebook without pyplot, whose global state threads cannot share."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=130)
        return buffer.getvalue()


def _sheet(height: float, columns: int = 1) -> tuple[_Sheet, list[Axes]]:
    sheet = _Sheet((WIDTH, height), layout="constrained")
    axes = list(sheet.subplots(1, columns, squeeze=False).flat)
    for each in axes:
        each.spines[["top", "right"]].set_visible(False)
        each.tick_params(labelsize=8)
    return sheet, axes


def _blank(pixels_high: float) -> _Sheet:
    return _Sheet((WIDTH, pixels_high / paper.PIXELS_AN_INCH))


def island_map(plan: Plan, *, colours: Sequence[str] | None = None) -> _Sheet:
    """Buses by island, with the lines to open marked.

    `colours` has one for each of the `plan`'s islands.

    >>> plan = isc.split(isc.load("case39"), 3).best
    >>> printing.island_map(plan).savefig("map.pdf")
    """
    remark = verdict_words(plan) if plan.state_table is None else "Drawn in the grid's own state."
    title = f"{plan.grid.name}: {plan_line(plan)}. {remark}"
    figure = figures.island_map(plan, colours=colours, title=title)
    sheet = _blank(540 + LEGEND_ROOM)
    paper.draw(sheet, figure, paper.Box(0, LEGEND_ROOM, PIXELS_WIDE, 540))
    paper.legend(sheet, figure)
    return sheet


def strategy_bars(result: Result) -> _Sheet:
    """Weighted C, D and S of each strategy's plan and of the final one.

    `result` comes from `split`.

    >>> result = isc.split(isc.load("case39"), 3)
    >>> sheet = printing.strategy_bars(result)
    """
    plans = {name: run.plan for name, run in result.runs.items()} | {"Final": result.best}
    sheet, (axes,) = _sheet(3.2)
    bottom = np.zeros(len(plans))
    names = [name if plan else f"{name}\nno plan" for name, plan in plans.items()]
    for metric, weight in weights_of(result.best).items():
        heights = np.array([weight * plan.metrics[metric] if plan else 0 for plan in plans.values()])
        axes.bar(names, heights, bottom=bottom, color=METRIC_COLOURS[metric], label=f"α · {METRICS[metric]}")
        bottom = bottom + heights
    axes.set_ylabel(METRICS["F"], size=9)
    sheet.legend(loc="outside upper center", ncols=4, frameon=False, fontsize=8)
    return sheet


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


def ac_check(plan: Plan, *, colours: Sequence[str] | None = None) -> _Sheet:
    """Voltages and branch loadings, island by island. Runs the AC check if the plan has none.

    `colours` has one for each island.

    >>> plan = isc.split(isc.load("case39"), 3).best
    >>> sheet = printing.ac_check(plan)
    """
    ac = plan.check_ac().ac
    sheet, (voltages, flows) = _sheet(3, 2)
    assert ac is not None
    shades = np.array(colours or island_colours(plan))
    _rising_by_island(voltages, ac.buses, "vm", shades)
    voltages.set_title("Bus voltage (p.u.)", size=10)
    is_rated = ac.branches["loading"].notna().any()
    _rising_by_island(flows, ac.branches, "loading" if is_rated else "mva", shades)
    flows.set_title("Branch loading (share of rating)" if is_rated else "Branch flow (MVA)", size=10)
    if is_rated:
        flows.axhline(1, color=ALERT, linestyle=":", linewidth=0.7)
    return sheet


def _rising_by_island(axes: Axes, frame: pd.DataFrame, column: str, shades: np.ndarray) -> None:
    rising = frame.dropna(subset=column).sort_values(["island", column])
    islands, places = rising["island"].to_numpy(int), np.arange(len(rising))
    size = 24 if len(rising) <= FEW_POINTS else 8
    axes.scatter(places, rising[column], c=shades[islands - 1], s=size, linewidths=0)
    middles = pd.Series(places).groupby(islands).mean()
    axes.set_xticks(middles.tolist(), middles.index.astype(str))
    axes.set_xlabel("Island", size=8)


def curves(run: Transient, *, colours: Sequence[str] | None = None) -> _Sheet:
    """Rotor angles against each island's centre of inertia, without and with any plan; frequency; voltage.

    `run` comes from `simulate`, or is a plan's `transient`. `colours` has one for each island.

    >>> run = isc.simulate(isc.load("case9", dynamics="case9"), isc.Fault(bus=8, clear=0.1))
    >>> printing.curves(run).savefig("curves.pdf")
    """
    figure = figures.curves(run, colours=colours)
    keys = [key(words, marker={"symbol": symbol, "color": MUTED}) for words, symbol in MARKS.values()]
    keys += [key(words, line={"color": colour, "width": 2}) for words, colour in colour_key(run, colours).items()]
    sheet = _blank(560)
    paper.draw(sheet, figure, paper.Box(10, LEGEND_ROOM + 16, PIXELS_WIDE - 20, 465))
    paper.legend(sheet, figure.add_traces(keys), columns=4)
    sheet.suptitle(textwrap.fill(run_line(run), TITLE_LETTERS), size=9, parse_math=False)
    return sheet


def figures_pdf(
    plan: Plan, result: Result | None = None, front: Front | None = None, *, colours: Sequence[str] | None = None
) -> bytes:
    """A PDF with a page for each figure that these allow.

    The `plan` gives the map and any checks, a `result` the strategies, and a `front` the trade-offs. `colours`
    has one for each island.

    >>> plan = isc.split(isc.load("case39"), 3).best
    >>> printing.figures_pdf(plan)[:4]
    b'%PDF'
    """
    sheets = [island_map(plan, colours=colours)]
    if plan.ac is not None:
        sheets.append(ac_check(plan, colours=colours))
    if plan.transient is not None:
        sheets.append(curves(plan.transient, colours=colours or island_colours(plan)))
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
