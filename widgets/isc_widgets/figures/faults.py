"""A study's faults on the map."""

import numpy as np

from isc_core import FaultStudy, Grid

from ..drawing.colours import ALERT, FAINT, MUTED
from ..drawing.scenes import MapScene
from .figure import Figure, named
from .map_parts import MapLayers
from .maps import bus_of_unit
from .style import paths, points, text

# A fault at the end of a line is drawn this far along it, so that a bus's lines can be told apart.
ALONG = 0.25
CUT_OFF = "cut off"
KINDS = {
    "no split needed": ("Calm", "#7FB692", "circle"),
    CUT_OFF: ("The trip itself loses load", "#56B4E9", "triangle-down"),
    "survives narrowly": ("Narrow", "#E69F00", "diamond"),
    "relays act, and no load is lost": ("Relays act; no load is lost", "#A9B4BF", "square"),
    "no split helps": ("Relays act; no scheme helps", MUTED, "square"),
    "rescued": ("A scheme helps", ALERT, "circle"),
}


@named
def fault_map(study: FaultStudy, grid: Grid) -> Figure:
    """The faults of a `study` on its `grid`, each as large as the load that it loses with no plan.

    >>> grid = isc.load("case9", dynamics="case9")
    >>> figure = figures.fault_map(isc.study(grid, "calm9", faults=[isc.Fault(8, 0.02)]), grid)
    """
    scene = MapScene(grid, np.zeros(len(grid.buses), dtype=int))
    places, ends = scene.places, scene.ends
    cases = study.tables["cases"]
    least = float(np.clip(0.6 * scene.mark, 4.5, 8))

    def place(case: int) -> np.ndarray:
        fault = study.fault(case)
        line = ends[grid.branch_rows(fault.trip[0])[0]] if fault.trip else None
        if fault.bus is None and line is not None:
            return places[line].mean(axis=0)
        at_bus = bus_of_unit(fault.generators[0]) if fault.bus is None else fault.bus
        bus = places[grid.bus_rows([at_bus])[0]]
        return bus if line is None else bus + 2 * ALONG * (places[line].mean(axis=0) - bus)

    traces = [paths(places[ends[grid.branches["on"]]], FAINT, 1.2)]
    is_cut_off = (cases["outcome"] == "no split needed") & (cases["lost_unsplit_mw"] > 0)
    for outcome, (name, colour, symbol) in KINDS.items():
        own = cases[cases["outcome"].mask(is_cut_off, CUT_OFF) == outcome]
        if own.empty:
            continue
        sizes = least + 20 * np.sqrt(own["lost_unsplit_mw"].to_numpy() / max(cases["lost_unsplit_mw"].max(), 1e-9))
        hover = [
            f"<b>{text(row.name)}</b><br>{row.lost_unsplit_mw:,.1f} MW lost with no plan"
            + (f"<br>{row.lost_mw:,.1f} MW with its scheme" if outcome == "rescued" else "")
            for row in own.itertuples()
        ]
        marker = {"size": sizes, "color": colour, "symbol": symbol, "opacity": 0.8, "line": {"width": 0}}
        traces.append(
            points(np.array([place(case) for case in own["case"]]))
            | {"name": f"{name} ({len(own):,})", "showlegend": True, "marker": marker, "hovertext": hover}
            | {"meta": "case", "customdata": own["case"].to_numpy()}
        )
    layers = MapLayers(scene, [MUTED], compact=True)
    margin = {"l": 2, "r": 2, "t": 2, "b": 26}
    return Figure(layers.described([*traces, *layers.numbers()], margin=margin, legend={"itemsizing": "constant"}))
