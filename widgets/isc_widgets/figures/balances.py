"""Each island's balance through the states of a plan."""

import math
from typing import Any

import numpy as np
import pandas as pd

from isc_core import InputError, Plan

from ..drawing.colours import ALERT, INK, MUTED, island_colours
from ..words import tables
from ..words.bands import MEGAWATTS, ArmingTable, Band, arming_tables
from .figure import Figure, named
from .style import Trace, axis_suffix, caption, figure, key, text

MOST_ROWS = 4  # of charts; more stand side by side
MOST_JOINED_BY_NAME = 12  # so few states are named along the axis, and not joined by a line
THINNEST_NAMED_BAND = 0.11  # of a chart's height
HELD_BACK, SHEDS, TRIPS = "rgba(97,110,124,0.13)", (179, 88, 6), (84, 39, 136)
FAILS = {"symbol": "x", "size": 9, "color": ALERT, "line": {"color": "white", "width": 0.5}}
HOLDS = {"size": 3.5, "color": INK}


@named
def balances(plan: Plan, *, marked: str = "") -> Figure:
    """Each island's import in every state of a `plan` over many, with the states that were held back.

    An armed plan shows its bands, and where it holds or fails; any other, its estimated shedding. The state
    named `marked` gets a line.

    >>> grid = isc.load("case9")
    >>> hours = isc.load_states(grid, load={"time": ["night", "noon"], "bus 5": [60, 120]})
    >>> figure = figures.balances(isc.split(grid, 2, states=hours).best)
    """
    if (table := plan.state_table) is None:
        raise InputError("This plan is for one state. Give states to split, evaluate or arm.")
    colours = island_colours(plan)
    islands = [island for island in range(1, len(plan.islands) + 1) if f"import_{island}_mw" in table]
    armed = {each.island: each for each in arming_tables(plan)}
    along, axis = _axis(table)
    columns = math.ceil(len(islands) / MOST_ROWS)
    rows = math.ceil(len(islands) / columns)

    traces = _keys(table)
    layout: dict[str, Any] = {"annotations": [], "shapes": []}
    for index, island in enumerate(islands):
        suffix = axis_suffix(index)
        x, y = f"x{suffix}", f"y{suffix}"
        column, row = divmod(index, rows)
        across = [column / columns, (column + (1 if column == columns - 1 else 0.85)) / columns]
        rise = [1 - (row + (1 if rows == 1 else 0.82)) / rows, 1 - row / rows]
        is_lowest = row == rows - 1 or index == len(islands) - 1
        unit = armed[island].unit if island in armed else MEGAWATTS
        imports = _imports(table, island, unit)
        chart = _curves(table, along, imports, island, colours[island - 1], unit)
        limits = _limits(np.concatenate([[0], *(trace["y"] for trace in chart)]))
        traces += [trace | {"xaxis": x, "yaxis": y} for trace in chart]

        layout[f"xaxis{suffix}"] = axis | {"domain": across, "anchor": y, "showticklabels": is_lowest}
        if index:
            layout[f"xaxis{suffix}"]["matches"] = "x"
        zero = {"zeroline": True, "zerolinecolor": MUTED, "showgrid": False, "fixedrange": True}
        layout[f"yaxis{suffix}"] = {"domain": rise, "anchor": x, "range": limits, "nticks": 5, **zero}
        title = f"{tables.capital(tables.island_name(plan, island))}: import ({unit})"
        layout["annotations"].append(caption(title, across[0]) | {"y": rise[1]})
        upright = {"xref": x, "yref": f"{y} domain", "y0": 0, "y1": 1}
        layout["shapes"] += [shape | upright for shape in _upright_marks(table, along, marked)]
        if island in armed:
            shapes, names = _bands(armed[island], limits)
            layout["shapes"] += [shape | {"xref": f"{x} domain", "yref": y} for shape in shapes]
            if columns == 1:
                layout["annotations"] += [name | {"yref": y} for name in names]
    margin = {"t": 22, "l": 44, "r": 128 if armed and columns == 1 else 8}
    legend = {"itemclick": False, "itemdoubleclick": False}
    identity = f"{plan.grid.fingerprint} {len(table)} {table['name'].iloc[0]}"
    return figure(traces, margin=margin, legend=legend, dragmode="pan", uirevision=identity, **layout)


def _axis(table: pd.DataFrame) -> tuple[np.ndarray, dict[str, Any]]:
    """Each state's place: its time on the local clock, in plotly's milliseconds, or else its position."""
    places = np.arange(len(table), dtype=float)
    if len(table) <= MOST_JOINED_BY_NAME:
        names = {"tickvals": places, "ticktext": list(map(text, table["name"]))}
        return places, names | {"range": [-0.5, len(table) - 0.5]}
    if table["time"].notna().all() and table["time"].is_monotonic_increasing:
        times = pd.DatetimeIndex(table["time"]).tz_localize(None)
        places, kind = times.to_numpy("datetime64[ms]").astype(float), "date"
    else:
        places, kind = places + 1, "linear"
    room = 0.01 * np.ptp(places)
    return places, {"type": kind, "showgrid": False, "range": [places[0] - room, places[-1] + room]}


