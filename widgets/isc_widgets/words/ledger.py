"""Each island's balance of power, as a sum that can be followed."""

from collections.abc import Sequence

import pandas as pd

from isc_core import Plan

from .markup import macros
from .tables import UNSOLVED, acts_on_estimate, island_labels, number

TOTALS = SURPLUS, RESERVE, LEFT = "= Surplus", "= Reserve", "= Left to governors and relays"
HINTS = {
    "Generation": "Before the split. Negative loads count as generation.",
    SURPLUS: "What the island sent to the others, and lost in its lines, before the split.",
    "+ Ramp": "What its generators can add in time.",
    "+ Ramp, less losses": "What its generators can add in time, less whatever the estimate of S sets against that.",
    RESERVE: "What is left once all the remaining load is served.",
    LEFT: "Lines lose some of it. Governors take up what they can, and relays shed load for the rest.",
}


def balance(plan: Plan, by_estimate: bool) -> pd.DataFrame:
    """In MW, with a column for each island: how S is estimated, or else what the plan does at the split."""
    islands = plan.island_table.set_index("island")
    if plan.settings.protect:
        islands = islands[:1]  # the rest has no balance to keep
    units, buses = plan.grid.generators.loc[plan.at_once.units].query("on"), plan.bus_table

    def by_island(values: pd.Series, rows: pd.Series | pd.Index) -> pd.Series:
        return values.groupby(plan.island[rows]).sum().reindex(islands.index, fill_value=0)

    # A plan may be scored without the units that it trips.
    unscored = by_island(units["pg"] * ~plan.problem.grid.generators["on"][units.index], units["bus"])
    surplus = unscored - islands["imbalance_mw"]
    rows = {"Generation": islands["generation_mw"] + unscored, "− Load": islands["load_mw"], SURPLUS: surplus}
    if by_estimate:
        # Each model of S allows for other things, and the ramp is all that it has allowed for.
        ramp = islands["reserve_mw"] - islands["shed_mw"] + islands["imbalance_mw"]
        rows |= {"− Tripped": unscored} if unscored.any() else {}
        rows["+ Ramp" if plan.settings.shed in ("excess", "maxflow") else "+ Ramp, less losses"] = ramp
        rows["+ Shedding" if plan.settings.shed == "ac" else "+ Est. shedding"] = islands["shed_mw"]
        rows[RESERVE] = islands["reserve_mw"]
    elif plan.state_table is None:
        curtailed = by_island(-buses["load_mw"].clip(upper=0) * plan.at_once.shed, buses.index)
        tripped, shed = by_island(units["pg"], units["bus"]) + curtailed, by_island(buses["shed_mw"], buses.index)
        rows |= {"− Tripped": tripped, "+ Shed at once": shed, LEFT: surplus - tripped + shed}
    return pd.DataFrame(rows).T.map(lambda mw: round(mw, 3))


def island_list(plan: Plan) -> pd.DataFrame:
    """For the sheet. Once an AC check has chosen the shedding, the estimate is no part of the steps."""
    has_orders = plan.ac is not None and plan.state_table is None
    sums = balance(plan, acts_on_estimate(plan) and not has_orders).T.reset_index(drop=True)
    islands = plan.island_table[: len(sums)]
    named = pd.DataFrame({"Island": island_labels(plan, islands["island"]), "Buses": islands["bus_count"]})
    return named.join(sums.map(lambda mw: number(mw) or UNSOLVED))


def html_ledger(plan: Plan, colours: Sequence[str]) -> str:
    sums = balance(plan, acts_on_estimate(plan))
    islands = plan.island_table[: sums.shape[1]]
    rows = {title: [number(mw) or UNSOLVED for mw in figures] for title, figures in sums.iterrows()}
    if plan.settings.protect:
        if plan.state_table is None:
            rows["Protected load"] = [number(plan.bus_table["load_mw"][plan.protected].clip(lower=0).sum())]
        rows["Protected load that it cannot supply"] = [number(plan.metrics["S_protected"])]
    rows["Buses"] = [f"{count:,}" for count in islands["bus_count"]]
    rows["Share of volume"] = [f"{share:.1%}" for share in islands["share"]]
    chips = zip(island_labels(plan, islands["island"]), colours, strict=False)
    return str(macros("parts").ledger(chips, rows, HINTS, TOTALS))
