"""What each strategy gave, and what refinement added."""

from typing import Any

import numpy as np

from isc_core import Result

from ..drawing.colours import INK, METRIC_COLOURS, MUTED
from ..scripted.plot import Figure
from ..words.tables import weights_of
from .style import figure

TALLEST = 3


def strategy_bars(result: Result) -> Figure:
    """Weighted C, D and S of each strategy's plan and of the final one.

    `result` comes from `split`.

    >>> result = isc.split(isc.load("case39"), 3)
    >>> figure = figures.strategy_bars(result)
    """
    plans = {name: run.plan for name, run in result.runs.items()} | {"Final": result.best}
    traces: list[dict[str, Any]] = [
        {
            "type": "bar", "x": list(plans), "name": f"α·{metric}", "showlegend": True,
            "y": [weight * plan.metrics[metric] if plan else 0 for plan in plans.values()],
            "marker": {"color": METRIC_COLOURS[metric]}, "meta": "strategy", "customdata": np.arange(len(plans)),
            "hovertemplate": f"%{{x}}: α·{metric} = %{{y:,.1f}}",
        }
        for metric, weight in weights_of(result.best).items()
    ]  # fmt: skip
    refined = result.strategies["F_refined"].dropna()
    if len(refined) and not result.best.settings.eci_weight:
        traces.append(
            {
                "x": refined.index.tolist(), "y": refined.tolist(), "mode": "markers", "name": "F refined",
                "marker": {"symbol": "diamond", "size": 8, "color": "white", "line": {"color": INK, "width": 1.2}},
                "showlegend": True, "hovertemplate": "%{x} refined: F = %{y:,.1f}",
            }
        )  # fmt: skip
    failures = [
        {
            "x": place,
            "y": 0,
            "text": "no plan",
            "textangle": -90,
            "yanchor": "bottom",
            "showarrow": False,
            "font": {"color": MUTED},
        }
        for place, plan in enumerate(plans.values())
        if plan is None
    ]
    # One poor strategy must not flatten the rest, so its bar is cut off and its F written on it.
    heights = np.sum([trace["y"] for trace in traces if trace.get("type") == "bar"], axis=0)
    top = TALLEST * np.median(heights[heights > 0]) if heights.any() else 0
    cut_off = [
        {"x": place, "y": top, "text": f"↑ {height:,.0f}", "yanchor": "top", "showarrow": False, "bgcolor": "white"}
        for place, height in enumerate(heights)
        if height > top
    ]
    return figure(
        traces, "Total cost F by strategy", barmode="stack", annotations=failures + cut_off, dragmode=False,
        yaxis={"range": [0, top]} if cut_off else {},
        xaxis={"type": "category"}, legend={"traceorder": "normal"}, margin={"b": 46},
    )  # fmt: skip
