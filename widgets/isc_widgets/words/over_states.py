"""How a plan does over its many states: the spread, the worst state, and where it fails."""

import numpy as np
import pandas as pd

from isc_core import Plan

from . import tables

FEWEST_FOR_SPREAD = 20


def states_line(plan: Plan) -> str:
    """Which states it was made for."""
    table = plan.state_table
    assert table is not None
    first, last = table["name"].iloc[[0, -1]]
    is_period = len(table) > 1 and table["time"].notna().all()
    names = f"from {first} to {last}" if is_period else tables.listing(table["name"], 4)
    return f"Made for {tables.counted(len(table), 'state')}: {names}."


def spread_list(plan: Plan) -> pd.DataFrame:
    """Means are by the states' weights. A figure from simulation is of the states that were simulated."""
    table = plan.state_table
    assert table is not None
    if "protected_lost_mw" in table:
        losses = {
            "protected_lost_mw": "Protected load lost in the run with it",
            "protected_lost_alone_mw": "The same without it",
        }
    elif "holds" in table:
        losses = {"lost_mw": "Lost in the run with it", "lost_alone_mw": "The same without it"}
    elif plan.protected_buses:
        losses = {"S": "Estimated shedding in the protected island", "S_protected": "Of that, protected load"}
    else:
        losses = {"S": "Estimated shedding"}
    if "later_mw" in table and table["later_mw"].max() >= tables.NEGLIGIBLE_MW:
        losses["later_mw"] = "Shed by people after it"
    islands = range(1, len(plan.islands) + 1)
    imports = {f"import_{island}_mw": f"Import of {tables.island_name(plan, island)}" for island in islands}
    figures = {column: title for column, title in (losses | imports).items() if column in table}
    frame = pd.DataFrame([_spread(table.dropna(subset=column), column, title) for column, title in figures.items()])
    return frame.loc[:, frame.astype(bool).any()]


def _spread(table: pd.DataFrame, column: str, title: str) -> dict[str, str]:
    values = table[column]
    usual = " to ".join(map(tables.number, values.quantile([0.1, 0.9])))
    return {
        "MW": title,
        "States": f"{len(values):,}",
        "Mean": tables.number(np.average(values, weights=table["weight"] + 1e-12)),
        "In four of five": usual if len(values) >= FEWEST_FOR_SPREAD else "",
        "Least": tables.number(values.min()),
        "Most": tables.number(values.max()),
        "State with the most": table["name"][values.idxmax()] if np.ptp(values) >= tables.NEGLIGIBLE_MW else "",
    }


def failure_list(plan: Plan) -> pd.DataFrame:
    """The simulated states in which it does not hold, worst first."""
    table = plan.state_table
    if table is None or "holds" not in table:
        return pd.DataFrame()
    lost, title = ("protected_lost_mw", "Protected load lost") if plan.protected_buses else ("lost_mw", "Load lost")
    failed = table[~table["holds"].fillna(True)].sort_values(lost, ascending=False, kind="stable")
    bands = failed.filter(regex=r"^band_\d+$").to_numpy()
    columns = {
        "State": failed["name"],
        "Band" if bands.shape[1] == 1 else "Bands, by island": [", ".join(map(str, row)) for row in bands],
        f"{title} (MW)": failed[lost].map(tables.number),
        "Why": failed["cause"].where(failed["cause"] != "", failed["outcome"]),
    }
    return pd.DataFrame(columns)
