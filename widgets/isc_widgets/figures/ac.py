"""The results of a plan's AC check."""

import numpy as np

from isc_core import Plan

from ..drawing.colours import ALERT, FAINT, island_colours
from .figure import Figure, named
from .style import HIDDEN, figure, indexed, message, rule, scatter_type, text

MOST_LOADED = 12
UNCHECKED = "No island has an AC solution to show."


@named
def ac_voltages(plan: Plan) -> Figure:
    """Each bus's voltage, island by island, between its limits.

    The `plan` must have been checked in AC.

    >>> plan = isc.split(isc.load("case39"), 3).best
    >>> figure = figures.ac_voltages(plan.check_ac())
    """
    if plan.ac is None or plan.ac.buses.empty:
        return message(UNCHECKED)
    if plan.ac.buses["vm"].isna().all():
        return message("No island has an AC solution.")
    buses = plan.ac.buses.sort_values(["island", "vm"])
    colours = island_colours(plan)
    kind = {"type": scatter_type(len(buses)), "x": np.arange(len(buses)), "mode": "markers"}
    traces = [
        kind
        | {
            "y": buses[limit].to_numpy(),
            "marker": {"size": np.clip(200 / len(buses), 2, 24), "color": FAINT, "symbol": "line-ew-open"},
        }
        for limit in ("vmin", "vmax")
    ]
    traces.append(
        kind
        | {
            "y": buses["vm"].to_numpy(),
            "customdata": buses["bus"].to_numpy(float),
            "marker": {"size": np.clip(25 / len(buses) ** (1 / 3), 3, 8)}
            | indexed(buses["island"].to_numpy() - 1, colours),
            "hovertemplate": "Bus %{customdata:d}: %{y:.3f} p.u.",
        }
    )
    # The extreme buses' own limits are in view, or they would seem to break their neighbours'.
    span = [buses.loc[buses["vm"].idxmin(), "vmin"] - 0.02, buses.loc[buses["vm"].idxmax(), "vmax"] + 0.02]
    return figure(traces, "Bus voltages (p.u.) and limits", xaxis=HIDDEN, yaxis={"range": span}, dragmode=False)


@named
def ac_loadings(plan: Plan) -> Figure:
    """The most loaded branches; by MVA if the grid has no ratings.

    The `plan` must have been checked in AC.

    >>> plan = isc.split(isc.load("case39"), 3).best
    >>> figure = figures.ac_loadings(plan.check_ac())
    """
    if plan.ac is None or plan.ac.branches.empty:
        return message(UNCHECKED)
    is_rated = plan.ac.branches["loading"].notna().any()
    column = "loading" if is_rated else "mva"
    top = plan.ac.branches.nlargest(MOST_LOADED, column)
    colours = island_colours(plan)
    names = [text(f"{tail}-{head}") for tail, head in zip(top["from"], top["to"], strict=True)]
    bars = {
        "type": "bar",
        "y": top[column].to_numpy(),
        "marker": {"color": [colours[island - 1] for island in top["island"]]},
        "hovertext": [f"{name}: {mva:,.1f} MVA" for name, mva in zip(names, top["mva"], strict=True)],
    }
    return figure(
        [bars],
        "Most loaded branches" if is_rated else "Heaviest branches (MVA)",
        dragmode=False,
        xaxis={"tickvals": list(range(len(top))), "ticktext": names, "tickangle": -40, "tickfont": {"size": 9}},
        yaxis={"tickformat": ".0%" if is_rated else ",.0f"},
        shapes=[rule("y", 1, ALERT, "dash")] if is_rated else [],
    )
