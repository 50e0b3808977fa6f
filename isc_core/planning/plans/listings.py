"""A plan's tables of islands, buses and branches."""

import numpy as np
import pandas as pd

from ...grid.actions import Actions
from ...grid.fault import cleared
from ...grid.model import Grid
from ...grid.network import main_network
from ...support.arrays import Floats, totals
from .boundary import Boundary


def islands(plan: Boundary) -> pd.DataFrame:
    figures = plan.over_states.islands if plan.over_states else _island_figures(plan)
    counts = [len(plan.grid.bus_numbers(rows)) for rows in plan.island_rows]
    return pd.DataFrame({"island": np.arange(1, len(counts) + 1), "bus_count": counts}).join(figures)


def _island_figures(plan: Boundary) -> pd.DataFrame:
    problem, labels = plan.problem, plan.labels
    network = problem.network
    generation = network.per_bus(network.gen.pg) + np.maximum(-network.bus.pd, 0)
    load, output, need, volume = (
        totals(labels, values)
        for values in (problem.load, generation, problem.full.balance.mean_need, problem.full.volume)
    )
    shortfall = problem.full.shortfall(labels, problem.options.within_ratings) @ problem.full.balance.chances
    return pd.DataFrame(
        {
            "generation_mw": output,
            "load_mw": load,
            "imbalance_mw": load - output,
            "reserve_mw": np.maximum(shortfall - need, 0),
            "shed_mw": plan.shedding,
            "share": volume / problem.total_volume,
        }
    )


def buses(plan: Boundary, at_once: Actions) -> pd.DataFrame:
    table, units = plan.grid.buses, plan.problem.grid.generators.query("on")
    generation = totals(units["bus"].to_numpy(), units["pg"].to_numpy(), len(table))
    figures = {"generation_mw": generation, "load_mw": table["pd"], "shed_mw": at_once.shed_mw(plan.grid).round(9)}
    return pd.DataFrame({"bus": table["number"], "island": plan.island, **figures})


def branches(plan: Boundary) -> pd.DataFrame:
    grid, problem = plan.grid, plan.problem
    rows = np.arange(len(grid.branches))
    kept = problem.network.branch.rows[problem.closed & ~problem.network.branch.fixed]
    flows, _ = _flows(cleared(grid, plan.scored_after))
    frame = pd.DataFrame(grid.branch_ends, columns=["from", "to"])
    return frame.assign(mw=flows, opened=np.isin(rows, plan.opened), kept_closed=np.isin(rows, kept))


def opened(plan: Boundary) -> pd.DataFrame:
    """One that is out already carries 0 MW."""
    grid = plan.grid
    flows, sent = np.nan_to_num(_flows(cleared(grid, plan.scored_after)))
    rows = plan.opened[np.argsort(-flows[plan.opened], kind="stable")]
    branch = grid.branches.loc[rows].reset_index(drop=True)
    from_bus, to_bus = (grid.buses.loc[branch[end]].reset_index(drop=True) for end in ("from_bus", "to_bus"))
    frame = pd.DataFrame(
        {
            "from": grid.branch_ends[rows, 0],
            "to": grid.branch_ends[rows, 1],
            "circuit": branch["circuit"],
            "mw": flows[rows],
            "from_island": plan.island[branch["from_bus"]],
            "to_island": plan.island[branch["to_bus"]],
            "from_name": from_bus["name"],
            "to_name": to_bus["name"],
            "name": branch["name"],
            "kind": branch["kind"],
            "from_kv": from_bus["kv"],
            "to_kv": to_bus["kv"],
            "sent_mw": sent[rows],
        }
    )
    if grid.branches["id"].astype(bool).any():
        frame = frame.assign(id=branch["id"], from_id=from_bus["id"], to_id=to_bus["id"])
    if grid.branches["element"].astype(bool).any():
        return frame.assign(element=branch["element"], element_index=branch["element_index"])
    return frame


def _flows(grid: Grid) -> Floats:
    """By row, the mean MW and those that enter at the from end; NaN outside the piece to split."""
    network = main_network(grid)
    flows = np.full((2, len(grid.branches)), np.nan)
    flows[:, network.branch.rows] = network.flows, network.end_powers(network.voltage)[0].real
    return flows