def _imports(table: pd.DataFrame, island: int, unit: str) -> np.ndarray:
    imports = table[f"import_{island}_mw"].to_numpy(float)
    return imports if unit == MEGAWATTS else 100 * imports / table[f"load_{island}_mw"].clip(lower=1e-9).to_numpy()


def _limits(values: np.ndarray) -> list[float]:
    room = 0.08 * max(np.ptp(values), 1)
    return [values.min() - room, values.max() + room]


def _keys(table: pd.DataFrame) -> list[Trace]:
    patch = {"symbol": "square", "size": 11}
    if "holds" in table:
        keys = [key("Holds in simulation", marker=HOLDS), key("Fails", marker=FAILS)]
    else:
        keys = [key("Estimated shedding", marker=patch | {"color": _tint(SHEDS, 0.45)})]
    if table["held_back"].any():
        keys.append(key("Held back, to test the plan", marker=patch | {"color": "#D9DDE1"}))
    return keys


def _tint(colour: tuple[int, int, int], opacity: float) -> str:
    return f"rgba({colour[0]},{colour[1]},{colour[2]},{opacity:.2f})"


def _curves(
    table: pd.DataFrame, along: np.ndarray, imports: np.ndarray, island: int, colour: str, unit: str
) -> list[Trace]:
    """A click on any of them finds a state by its position."""
    is_few = len(table) <= MOST_JOINED_BY_NAME
    names = table["name"].map(text).to_numpy()
    hover = "<b>%{text}</b><br>import %{y:,.1f}" + f" {unit}".replace(" %", "%")

    def of_states(chosen: Any, remark: str) -> Trace:
        data = {"x": along[chosen], "y": imports[chosen], "customdata": np.arange(len(table))[chosen]}
        return data | {
            "text": names[chosen].tolist(),
            "meta": "state",
            "mode": "markers",
            "hovertemplate": hover + remark,
        }

    look = {"mode": "markers" if is_few else "lines", "line": {"color": colour, "width": 1.4}}
    curves = [of_states(slice(None), "") | look | {"marker": {"color": colour, "size": 14}}]
    if "holds" not in table:
        shed = {"x": along, "y": table[f"shed_{island}_mw"].to_numpy(float)}
        if is_few:
            return [shed | {"type": "bar", "width": 0.3, "marker": {"color": _tint(SHEDS, 0.45)}}, *curves]
        return [shed | {"mode": "none", "fill": "tozeroy", "fillcolor": _tint(SHEDS, 0.45)}, *curves]
    # A failure that is no one island's is marked in all of them.
    at_fault = table["failing_island"].fillna(0) if "failing_island" in table else pd.Series(0, table.index)
    fails = (table["holds"].eq(False).fillna(False) & at_fault.isin([0, island])).to_numpy(bool)
    holds = table["holds"].notna().to_numpy() & ~fails
    return [
        *curves,
        of_states(holds, "<br>holds") | {"marker": HOLDS},
        of_states(fails, "<br>fails") | {"marker": FAILS},
    ]


def _upright_marks(table: pd.DataFrame, along: np.ndarray, marked: str) -> list[dict[str, Any]]:
    changes = np.flatnonzero(np.diff(np.r_[False, table["held_back"].to_numpy(), False]))
    half = np.median(np.diff(along)) / 2 if len(along) > 1 else 0.5
    look = {"type": "rect", "fillcolor": HELD_BACK, "line": {"width": 0}, "layer": "below"}
    shapes = [look | {"x0": along[first] - half, "x1": along[end - 1] + half} for first, end in changes.reshape(-1, 2)]
    line = {"type": "line", "line": {"color": INK, "width": 1.5}}
    return shapes + [line | {"x0": place, "x1": place} for place in along[(table["name"] == marked).to_numpy()]]


def _bands(table: ArmingTable, limits: list[float]) -> tuple[list[dict[str, Any]], list[dict[str, Any]]]:
    """Their stripes, darker the more they do, and their names at the right."""
    idle = next((band.number for band in table.bands if not band.acts), 0)
    shapes, names = [], []
    for band in table.bands:
        low, high = np.clip([band.low, band.high], limits[0], limits[1])
        if band.acts:
            colour = _tint(SHEDS if band.shed else TRIPS, 0.04 + 0.06 * abs(band.number - idle))
            look = {"type": "rect", "fillcolor": colour, "line": {"width": 0}, "layer": "below"}
            shapes.append(look | {"x0": 0, "x1": 1, "y0": low, "y1": high})
        if high - low >= THINNEST_NAMED_BAND * np.ptp(limits):
            place = {"x": 1, "xref": "paper", "xanchor": "left", "y": (low + high) / 2, "showarrow": False}
            names.append(place | {"text": f"{band.number}: {_in_short(band)}", "font": {"size": 10, "color": MUTED}})
    return shapes, names


def _in_short(band: Band) -> str:
    orders = [f"shed {' + '.join(f'{percent:g}%' for percent in band.shed.values())}"] if band.shed else []
    if band.trips:
        orders.append(f"trip {len(band.trips)}" if orders else f"trip {tables.counted(len(band.trips), 'unit')}")
    return ", ".join(orders) or "nothing"
